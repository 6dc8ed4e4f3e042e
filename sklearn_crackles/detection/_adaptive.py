"""The adaptive detector, made for real recordings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from .._core._keys import key_of, samples_key
from .._core._store import cached
from .._labels import SortedLabel
from .._notices import GeneralWarning, warn
from .._typing import FloatArray, Memory
from .._validation import check_number, check_option
from ..breathing import BreathCycleDetector
from ..dsp._envelopes import ANALYSIS_RATE, analysis_sound
from ..dsp._filters import butterworth, resample
from ..dsp._shape import measure_shapes
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import SHORTEST_SOUND, BaseDetector
from ._learned._adaptation import Described, with_context
from ._learned._candidates import SHIPPED, Scorer, find_candidates
from ._learned._descriptions import GROUPS
from ._learned._fitting import AdaptationMixin
from ._learned._network import Ensemble, judge_blocks, shipped_ensemble
from ._measures import Findings, sums_scores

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
    return _by_networks(x, sample_rate, ensemble, keep_inputs=False).events


def linear_candidates(
    x: FloatArray, sample_rate: float, scorer: Scorer
) -> CrackleEvents:
    """Do the same with the linear scorer."""
    return _by_scorer(x, sample_rate, scorer).events


def _describe(sound: Recording, model: str) -> Described:
    """Find the candidates and their inputs, which serve every strength of a search."""
    x, rate = sound.samples, sound.sample_rate
    compute = partial(_by_scorer, x, rate, SHIPPED)
    if model == "network":
        compute = partial(_by_networks, x, rate, shipped_ensemble())
    return cached(key_of(_describe, model, samples_key(sound)), compute)


def _by_networks(
    x: FloatArray, sample_rate: float, ensemble: Ensemble, *, keep_inputs: bool = True
) -> Described:
    duration = x.size / sample_rate
    if sample_rate != ANALYSIS_RATE:
        x = resample(x, sample_rate, ANALYSIS_RATE)
    columns = slice(None if keep_inputs else 0)
    blocks = [
        (time, log_odds, inputs[:, columns].astype(np.float16))
        for time, log_odds, inputs in judge_blocks(x, ensemble)
    ]
    time, log_odds, inputs = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    # A crackle starts after the peak before it, so the onsets stay in order.
    earliest = np.maximum(time - 0.005, np.append(0, time)[:-1] + 1 / ANALYSIS_RATE)
    sound = analysis_sound(x, ANALYSIS_RATE)
    events = _events(sound, time, log_odds, (earliest, time), duration)
    return Described(events, log_odds, with_context(inputs, time, log_odds, duration))


def _by_scorer(x: FloatArray, sample_rate: float, scorer: Scorer) -> Described:
    duration, sound = x.size / sample_rate, analysis_sound(x, sample_rate)
    time, cues = find_candidates(sound)
    log_odds = scorer.log_odds(cues)
    # Candidates are 7.5 ms apart, so this keeps the onsets distinct and in order.
    events = _events(sound, time, log_odds, (time - 0.005, time + 0.002), duration)
    # Two peaks that trace back to one start are one crackle; the weaker goes.
    twins = np.flatnonzero(np.abs(np.diff(events.deflection_start)) < _SAME_START)
    kept = np.ones(len(events), dtype=bool)
    kept[twins + (events.score[twins] >= events.score[twins + 1])] = False
    inputs = with_context(cues, time, log_odds, duration)
    return Described(events[kept], log_odds[kept], inputs[kept])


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


class AdaptiveDetector(AdaptationMixin, BaseDetector):
    r"""Detect crackles with small trained networks, which can adapt to your data.

    The sound is whitened, and every peak that stands out from the surrounding 100 ms is
    a candidate. Each candidate then gets a score from 0 to 1, with weights that were
    learned from public recordings and simulated crackles. It needs no filter or
    separator, and does best on whole recordings of several breaths. Coughs, speech and
    mains buzz mislead it, so put ``ArtefactDetector`` before it.

    With ``adaptation``, ``fit`` learns a correction to the scores from your labels and
    your marked crackles. A detector that learns from diagnoses counts any sound that is
    more common in the ill group, even one that comes from the room or the device.
    Record both groups alike, and judge it only on patients that the fit did not see.

    Parameters
    ----------
    sensitivity : float, default=0.5
        Candidates with a score of at least ``1 - sensitivity`` are crackles. A higher
        value finds more crackles, but also more false ones. Search 0.1 to 0.9. With 1,
        ``detect`` gives every candidate. The inspiratory crackle rate and the expected
        counts do not depend on it.
    model : {"network", "linear"}, default="network"
        With ``"network"``, small neural networks judge each candidate by its shape,
        its neighbours and the same moment in other breaths, and the score acts as
        its probability. ``"linear"`` uses a simple formula instead,
        :math:`\sigma(b + \sum_k w_k \log r_k)`, where the :math:`r_k` are ten ratios
        that describe the candidate. Its scores put the candidates in order but are not
        probabilities, and it counts much of the rubbing on adult chests as crackles.
    adaptation : float, default=0
        How strongly ``fit`` may correct the scores. With 0, nothing is learned and you
        need not call ``fit``. A value of 1 suits some tens of patients. Search 0, 1 and
        3. Above 0, ``fit_transform`` measures each patient with a detector that was
        fitted to other patients.
    pos_label : int, float, bool or str, default=None
        The label of the disease, for which ``adaptation`` learns to count more
        crackles. If the labels are numbers, the default is the greater one. If they are
        names and one reads like "control", the default is the other name. Otherwise it
        is the class with more crackles. If class 0 has clearly more crackles than class
        1, an ensemble may have recoded the labels, so the default is then 0, with a
        warning. You also get a warning whenever the class that is taken for the disease
        has clearly fewer crackles than the other.
    %(counting)s
    %(common)s

    Attributes
    ----------
    correction_ : tuple or None
        With ``adaptation``, the ``weights`` of a candidate's inputs and the
        ``intercept``, whose sum is added to its log odds. None if nothing was learned.
    learned_from_ : tuple of str
        With ``adaptation``, which of ``"labels"`` and ``"marks"`` the fit had.
    training_audio_ : list
        With ``adaptation``, fingerprints of the recordings, as in ``PatientAverage``.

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

    _uncached_parameters = (
        *BaseDetector._uncached_parameters,
        "sensitivity",
        "adaptation",
        "pos_label",
    )

    def __init__(
        self,
        sensitivity: float = 0.5,
        *,
        model: str = "network",
        adaptation: float = 0,
        pos_label: Any = None,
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
        self.adaptation = adaptation
        self.pos_label = pos_label

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("sensitivity", self.sensitivity, 0, 1, closed="both")
        check_option("model", self.model, _MODELS)
        check_number("adaptation", self.adaptation, 0, 100, closed="both")
        if not isinstance(self.pos_label, str | bool | np.bool_ | SortedLabel | None):
            check_number("pos_label", self.pos_label, -np.inf)

    def _detect(self, recording: Recording) -> CrackleEvents:
        # Every candidate, so that one stored result serves a whole search.
        return _describe(recording, self.model).events

    def _candidates(
        self, recording: Recording, *, needs_shapes: bool = True
    ) -> CrackleEvents:
        if self.adaptation == 0:
            return self._in_clear_part(self._detect, recording)
        correction = self._fitted_correction()
        return self._described(recording).rescored(correction)

    def _described(self, recording: Recording) -> Described:
        clear = self._clear(recording)
        if clear.sound.duration < SHORTEST_SOUND:
            width = sum(GROUPS.values()) if self.model == "network" else GROUPS["cues"]
            none = np.empty(0)
            inputs = with_context(np.empty((0, width)), none, none, 0)
            return Described(CrackleEvents([], []), none, inputs)
        found = _describe(clear.sound, self.model)
        return found._replace(events=clear.place(found.events))

    def _unadapted(self) -> AdaptiveDetector:
        return AdaptiveDetector(
            model=self.model, breath_detector=self.breath_detector, memory=self.memory
        )

    def _measure(self, found: Findings) -> list[float]:
        if self.sensitivity != 0.5 and all(map(sums_scores, self._column_names())):
            warn(
                "sensitivity has no effect on an expected count or on the rate. To "
                "search it, also set the detector's measures='crackles_per_breath'.",
                GeneralWarning,
            )
        return super()._measure(found)

    def _needs_only_4_khz(self) -> bool:
        return True

    def _min_score(self) -> float:
        return 1 - self.sensitivity
