"""The clear part of a recording: all but its artefacts and its digital silence."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .. import _limits
from .._typing import FloatArray, IntArray
from ..dsp._autoregression import inpaint
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._filters import resample
from ..dsp._spans import complement, digital_silence, union
from ..events import CrackleEvents
from ..recording import Recording
from ._keys import key_of, samples_key
from ._store import cached

# Seconds on each side of a join that are redrawn, so that it makes no click.
_SEAM = 0.01


def shrunk(recording: Recording, gaps: ArrayLike = ()) -> Recording:
    """Return a long sound at the analysis rate, to spare memory; others as they are.

    ``gaps``, in seconds, become zeros, so that they do not ring into the rest.
    """
    x, rate = recording.samples, recording.sample_rate
    if x.size <= _limits.LONG_SOUND or rate <= ANALYSIS_RATE:
        return recording
    kept = complement(np.asarray(gaps), recording.duration)

    def resampled() -> FloatArray:
        small = np.zeros(round(recording.duration * ANALYSIS_RATE))
        for first, stop in np.round(kept * ANALYSIS_RATE).astype(np.intp):
            start, end = (round(k * rate / ANALYSIS_RATE) for k in (first, stop))
            if start < min(end, x.size):
                piece = resample(x[start:end], rate, ANALYSIS_RATE)[: stop - first]
                small[first : first + piece.size] = piece
        return small

    samples = cached(key_of(shrunk, samples_key(recording), kept), resampled)
    return recording._with_samples(samples, sample_rate=ANALYSIS_RATE)


def as_recorded(recording: Recording) -> Recording:
    """Return the sound before any whitening or separation, with the same artefacts."""
    spans, kinds = recording.artefacts, recording.artefact_kinds
    if recording.source is None:
        return recording
    return replace(recording.original, artefacts=spans, artefact_kinds=kinds)


def silence_of(recording: Recording) -> FloatArray:
    """Return the spans of digital silence in the sound as recorded, in seconds."""
    sound, marked = recording.original, np.empty((0, 2))
    if (spans := recording.artefacts) is not None:
        is_noise = np.asarray(recording.artefact_kinds) != "silence"
        marked = union(spans[is_noise & (spans[:, 0] < spans[:, 1])])
    compute = partial(digital_silence, sound.samples, sound.sample_rate, marked)
    return cached(key_of(digital_silence, samples_key(sound), marked), compute)


def left_out(recording: Recording) -> FloatArray:
    """Return the artefacts and the digital silence, as separate spans in order."""
    spans = silence_of(recording)
    if recording.artefacts is None:
        return spans
    start, end = recording.artefacts.T
    return union(np.vstack([spans, recording.artefacts[start < end]]))


def clear_duration(recording: Recording) -> float:
    """Return the seconds outside the artefacts and the digital silence."""
    return float(np.diff(complement(left_out(recording), recording.duration)).sum())


class ClearPart:
    """A recording with what is left out cut away, and the way back to its time.

    Whatever is computed from ``sound``, and so any key of the cache, is independent
    of the sound inside the spans.

    Parameters
    ----------
    recording : Recording
        The sound, with its marks.
    only_4_khz : bool, default=False
        Whether a long sound may be resampled first.

    Attributes
    ----------
    sound : Recording
        The clear stretches end to end, down the whole chain of sources. It is
        ``recording`` itself if nothing is left out, and one zero if all is.
    """

    def __init__(self, recording: Recording, *, only_4_khz: bool = False) -> None:
        gaps = left_out(recording)
        self._kept = complement(gaps, recording.duration)
        self._is_whole = len(gaps) == 0
        self._whole = shrunk(recording, gaps) if only_4_khz else recording
        self.sound = self._whole if self._is_whole else self._splice(self._whole)

    def _pieces(self, rate: float, size: int) -> IntArray:
        pieces = np.round(self._kept * rate).astype(np.intp).clip(max=size)
        return pieces[pieces[:, 0] < pieces[:, 1]]

    def _splice(self, recording: Recording) -> Recording:
        rate = recording.sample_rate
        pieces = self._pieces(rate, len(recording))
        x = np.concatenate([recording.samples[a:b] for a, b in pieces] or [np.zeros(1)])
        joins = np.diff(pieces).cumsum()[:-1, np.newaxis]
        seams = joins + round(_SEAM * rate) * np.array([-1, 1])
        seams = union(seams.clip(0, x.size))
        redrawn = np.concatenate([seams[:0, 0], *(np.arange(*one) for one in seams)])

        def redraw() -> FloatArray:
            inpaint(x, seams, rate, n_fits=1)
            return x[redrawn]

        x[redrawn] = cached(key_of(inpaint, samples_key(recording), pieces), redraw)
        x.flags.writeable = False
        source = None if recording.source is None else self._splice(recording.source)
        return Recording(x, rate, name=recording.name, source=source)

    def time_in_recording(self, time: FloatArray) -> FloatArray:
        """Turn times in ``sound`` into times in the recording, in seconds."""
        rate = self._whole.sample_rate
        first, stop = self._pieces(rate, len(self._whole)).T
        if self._is_whole or first.size == 0:
            return time
        spliced = np.cumsum(stop - first) - (stop - first)
        piece = np.searchsorted(spliced[1:] / rate, time, side="right")
        return time + (first - spliced)[piece] / rate

    def place(self, events: CrackleEvents) -> CrackleEvents:
        """Move events that were found in ``sound`` to their times in the recording."""
        if self._is_whole:
            return events
        shift = self.time_in_recording(events.onset) - events.onset
        times = ("onset", "offset", "deflection_start")
        return replace(events, **{one: getattr(events, one) + shift for one in times})

    def spread(self, x: FloatArray, sample_rate: float | None = None) -> FloatArray:
        """Put samples made from ``sound`` back in their places, with zeros between.

        ``sample_rate`` is theirs, if they were resampled.
        """
        if self._is_whole:
            return x
        rate = sample_rate or self._whole.sample_rate
        whole = np.zeros(max(int(self._whole.duration * rate + 0.5), 1))
        pieces = self._pieces(self._whole.sample_rate, len(self._whole))
        scale = rate / self._whole.sample_rate
        end = 0
        for first, stop in pieces:
            start, end = end, end + stop - first
            place = whole[round(first * scale) : round(stop * scale)]
            part = x[round(start * scale) :][: place.size]
            place[: part.size] = part
        return whole
