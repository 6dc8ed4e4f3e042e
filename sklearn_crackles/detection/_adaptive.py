"""The adaptive detector, made for real recordings."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from .._typing import FloatArray, Memory
from .._validation import check_number
from ..breathing import BreathCycleDetector
from ..dsp._envelopes import ANALYSIS_RATE, analysis_sound
from ..dsp._filters import butterworth
from ..dsp._shape import measure_shapes
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import BaseDetector
from ._candidates import find_candidates
from ._scorer import SHIPPED, Scorer

_SAME_START = 0.002


def detect_adaptive(
    x: FloatArray, sample_rate: float, *, sensitivity: float = 0.5
) -> CrackleEvents:
    """Find the crackles of one signal; see :class:`AdaptiveDetector`."""
    return detect_with_scorer(x, sample_rate, SHIPPED, sensitivity)


def detect_with_scorer(
    x: FloatArray, sample_rate: float, scorer: Scorer, sensitivity: float
) -> CrackleEvents:
    """Do the same with any weights, so that they can be cross-validated."""
    sound = analysis_sound(np.asarray(x, dtype=np.float64), sample_rate)
    time, cues = find_candidates(sound)
    score = expit(scorer.log_odds(cues))
    sound = butterworth(sound, ANALYSIS_RATE, low=75, order=2, overwrite=True)
    shapes = measure_shapes(sound, ANALYSIS_RATE, time - 0.002, time + 0.004)
    # Candidates are 7.5 ms apart, so this keeps the onsets distinct and in order.
    onset = np.clip(shapes.start, time - 0.005, time + 0.002)
    events = CrackleEvents(
        onset,
        np.minimum(onset + shapes.two_cycle_duration, len(x) / sample_rate),
        idw=shapes.idw,
        two_cycle_duration=shapes.two_cycle_duration,
        ldw=shapes.ldw,
        score=score,
        deflection_start=shapes.start,
    )
    kept = score >= 1 - sensitivity
    # Two peaks that trace back to one start are one crackle; the weaker goes.
    twins = np.flatnonzero(np.abs(np.diff(shapes.start)) < _SAME_START)
    kept[twins + (score[twins] >= score[twins + 1])] = False
    return events[kept]


class AdaptiveDetector(BaseDetector):
    r"""Detect crackles against their own surroundings. It needs no labels.

    The sound is whitened, and every peak that stands out from its own 100 ms is a
    candidate, so a knock elsewhere hides nothing and steady noise gives nothing.
    Each candidate gets the score

    .. math:: s = \sigma\left(b + \sum_k w_k \log r_k\right)

    from ten ratios :math:`r_k` that describe its contrast, shape, spectrum and
    neighbours. The weights were learned from SPRSound, ICBHI, KAUH and simulated
    crackles. Give it the sound as recorded: it needs no filter or separator.

    Parameters
    ----------
    sensitivity : float, default=0.5
        Candidates with a score of at least ``1 - sensitivity`` are crackles. Higher
        finds more, and more false ones; search 0.1 to 0.9.
    %(counting)s
    %(common)s

    Examples
    --------
    >>> from sklearn_crackles import AdaptiveDetector
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> detector = AdaptiveDetector(measures="n_crackles")
    >>> for n_crackles in (10, 0):
    ...     simulated = make_crackle_signals(1, n_crackles=n_crackles, random_state=0)
    ...     print(detector.transform(simulated.data))
    [[10.]]
    [[0.]]
    """

    _uncached_parameters = (*BaseDetector._uncached_parameters, "sensitivity")

    def __init__(
        self,
        sensitivity: float = 0.5,
        *,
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
        self.sensitivity = sensitivity

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("sensitivity", self.sensitivity, 0, 1, closed="both")

    def _detect(self, recording: Recording) -> CrackleEvents:
        # Every candidate, so that one cache entry serves a whole search.
        return detect_adaptive(recording.samples, recording.sample_rate, sensitivity=1)

    def _needs_only_4_khz(self) -> bool:
        return True

    def _select(self, candidates: CrackleEvents) -> CrackleEvents:
        return candidates[candidates.score >= 1 - self.sensitivity]
