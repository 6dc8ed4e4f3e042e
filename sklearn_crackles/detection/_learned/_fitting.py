"""How the adaptive detector is fitted and cross-fitted.

A search fits and counts thousands of times. So each recording is reduced once to its
evidence, which holds no sound, and every fit only gives its candidates new scores.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import ranksums
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._core import Batch
from ..._core._chains import task_after
from ..._core._fingerprint import fingerprint, remember
from ..._core._map import Task
from ..._core._steps import note_width
from ..._core._store import cache_folder, holding
from ..._core._tables import index_of, with_index
from ..._labels import as_column, disease_label, may_be_recoded, patient_numbers
from ..._notices import muted, warn
from ..._typing import BoolArray, IntArray, Signals
from ...dsp._spans import touches
from ...recording import Recording, RecordingSet
from .._measures import Findings
from ._adaptation import (
    Described,
    Example,
    Reweighting,
    learn_correction,
    log_rates,
    moments_of,
    pooling,
)

if TYPE_CHECKING:
    from .._base import BaseDetector as _Detector
else:
    # scikit-learn would wrap the methods of an estimator, and make DataFrames of sound.
    _Detector = object

_N_FOLDS = 5
# Mann and Whitney's z that chance gives once in twenty times.
_CLEARLY = 1.64

#: For each recording of a batch, the correction with which it is to be measured.
Corrections = Sequence[Reweighting | None]


class Evidence(NamedTuple):
    """All that fitting and counting need of one recording."""

    described: Described
    example: Example
    #: With the scores as they were before any fit.
    findings: Findings


class AdaptationMixin(_Detector):
    """Mixin for a detector that learns, and is like any other at a strength of 0."""

    # As a splitter does. A search may set a strength after the routes are laid.
    __metadata_request__fit = {"groups": True}  # noqa: RUF012

    adaptation: float
    pos_label: Any

    @abstractmethod
    def _described(self, recording: Recording) -> Described:
        """Describe the candidates outside the artefacts and the digital silence."""

    @abstractmethod
    def _unadapted(self) -> AdaptationMixin:
        """Return a detector with only the parameters that the evidence depends on."""

    def fit(self, X: Signals, y: Any = None, groups: ArrayLike | None = None) -> Self:
        """Learn a correction to the scores, if ``adaptation`` is above 0.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds. Crackles that a user has marked or corrected on one are taken
            as all that it has.
        y : array-like of shape (n_recordings,), default=None
            Two labels, of which one means more crackles.
        groups : array-like of shape (n_recordings,), default=None
            The patient of each recording, who then counts once. None makes each
            recording a patient.

        Returns
        -------
        self : object
            This estimator.
        """
        if self.adaptation == 0:
            for name in ("correction_", "learned_from_", "training_audio_"):
                self.__dict__.pop(name, None)
            return super().fit(X, y)
        self._learn(self._batch(X), [], y, groups, cross_fit=False)
        note_width(self, X)
        return self

    def fit_transform(
        self,
        X: Signals,
        y: Any = None,
        *,
        groups: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Any:
        """Fit, then measure each recording with a fit that did not see its patient.

        A later step would otherwise learn from flattered counts. The patients are
        split into five folds, and each is measured by a fit to the others. So, as in
        ``TargetEncoder``, the result differs from that of ``fit(X, y).transform(X)``.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds.
        y : array-like of shape (n_recordings,), default=None
            Two labels, as in :meth:`fit`.
        groups : array-like of shape (n_recordings,), default=None
            The patient of each recording. None makes each recording a patient, with a
            warning.
        **fit_params : dict
            For the ``fit`` of a subclass.

        Returns
        -------
        ndarray of shape (n_recordings, n_columns) or RecordingSet
            As from :meth:`transform`.
        """
        if self.adaptation == 0:
            return self.fit(X, y, **fit_params).transform(X)
        if fit_params:
            raise TypeError(f"fit_transform cannot cross-fit with {list(fit_params)}.")
        batch = self._batch(X)
        note_width(self, X)
        with holding():
            corrections = self._learn(batch, [], y, groups, cross_fit=True)
            if self._returns_sound():
                sounds = map_corrected(self._marking, batch, corrections)
                return with_index(RecordingSet(sounds), index_of(X))
            return self._table(self._count(batch, [], corrections), X)

    def _batch(self, X: Signals) -> Batch:
        batch = super()._batch(X)
        if self.adaptation != 0 and not self._returns_sound():
            batch.folder = cache_folder(self.memory)  # For the evidence.
        return batch

    def _rows(self, X: Signals) -> list[Any]:
        if self.adaptation == 0:
            return super()._rows(X)
        batch = self._batch(X)
        return self._count(batch, [], [self._fitted_correction()] * len(batch.items))

    def _fitted_correction(self) -> Reweighting | None:
        check_is_fitted(self, "correction_")
        return self.correction_

    def _evidence_task(self, before: Sequence[Any]) -> Task:
        """Return the task that gathers the evidence after some stateless steps."""
        return task_after(before, self._unadapted()._evidence)

    def _evidence(self, recording: Recording) -> Evidence:
        described, marks = self._described(recording), recording._edits.crackles
        findings = self._findings(recording)
        edits, onset = recording._edits, described.events.onset
        if marks is not None and len(marks) == len(edits.deleted) == 0:
            marks = findings.crackles  # Outside "no crackles", the detector's stand.
        example = Example(
            described.inputs,
            described.log_odds,
            findings.clear_duration,
            None if marks is None else described.marked(marks.onset),
            moments_of(described.inputs),
            touches(edits.crackle_free, onset, onset),
        )
        return Evidence(described, example, findings)

    def _count(
        self, batch: Batch, before: Sequence[Any], corrections: Corrections
    ) -> list[Any]:
        """Return the row of each recording, each with its own correction."""

        def row(number: int, evidence: Evidence) -> list[float]:
            rescored = replace(
                evidence.findings,
                detected=evidence.described.rescored(corrections[number]),
                min_score=self._min_score(),
                fine_limit=self.fine_limit,
            )
            return self._measure(rescored)

        return batch.map(self._evidence_task(before), then=row)

    def _marking(self, correction: Reweighting | None) -> Task:
        marker = copy(self)
        marker.correction_ = correction
        return marker._transform_one

    def _learn(
        self,
        batch: Batch,
        before: Sequence[Any],
        y: Any,
        groups: Any,
        *,
        cross_fit: bool,
    ) -> Corrections:
        """Fit; if asked, return for each recording a fit without its patient."""
        # Counting gives the warnings of each recording, so a cross-fit need not.
        with muted() if cross_fit else nullcontext():
            evidence = batch.map(self._evidence_task(before), also=[fingerprint])
        stored = [one.example for one in evidence]
        examples = [
            one._replace(inputs=one.inputs.astype(np.float32)) for one in stored
        ]
        self.training_audio_ = remember(batch)
        patient = np.arange(len(examples))
        if groups is not None:
            patient = patient_numbers(as_column("groups", groups, len(examples)))
        is_heard = np.array([one.duration > 0 for one in examples])
        is_marked = (
            np.array([one.is_crackle is not None for one in examples]) & is_heard
        )
        is_case, doubt = None, "no labels were given"
        if y is not None:
            labels = as_column("y", y, len(examples))
            is_case, doubt = _cases(labels, self.pos_label, examples, patient, is_heard)

        def fit_to(rows: BoolArray) -> Reweighting | None:
            return learn_correction(
                [examples[row] for row in np.flatnonzero(rows)],
                patient[rows],
                None if is_case is None else is_case[rows],
                self.adaptation,
            )

        self.correction_ = fit_to(is_heard)
        sources = ("labels",) * (is_case is not None) + ("marks",) * int(any(is_marked))
        self.learned_from_ = sources if self.correction_ else ()
        if not self.learned_from_:
            cause = f"{doubt}, and no crackles are marked or corrected"
            warn(
                "AdaptiveDetector has nothing to learn from, so its scores stay as "
                f"they are: {'it finds no candidates' if sources else cause}."
            )
        elif y is not None and is_case is None:
            warn(f"AdaptiveDetector learns from the marks alone: {doubt}.")
        if not (cross_fit and self.correction_):
            return [None] * len(examples)
        if groups is None:
            warn_of_no_groups(type(self).__name__)
        fold = _folds(patient, is_marked, *([] if is_case is None else [is_case]))
        fits = [fit_to(is_heard & (fold != k)) for k in range(fold.max() + 1)]
        return [fits[k] for k in fold]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = bool(self.adaptation != 0)
        return tags


def map_corrected(
    make_task: Callable[..., Task], batch: Batch, *corrections: Corrections
) -> list[Any]:
    """Run each recording through the task that is made from its corrections."""
    folds: dict[tuple[int, ...], list[int]] = {}
    for row, own in enumerate(zip(*corrections, strict=True)):
        folds.setdefault(tuple(map(id, own)), []).append(row)
    results: dict[int, Any] = {}
    for rows in folds.values():
        task = make_task(*(own[rows[0]] for own in corrections))
        results.update(zip(rows, batch.take(rows).map(task), strict=True))
    return [results[row] for row in sorted(results)]


def warn_of_no_groups(name: str) -> None:
    """Say what a cross-fit risks if a step does not know whose each row is."""
    warn(
        f"{name} got no groups, so it treats each row as a different patient. If a "
        "patient has several rows, the counts that the next step learns from will "
        "separate the classes better than they do in new patients. Pass the patient of "
        "each row as groups. A search passes them on only after "
        "sklearn.set_config(enable_metadata_routing=True)."
    )


def _folds(patient: IntArray, *kinds: BoolArray) -> IntArray:
    """Deal the patients out in turn, so that each fold has its share of each kind."""
    order = np.lexsort([np.bincount(patient, kind) > 0 for kind in kinds])
    return (np.argsort(order) % _N_FOLDS)[patient]


def _cases(
    labels: np.ndarray,
    pos_label: Any,
    examples: list[Example],
    patient: IntArray,
    is_heard: BoolArray,
) -> tuple[BoolArray | None, str]:
    """Tell which recordings have the label that means crackles, or else why not."""
    classes = np.unique(labels[is_heard])
    if classes.size > 2:
        return None, f"y has {classes.size} classes, and it needs two"
    if classes.size < 2:
        return None, "y has only one class"
    disease = disease_label(classes, pos_label)
    heard = [examples[row] for row in np.flatnonzero(is_heard)]
    members, is_second = pooling(patient[is_heard], labels[is_heard] == classes[1])
    rates = log_rates(heard, members)
    z = ranksums(rates[is_second], rates[~is_second]).statistic
    fewer, more = classes.tolist()[:: 1 if z >= 0 else -1]
    # Chance alone should not overrule the convention that 1 is the disease.
    is_clear, is_doubtful = (
        abs(z) > _CLEARLY,
        pos_label is None and may_be_recoded(classes),
    )
    if disease is None:
        disease = more
    elif disease == fewer and (is_clear or is_doubtful):
        disease = more if is_clear and is_doubtful else fewer
        warn(
            f"Label {more!r} has more crackles than label {fewer!r}. AdaptiveDetector "
            f"learns to count more in label {disease!r}; set its pos_label to the "
            "label of the disease."
        )
    return labels == disease, ""
