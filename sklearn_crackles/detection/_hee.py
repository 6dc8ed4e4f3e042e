"""The Hilbert energy envelope detector."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import FloatArray, IntArray, Memory
from .._validation import check_number
from ..breathing import BreathCycleDetector
from ..dsp._filters import butterworth, unit_peak, upsample
from ..dsp._hilbert import energy_envelope, overwrite_with_envelope
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import _SHORTEST_SOUND, BaseDetector, events_in_spans

# One envelope, kept above this share of its peak, serves a search over higher m_f.
_LOWEST_USUAL_M_F = 0.005


class _Summits(NamedTuple):
    """The samples of an envelope that lie above some share of its peak."""

    position: IntArray
    height: FloatArray
    rate: float


def detect_hee(
    x: FloatArray,
    sample_rate: float,
    *,
    m_f: float = 0.025,
    min_width: float = 0.0011,
    min_separation: float = 0.0075,
    cutoff: float | None = 75.0,
) -> CrackleEvents:
    """Find the crackles of one signal; :class:`HEEDetector` gives the parameters."""
    sound, rate = _high_passed(x, sample_rate, cutoff)
    summits = _summits(energy_envelope(sound), rate, m_f)
    return events_in_spans(
        sound, rate, *_spans(summits, m_f, min_width, min_separation)
    )


def _high_passed(
    x: FloatArray, sample_rate: float, cutoff: float | None
) -> tuple[FloatArray, float]:
    sound, _ = unit_peak(np.asarray(x, dtype=np.float64))
    butterworth(sound, sample_rate, low=cutoff, order=3, overwrite=True)  # twice is 6
    # At 4 kHz the width rule would otherwise act in steps of a quarter of itself.
    return upsample(sound, sample_rate)


def _summits(envelope: FloatArray, rate: float, share: float) -> _Summits:
    position = np.flatnonzero(envelope > share * envelope.max())
    return _Summits(position, envelope[position], rate)


def _summits_of(recording: Recording, cutoff: float | None, share: float) -> _Summits:
    sound, rate = _high_passed(recording.samples, recording.sample_rate, cutoff)
    return _summits(overwrite_with_envelope(sound), rate, share)


def _spans(
    summits: _Summits, m_f: float, min_width: float, min_separation: float
) -> tuple[FloatArray, FloatArray]:
    """Return the start and end of each crackle, in seconds."""
    position, height, rate = summits
    above = position[height > m_f * height.max(initial=0)]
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
    found in any sound. For real recordings, see :class:`AdaptiveDetector`.

    Parameters
    ----------
    m_f : float, default=0.025
        Threshold, as a share of the envelope's maximum. The paper tries 0.01 to
        0.03; real sound may need up to 0.5.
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
    _bytes_per_sample, _bytes_per_second = 25, 390_000

    def __init__(
        self,
        m_f: float = 0.025,
        *,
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
        self.min_width = min_width
        self.min_separation = min_separation
        self.cutoff = cutoff

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("m_f", self.m_f, 0, 1)
        check_number("min_width", self.min_width, 0, 1, closed="left")
        check_number("min_separation", self.min_separation, 0, 1, closed="left")
        check_number("cutoff", self.cutoff, optional=True)

    def _detect(self, recording: Recording) -> CrackleEvents:
        return detect_hee(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )

    def _detect_for_counting(self, recording: Recording) -> CrackleEvents:
        # A subclass may find its crackles in another way.
        if type(self) is not HEEDetector or recording.duration < _SHORTEST_SOUND:
            return super()._detect_for_counting(recording)
        return self._cached(self._locate, recording)

    def _locate(self, recording: Recording) -> CrackleEvents:
        share = min(self.m_f, _LOWEST_USUAL_M_F)
        summits = self._cached(_summits_of, recording, cutoff=self.cutoff, share=share)
        return CrackleEvents(
            *_spans(summits, self.m_f, self.min_width, self.min_separation)
        )
