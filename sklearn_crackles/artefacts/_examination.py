"""Examining one recording: first the repairs, then the spans that stay spoiled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core._clear import silence_of
from .._typing import FloatArray
from ..dsp._autoregression import inpaint
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._filters import resample
from ..dsp._spans import blocks, complement, touches, union
from ..events import _Columns
from ..recording import Recording
from ._frames import FRAME_RATE, HOP
from ._hum import find_hum, subtract_hum
from ._intrusions import find_intrusions
from ._samples import clipped_stretches, find_dropouts

# Seconds: what is judged at a time, what is heard beside it, and the shortest stretch
# that is kept between two spans.
_BLOCK, _OVERLAP, _SLIVER = 30.0, 2.0, 0.1
# Seconds on each side of a frame that its measures hear.
_REACH = 0.06
# What one pass leaves of a loud buzz can still lie over a quiet stethoscope's floor.
_HUM_PASSES = 3
# Where spans join, these kinds name the whole sooner than their length would.
_CERTAINTY = {"clipping": 3, "beep": 3}

Spans = list[tuple[float, float, str]]


@dataclass(frozen=True, eq=False, repr=False)
class Artefacts(_Columns):
    """The spoiled stretches of one recording, and what could be repaired.

    Index it with a mask or a slice to select; ``to_frame`` gives a table.

    Attributes
    ----------
    start, end : ndarray of shape (n_artefacts,)
        The spans, in seconds. They are in order and do not overlap.
    kind : ndarray of str of shape (n_artefacts,)
        ``"handling"``, ``"cough"``, ``"speech"``, ``"beep"``, ``"clipping"`` or
        ``"silence"``.
    hum_frequency : float
        That of the mains hum or buzz, in hertz; NaN if there is none.
    n_dropouts : int
        The number of dropouts that are short enough to mend.
    """

    start: FloatArray
    end: FloatArray
    kind: np.ndarray
    hum_frequency: float = np.nan
    n_dropouts: int = 0

    @property
    def intervals(self) -> FloatArray:
        """Start and end as an ``(n, 2)`` array, the form of ``Recording.artefacts``."""
        return np.column_stack([self.start, self.end])


def examine(recording: Recording) -> tuple[Artefacts, FloatArray | None]:
    """Return what is wrong with a sound, and its repaired samples if any changed."""
    x, rate, duration = recording.samples, recording.sample_rate, recording.duration
    if np.ptp(x) == 0:
        return _joined([], np.array([[0, duration]]), duration), None
    silence = silence_of(recording)
    spans = [(a, b, "clipping") for a, b in clipped_stretches(x, rate)]
    dropouts = find_dropouts(x, rate)
    dropouts = dropouts[~touches(silence, *((dropouts + np.array([-1, 1])).T / rate))]
    if len(dropouts):
        x = x.copy()
        inpaint(x, dropouts, rate)
    sound = _at_analysis_rate(x, rate)
    stretches = complement(silence, duration)
    frequencies: list[float] = []
    for _ in range(_HUM_PASSES):
        hums = [find_hum(sound, *stretch) for stretch in stretches]
        if not any(hums):
            break
        x = x.copy() if x is recording.samples else x
        for own in hums:
            subtract_hum(x, rate, sound, own)
        sound = _at_analysis_rate(x, rate)
        frequencies = frequencies or [
            hum.frequency.mean() for own in hums for hum in own
        ]
    found = _joined(
        spans + _intrusions(sound, silence, duration),
        silence,
        duration,
        hum_frequency=float(np.median(frequencies)) if frequencies else np.nan,
        n_dropouts=len(dropouts),
    )
    return found, None if x is recording.samples else x


def _at_analysis_rate(x: FloatArray, rate: float) -> FloatArray:
    return x if rate == ANALYSIS_RATE else resample(x, rate, ANALYSIS_RATE)


def _intrusions(sound: FloatArray, silence: FloatArray, duration: float) -> Spans:
    start, end = complement(silence, duration).ravel()[[0, -1]]
    # The edge of a silence is a step, which is nobody's touch.
    silence = silence[(silence[:, 0] > start) & (silence[:, 1] < end)]
    spans: Spans = []
    for first, last in blocks(start, end, _BLOCK, _OVERLAP):
        block = sound[round(first * ANALYSIS_RATE) : round(last * ANALYSIS_RATE)]
        time = first + (np.arange(block.size // HOP) + 0.5) / FRAME_RATE
        is_heard = ~touches(silence, time - _REACH, time + _REACH)
        spans += [
            (first + a / FRAME_RATE, first + b / FRAME_RATE, kind)
            for a, b, kind in find_intrusions(block, is_heard)
        ]
    return spans


def _joined(
    spans: Spans, silence: FloatArray, duration: float, **repairs: Any
) -> Artefacts:
    """Join the spans that meet, each under the kind that fills most of it."""
    times = np.reshape([span[:2] for span in spans], (-1, 2))
    kinds = np.array([span[2] for span in spans], dtype=str)
    weight = np.diff(times)[:, 0] * [_CERTAINTY.get(kind, 1) for kind in kinds]
    times = np.where(
        times < _SLIVER, 0, np.where(times > duration - _SLIVER, duration, times)
    )
    joined = union(times, _SLIVER)
    group = np.searchsorted(joined[:, 0], times[:, 0], side="right") - 1
    rows = [(a, b, "silence") for a, b in silence]
    for k, (start, end) in enumerate(joined):
        names, own = np.unique(kinds[group == k], return_inverse=True)
        kind = names[np.bincount(own, weight[group == k]).argmax()]
        parts = complement(silence, duration).clip(start, end)
        rows += [(a, b, kind) for a, b in parts if a < b]
    rows.sort()
    start, end = np.reshape([row[:2] for row in rows], (-1, 2)).T
    return Artefacts(
        start, end, np.array([row[2] for row in rows], dtype=str), **repairs
    )
