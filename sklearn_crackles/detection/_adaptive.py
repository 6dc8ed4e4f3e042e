"""The adaptive detector, made for real recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from .._notices import GeneralWarning, warn
from .._typing import FloatArray, Memory
from .._validation import check_number, check_option
from ..breathing import BreathCycleDetector
from ..dsp._envelopes import ANALYSIS_RATE, analysis_sound
from ..dsp._filters import butterworth, resample
from ..dsp._shape import measure_shapes
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import BaseDetector
from ._candidates import find_candidates
from ._network import Ensemble, score_candidates, shipped_ensemble
from ._scorer import SHIPPED, Scorer

_MODELS = ("network", "linear")
_SAME_START = 0.002


def detect_adaptive(
    x: FloatArray,
    sample_rate: float,
    *,
    sensitivity: float = 0.5,
    model: str = "network",
) -> CrackleEvents:
    """Find the crackles of one signal; see :class:`AdaptiveDetector`."""
    check_option("model", model, _MODELS)
    x = np.asarray(x, dtype=np.float64)
    if model == "network":
        candidates = network_candidates(x, sample_rate, shipped_ensemble())
    else:
        candidates = linear_candidates(x, sample_rate, SHIPPED)
    return candidates[candidates.score >= 1 - sensitivity]


def network_candidates(
    x: FloatArray, sample_rate: float, ensemble: Ensemble
) -> CrackleEvents:
    """Score every candidate with any weights, so that they can be cross-validated."""
    duration = x.size / sample_rate
    if sample_rate != ANALYSIS_RATE:
        x = resample(x, sample_rate, ANALYSIS_RATE)
    time, log_odds = score_candidates(x, ensemble)
    # A crackle starts after the peak before it, so the onsets stay in order.
    earliest = np.maximum(time - 0.005, np.append(0, time)[:-1] + 1 / ANALYSIS_RATE)
    sound = analysis_sound(x, ANALYSIS_RATE)
    return _events(sound, time, log_odds, (earliest, time), duration)


def linear_candidates(
    x: FloatArray, sample_rate: float, scorer: Scorer
) -> CrackleEvents:
    """Do the same with the linear scorer."""
    sound = analysis_sound(x, sample_rate)
    time, cues = find_candidates(sound)
    # Candidates are 7.5 ms apart, so this keeps the onsets distinct and in order.
    limits = time - 0.005, time + 0.002
    events = _events(sound, time, scorer.log_odds(cues), limits, x.size / sample_rate)
    # Two peaks that trace back to one start are one crackle; the weaker goes.
    twins = np.flatnonzero(np.abs(np.diff(events.deflection_start)) < _SAME_START)
    kept = np.ones(len(events), dtype=bool)
    kept[twins + (events.score[twins] >= events.score[twins + 1])] = False
    return events[kept]


def _events(
    sound: FloatArray,
    time: FloatArray,
    log_odds: FloatArray,
    onset_limits: tuple[FloatArray, FloatArray],
    duration: float,
) -> CrackleEvents:
    """Measure the shape at each peak. The analysis sound is overwritten."""
    sound = butterworth(sound, ANALYSIS_RATE, low=75, order=2, overwrite=True)
    shapes = measure_shapes(sound, ANALYSIS_RATE, time - 0.002, time + 0.004)
    onset = np.clip(shapes.start, *onset_limits)
    return CrackleEvents(
        onset,
        np.minimum(onset + shapes.two_cycle_duration, duration),
        idw=shapes.idw,
        two_cycle_duration=shapes.two_cycle_duration,
        ldw=shapes.ldw,
        score=expit(log_odds),
        deflection_start=shapes.start,
    )


class AdaptiveDetector(BaseDetector):
    r"""Detect crackles against their own surroundings. It needs no labels.

    The sound is whitened, and every peak that stands out from its own 100 ms is a
    candidate, so a knock elsewhere hides nothing and steady noise gives nothing.
    Each candidate then gets a score from 0 to 1, with weights that were learned from
    public recordings and simulated crackles. Give it the sound as recorded: it needs
    no filter or separator. It does best on whole recordings of several breaths.

    Parameters
    ----------
    sensitivity : float, default=0.5
        Candidates with a score of at least ``1 - sensitivity`` are crackles. Higher
        finds more, and more false ones; search 0.1 to 0.9. With 1, ``detect`` gives
        every candidate. The expected counts do not depend on it.
    model : {"network", "linear"}, default="network"
        With ``"network"``, small neural networks judge each candidate by its shape,
        its neighbours and the same moment in other breaths, and the score acts as
        its probability. ``"linear"`` is the scorer of version 0.1.0,
        :math:`\sigma(b + \sum_k w_k \log r_k)` of ten ratios :math:`r_k`, which
        only ranks the candidates and counts much of the rubbing on adult chests.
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
        model: str = "network",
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
        self.model = model

    def __setstate__(self, state: dict[str, Any]) -> None:
        # What version 0.1.0 stored has no model, and keeps its numbers.
        super().__setstate__({"model": "linear"} | state)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("sensitivity", self.sensitivity, 0, 1, closed="both")
        check_option("model", self.model, _MODELS)

    def _detect(self, recording: Recording) -> CrackleEvents:
        # Every candidate, so that one cache entry serves a whole search.
        return detect_adaptive(
            recording.samples, recording.sample_rate, sensitivity=1, model=self.model
        )

    def _row(self, recording: Recording) -> list[float]:
        is_unused = all(name.startswith("expected_") for name in self._column_names())
        if is_unused and self.sensitivity != 0.5:
            warn(
                "sensitivity has no effect on an expected count. To search it, also "
                "set the detector's measures='crackles_per_breath'.",
                GeneralWarning,
            )
        return super()._row(recording)

    def _needs_only_4_khz(self) -> bool:
        return True

    def _select(self, candidates: CrackleEvents) -> CrackleEvents:
        return candidates[candidates.score >= 1 - self.sensitivity]
