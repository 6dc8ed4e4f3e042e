"""The Hilbert energy envelope detector."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._notices import GeneralWarning, warn
from .._typing import FloatArray, IntArray, Memory
from .._validation import check_number, check_option
from ..breathing import BreathCycleDetector
from ..dsp._filters import butterworth, unit_peak, upsample
from ..dsp._hilbert import overwrite_with_envelope
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import BaseDetector, background_of, events_in_spans, with_shapes
from ._measures import _LONGEST_SINGLE_BREATH

# One envelope, kept above such a threshold, serves a search over higher m_f.
_LOWEST_USUAL_M_F = {"peak": 0.005, "background": 4.0}
_DEFAULT_REFERENCE = (
    "HEEDetector's default threshold, a share of the loudest moment, is near chance on "
    "whole real recordings. Start with LungSoundFilter(whiten=True), and write "
    'HEEDetector(9, reference="background", measures="inspiratory_crackle_rate"). To '
    'repeat the paper without this warning, write reference="peak".'
)


class _Summits(NamedTuple):
    """The samples of an envelope above some threshold, in units of the reference."""

    position: np.ndarray
    height: np.ndarray
    rate: float


def detect_hee(
    x: FloatArray,
    sample_rate: float,
    *,
    m_f: float = 0.025,
    reference: str = "peak",
    min_width: float = 0.0011,
    min_separation: float = 0.0075,
    cutoff: float | None = 75.0,
) -> CrackleEvents:
    """Find the crackles of one signal; :class:`HEEDetector` gives the parameters."""
    _check_threshold(m_f, reference)
    summits = _summits(Recording(x, sample_rate), reference, cutoff, m_f)
    spans = _spans(summits, m_f, min_width, min_separation)
    return events_in_spans(*_high_passed(x, sample_rate, cutoff)[:2], *spans)


def _check_threshold(m_f: float, reference: str) -> None:
    check_option("reference", reference, _LOWEST_USUAL_M_F)
    check_number("m_f", m_f)
    if reference == "peak" and m_f >= 1:
        raise ValueError(
            f'With reference="peak", m_f is a share of the loudest moment and must be '
            f'below 1; got {m_f!r}. Write m_f=0.025, or reference="background".'
        )
    if reference == "background" and m_f <= 1:
        raise ValueError(
            f'With reference="background", m_f is a multiple of the background and '
            f"must exceed 1; got {m_f!r}. Write m_f=9, and search 5 to 20."
        )


def _high_passed(
    x: FloatArray, sample_rate: float, cutoff: float | None
) -> tuple[FloatArray, float, float]:
    """Return the sound to search, its rate, and the factor that scales it back."""
    sound, peak = unit_peak(np.asarray(x, dtype=np.float64))
    butterworth(sound, sample_rate, low=cutoff, order=3, overwrite=True)  # twice is 6
    # At 4 kHz the width rule would otherwise act in steps of a quarter of itself.
    return *upsample(sound, sample_rate), peak


def _summits(
    recording: Recording, reference: str, cutoff: float | None, lowest: float
) -> _Summits:
    sound, rate, peak = _high_passed(recording.samples, recording.sample_rate, cutoff)
    envelope = overwrite_with_envelope(sound)
    if reference == "peak" or peak == 0:
        envelope /= envelope.max() or 1
    else:
        envelope *= peak**2
        envelope /= background_of(recording, cutoff).along(envelope.size, rate)
    position = np.flatnonzero(envelope > lowest)
    # These small types let the store hold the envelopes of many recordings.
    height = envelope[position].astype(np.float32)
    return _Summits(position.astype(np.min_scalar_type(envelope.size)), height, rate)


def _spans(
    summits: _Summits, m_f: float, min_width: float, min_separation: float
) -> tuple[FloatArray, FloatArray]:
    """Return the start and end of each crackle, in seconds."""
    position, height, rate = summits
    above = position[height > m_f].astype(np.intp)
    gaps = np.flatnonzero(np.diff(above) > 1)
    first = np.append(above[:1], above[gaps + 1])
    stop = np.append(above[gaps], above[-1:]) + 1
    wide = stop - first >= min_width * rate
    first, stop = first[wide], stop[wide]
    kept = _longest_of_neighbours(first, stop - first, min_separation * rate)
    return first[kept] / rate, stop[kept] / rate


def _longest_of_neighbours(first: IntArray, width: IntArray, gap: float) -> list[int]:
    """Of two peaks that start within ``gap`` samples, keep the longer."""
    kept: list[int] = []
    starts, widths = first.tolist(), width.tolist()
    for peak, start in enumerate(starts):
        if not kept or start - starts[kept[-1]] > gap:
            kept.append(peak)
        elif widths[peak] > widths[kept[-1]]:
            kept[-1] = peak
    return kept


class HEEDetector(BaseDetector):
    r"""Detect crackles as peaks of the Hilbert energy envelope.

    A crackle is a stretch where the envelope :math:`H` of the high-passed sound
    exceeds :math:`T = m_f \max H` (Pal and Barney 2020, equation 5) and that meets
    two width rules. As :math:`T` is relative to the recording, some "crackles" are
    found in any sound. Loud real crackles raise it, so fewer false ones are found. On
    real recordings, use ``reference="background"`` after
    ``LungSoundFilter(whiten=True)``, as ``make_ipf_pipeline("hee")`` does.

    Parameters
    ----------
    m_f : float, default=0.025
        The threshold, as a multiple of the reference. With ``"peak"`` it must be below
        1, and the paper tries 0.01 to 0.03. With ``"background"`` it must exceed 1, so
        the default cannot be used. Start with 9, and search 5 to 20.
    reference : {"peak", "background"}, default=None
        What the threshold is relative to. ``"peak"`` is the published :math:`\max H`.
        ``"background"`` is the median of :math:`H` over the surrounding 100 ms. After a
        separator it is taken from the sound that went into the separator. None means
        ``"peak"``, but warns if a recording lasts over 5 s.
    min_width : float, default=0.0011
        Narrower peaks are dropped, in seconds.
    min_separation : float, default=0.0075
        Of two peaks that start no more than this apart, in seconds, only the longer
        is kept.
    cutoff : float or None, default=75.0
        Edge of the high-pass, in hertz. None skips it. The paper's 6th order is
        read as 3rd order forwards and 3rd order backwards.
    %(counting)s
    %(common)s

    Examples
    --------
    >>> from sklearn_crackles import HEEDetector
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> simulated = make_crackle_signals(2, n_crackles=10, snr=15, random_state=0)
    >>> HEEDetector(measures="n_crackles").transform(simulated.data)
    array([[10.],
           [10.]])
    """

    _prefer = "threads"

    def __init__(
        self,
        m_f: float = 0.025,
        *,
        reference: str | None = None,
        min_width: float = 0.0011,
        min_separation: float = 0.0075,
        cutoff: float | None = 75.0,
        measures: str | Sequence[str] = ("crackles_per_breath",),
        breath_detector: BreathCycleDetector | None = None,
        fine_limit: float = FINE_LIMIT,
        output: str = "table",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            measures=measures,
            breath_detector=breath_detector,
            fine_limit=fine_limit,
            output=output,
            sample_rate=sample_rate,
            n_jobs=n_jobs,
            memory=memory,
            verbose=verbose,
        )
        self.m_f = m_f
        self.reference = reference
        self.min_width = min_width
        self.min_separation = min_separation
        self.cutoff = cutoff

    def _check_parameters(self) -> None:
        super()._check_parameters()
        _check_threshold(self.m_f, "peak" if self.reference is None else self.reference)
        check_number("min_width", self.min_width, 0, 1, closed="left")
        check_number("min_separation", self.min_separation, 0, 1, closed="left")
        check_number("cutoff", self.cutoff, optional=True)

    def _detect(self, recording: Recording) -> CrackleEvents:
        events = self._locate(recording)
        if recording._is_whitened:  # Whitening changes the shapes.
            return with_shapes(events, recording)
        sound, rate, _ = _high_passed(
            recording.samples, recording.sample_rate, self.cutoff
        )
        return events_in_spans(sound, rate, events.onset, events.offset)

    def _candidates(
        self, recording: Recording, *, needs_shapes: bool = True
    ) -> CrackleEvents:
        if self.reference is None and recording.duration > _LONGEST_SINGLE_BREATH:
            warn(_DEFAULT_REFERENCE, GeneralWarning)
        # A subclass may find its crackles in another way.
        is_enough = not needs_shapes and type(self) is HEEDetector
        return self._in_clear_part(
            self._locate if is_enough else self._detect, recording
        )

    def _locate(self, recording: Recording) -> CrackleEvents:
        reference = self.reference or "peak"
        lowest = min(self.m_f, _LOWEST_USUAL_M_F[reference])
        summits = self._cached(
            _summits, recording, reference=reference, cutoff=self.cutoff, lowest=lowest
        )
        return CrackleEvents(
            *_spans(summits, self.m_f, self.min_width, self.min_separation)
        )
