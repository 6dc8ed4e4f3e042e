"""Nested cross-validation in which the patient is the unit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ParameterGrid, StratifiedKFold
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from .._base._input import is_item
from .._base._stateless import recording_steps
from .._labels import as_column, disease_label, patient_labels, rows_of_patients
from .._notices import collect
from .._typing import FloatArray, IntArray
from .._validation import check_number
from ..classification import NOCBCThresholdClassifier
from ..patients import PatientAverage
from ._candidates import Candidate, prepare_candidates, with_params
from ._result import NestedResult


def nested_cross_validate(
    estimator: Any,
    X: Any,
    y: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    param_grid: Mapping[str, Sequence] | Sequence[Mapping] | None = None,
    pos_label: Any = None,
    cv: int = 5,
    inner_cv: int = 3,
    confidence: float = 0.95,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> NestedResult:
    """Estimate how well a search would do on new patients.

    Patients are split into stratified folds. For each, the parameters are chosen by
    AUC in an inner cross-validation of the other patients, and the winner scores the
    held-out ones. Leading steps that learn nothing run once for each candidate, not
    once for each fold.

    Parameters
    ----------
    estimator : classifier
        Usually a Pipeline.
    X : sequence or array-like
        Patients from ``group_by_patient``, a table with a row for each patient, or
        recordings (which need ``groups``).
    y : array-like of shape (n_rows,)
        Two labels; a patient must have only one.
    groups : array-like of shape (n_rows,), default=None
        The patient of each row. A patient's score is the mean over their rows, and
        its sign gives their label.
    param_grid : dict or list of dict, default=None
        As in ``GridSearchCV``. Of tied candidates the first wins.
    pos_label : int, float, bool or str, default=None
        The label of the disease. By default that of the classifier, or the greater of
        two numbers, or the other name when one reads like "non-IPF" or "control".
    cv : int, default=5
        Outer folds. Each class needs at least this many patients.
    inner_cv : int, default=3
        Inner folds.
    confidence : float, default=0.95
        Level of the intervals.
    n_jobs : int, default=None
        Candidates to work on at once.
    random_state : int, RandomState or None, default=0
        Seed of the splits.

    Returns
    -------
    NestedResult
        AUC, sensitivity and specificity with intervals, the chosen parameters, the
        out-of-fold predictions and a model fitted on everyone.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier, nested_cross_validate
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> cohort = load_nocbc_cohort()
    >>> model = NOCBCThresholdClassifier(threshold=18.62)
    >>> result = nested_cross_validate(model, cohort.data, cohort.target)
    >>> result.confusion_matrix.tolist()
    [[14, 10], [2, 22]]
    """
    import pandas as pd

    if not is_classifier(estimator):
        raise ValueError(f"estimator must end in a classifier; got {estimator!r}.")
    check_number("cv", cv, 1, integer=True)
    check_number("inner_cv", inner_cv, 1, integer=True)
    check_number("confidence", confidence, 0, 1)
    labels = as_column("y", y, len(X))
    rows = rows_of_patients(_patient_of_rows(estimator, X, groups))
    estimator, pos_label = _agree_on_disease(estimator, labels, pos_label)
    seed = random_state
    if not isinstance(seed, int | np.integer):
        seed = check_random_state(seed).randint(2**31 - 1)
    study = _Study(
        labels, list(rows.values()), patient_labels(labels, rows), pos_label, seed
    )
    grid = list(ParameterGrid(param_grid or {}))
    study.check_size(cv, inner_cv if len(grid) > 1 else 0)

    candidates = prepare_candidates(estimator, grid, X, n_jobs)
    everyone = np.arange(len(rows))
    outer = study.splits(everyone, cv)
    searches = [study.splits(train, inner_cv) for train, _ in outer if len(grid) > 1]
    # The last search, over the outer folds, chooses the model for all patients.
    aucs = Parallel(n_jobs)(
        delayed(study.search_scores)(candidate, [*searches, outer])
        for candidate in candidates
    )
    means = np.array([[np.mean(search) for search in own] for own in aucs])
    winners = means.argmax(axis=0) if searches else np.zeros(cv + 1, dtype=np.intp)

    fold, score = np.empty(len(rows), dtype=np.intp), np.empty(len(rows))
    predicted = np.empty_like(study.labels)
    for k, (train, test) in enumerate(outer):
        fold[test] = k
        score[test], predicted[test] = study.predict(
            candidates[winners[k]], train, test
        )
    best = grid[winners[-1]]
    return NestedResult(
        predictions=pd.DataFrame(
            {
                "patient": list(rows),
                "label": study.labels,
                "fold": fold,
                "score": score,
                "predicted": predicted,
            }
        ),
        pos_label=pos_label,
        chosen_params=[grid[winner] for winner in winners[:-1]],
        grid=pd.DataFrame(
            {
                "params": grid,
                "mean_test_score": means[:, -1],
                "std_test_score": [np.std(own[-1]) for own in aucs],
            }
        ),
        best_params=best,
        best_estimator=with_params(estimator, best).fit(X, labels),
        confidence=confidence,
    )


@dataclass
class _Study:
    """The patients of ``X``. Splits are of patient numbers, never of rows."""

    row_labels: np.ndarray
    rows: list[list[int]]
    labels: np.ndarray
    pos_label: Any
    seed: int

    def check_size(self, cv: int, inner_cv: int) -> None:
        needed = max(cv, int(np.ceil(inner_cv * cv / (cv - 1))))
        names, counts = np.unique(self.labels, return_counts=True)
        if counts.min() < needed:
            raise ValueError(
                f"Too few patients: {names.tolist()[counts.argmin()]!r} has "
                f"{counts.min()}, and these folds need {needed} in each class."
            )

    def splits(
        self, patients: IntArray, n_folds: int
    ) -> list[tuple[IntArray, IntArray]]:
        folds = StratifiedKFold(n_folds, shuffle=True, random_state=self.seed)
        return [
            (patients[train], patients[test])
            for train, test in folds.split(patients, self.labels[patients])
        ]

    def predict(
        self, candidate: Candidate, train: IntArray, test: IntArray
    ) -> tuple[FloatArray, np.ndarray]:
        """Fit on some patients, and give a score and a label to each of others."""
        train_rows = np.concatenate([self.rows[patient] for patient in train])
        test_rows = np.concatenate([self.rows[patient] for patient in test])
        scores, predicted = candidate.predict_rows(
            self.row_labels, train_rows, test_rows, self.pos_label
        )
        if len(self.rows) == len(self.row_labels):
            return scores, predicted
        counts = np.array([len(self.rows[patient]) for patient in test])
        means = np.add.reduceat(scores, np.cumsum(counts) - counts) / counts
        other = self.labels[self.labels != self.pos_label][0]
        return means, np.where(means > 0, self.pos_label, other)

    def search_scores(
        self, candidate: Candidate, searches: list[list[tuple[IntArray, IntArray]]]
    ) -> list[list[float]]:
        """Give a candidate's AUC on each split of each search."""
        # The outer folds repeat whatever there is to warn of.
        with collect():
            return [[self._auc(candidate, *split) for split in own] for own in searches]

    def _auc(self, candidate: Candidate, train: IntArray, test: IntArray) -> float:
        scores, _ = self.predict(candidate, train, test)
        return roc_auc_score(self.labels[test] == self.pos_label, scores)


def _parts(estimator: Any) -> dict[str, Any]:
    """Map the parameter prefix of each nested estimator to it."""
    nested = estimator.get_params(deep=True)
    return {"": estimator} | {f"{name}__": part for name, part in nested.items()}


def _patient_of_rows(estimator: Any, X: Any, groups: ArrayLike | None) -> np.ndarray:
    if groups is not None:
        return as_column("groups", groups, len(X))
    averages = any(isinstance(p, PatientAverage) for p in _parts(estimator).values())
    is_table = hasattr(X, "columns")
    has_sound = recording_steps(estimator) or (not is_table and any(map(is_item, X)))
    if has_sound and not averages:
        raise ValueError(
            "The rows of X are recordings, so groups must name the patient of each; "
            "otherwise a patient could be on both sides of a split."
        )
    if not is_table and all(hasattr(row, "patient") for row in X):
        return np.array([row.patient for row in X])
    return np.arange(len(X))


def _agree_on_disease(
    estimator: Any, labels: np.ndarray, pos_label: Any
) -> tuple[Any, Any]:
    """Settle which label is the disease, and tell the threshold classifier."""
    classes = np.unique(labels)
    if classes.size != 2:
        raise ValueError(f"y must hold two classes; got {classes.tolist()}.")
    own = {
        f"{prefix}pos_label": part.pos_label
        for prefix, part in _parts(estimator).items()
        if isinstance(part, NOCBCThresholdClassifier)
    }
    stated = {label for label in [pos_label, *own.values()] if label is not None}
    if len(stated) > 1:
        raise ValueError(f"pos_label and the classifier's disagree: {stated}.")
    pos_label = disease_label(classes, next(iter(stated), None))
    if pos_label is None:
        raise ValueError(
            f"Say with pos_label which of {classes.tolist()} is the disease."
        )
    return with_params(estimator, dict.fromkeys(own, pos_label)), pos_label
