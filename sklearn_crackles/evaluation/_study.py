"""Who the rows of ``X`` are, which label is the disease, and splits by patient."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import StratifiedKFold, check_cv
from sklearn.pipeline import Pipeline

from .._core._chains import takes_sound
from .._core._input import is_item
from .._core._introspection import is_ours, parts_of
from .._labels import (
    SortedLabel,
    as_column,
    disease_label,
    may_be_recoded,
    patient_labels,
    patient_numbers,
    rows_of_patients,
)
from .._typing import BoolArray, IntArray
from ..patients import PatientAverage


@dataclass
class Study:
    """The patients of ``X``, numbered in order of first appearance."""

    patients: np.ndarray
    labels: np.ndarray
    patient_of_row: IntArray
    pos_label: Any
    #: The label of each patient who was left out.
    excluded: dict[Any, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, estimator: Any, X: Any, y: ArrayLike, groups: Any, pos_label: Any
    ) -> "Study":
        """Check the labels and find the patients, as the estimator sees them."""
        labels = as_column("y", y, count_rows(X))
        identifiers = _identifiers(estimator, X, groups)
        rows = rows_of_patients(identifiers)
        return cls(
            identifiers[[own[0] for own in rows.values()]],
            patient_labels(labels, rows),
            patient_numbers(identifiers),
            _disease(estimator, labels, pos_label),
        )

    def without(self, is_lost: BoolArray) -> "Study":
        """Return the study of the other patients."""
        lost = self.patients[is_lost].tolist(), self.labels[is_lost].tolist()
        return Study(
            self.patients[~is_lost],
            self.labels[~is_lost],
            patient_numbers(self.patient_of_row[~is_lost[self.patient_of_row]]),
            self.pos_label,
            dict(zip(*lost, strict=True)),
        )

    @property
    def n_rows(self) -> int:
        """The length of ``X``."""
        return self.patient_of_row.size

    @property
    def is_case(self) -> BoolArray:
        """Which patients have the disease."""
        return self.labels == self.pos_label

    def rows_of(self, patients: IntArray, among: BoolArray) -> IntArray:
        """Return those rows of some patients that a mask allows."""
        if self.n_rows == len(self.patients):
            return patients  # In the splitter's order, as scikit-learn takes them.
        is_chosen = np.zeros(len(self.patients), dtype=bool)
        is_chosen[patients] = True
        return np.flatnonzero(is_chosen[self.patient_of_row] & among)

    def label_for(self, is_called: BoolArray) -> np.ndarray:
        """Turn decisions for or against the disease into labels."""
        other_and_disease = self.labels[[self.is_case.argmin(), self.is_case.argmax()]]
        return other_and_disease[is_called.astype(np.intp)]

    def name_disease(self, estimator: Any) -> Any:
        """Tell each of this package's steps in an estimator which label that is."""
        classes = np.unique(self.labels)
        inside = self.pos_label
        if not may_be_recoded(classes):
            inside = SortedLabel(inside, classes.tolist().index(inside))
        frozen = set(map(id, list(_thawed(estimator))[1:]))
        for step, is_wrapped in _steps_with_disease(estimator):
            if id(step) not in frozen:  # That one is the user's own, and no copy.
                step.pos_label = inside if is_wrapped else self.pos_label
        return estimator


def _steps_with_disease(estimator: Any) -> Iterator[tuple[Any, bool]]:
    """Yield our steps with a ``pos_label``, and whether a classifier wraps each."""
    parts = parts_of(estimator)
    wrappers = [
        prefix
        for prefix, part in parts.items()
        if hasattr(type(part), "predict") and not isinstance(part, Pipeline)
    ]
    for prefix, part in parts.items():
        is_own = hasattr(part, "pos_label") and any(map(is_ours, type(part).__mro__))
        # The last step of a stack reads the second class's score, whichever that is.
        if is_own and "final_estimator__" not in prefix:
            yield part, any(prefix.startswith(one) for one in set(wrappers) - {prefix})


def _thawed(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and each frozen one inside it, whose parameters are hidden."""
    yield estimator
    for part in parts_of(estimator).values():
        if isinstance(part, FrozenEstimator):
            yield from _thawed(part.estimator)


def thawed_parts(estimator: Any) -> list[Any]:
    """List an estimator and all its parts, even those of frozen ones."""
    return [part for one in _thawed(estimator) for part in parts_of(one).values()]


def _identifiers(estimator: Any, X: Any, groups: ArrayLike | None) -> np.ndarray:
    n_rows = count_rows(X)
    if groups is not None:
        return as_column("groups", groups, n_rows)
    if issparse(X):
        return np.arange(n_rows)
    parts = thawed_parts(estimator)
    is_table = hasattr(X, "columns")
    has_sound = any(map(takes_sound, parts)) or (not is_table and any(map(is_item, X)))
    if has_sound and not any(isinstance(part, PatientAverage) for part in parts):
        raise ValueError(
            "The rows of X are recordings, so groups must name the patient of each; "
            "otherwise a patient could count twice, or be on both sides of a split."
        )
    for column in np.asarray(X).T if is_table else [X]:
        if all(hasattr(cell, "patient") for cell in column):
            return np.array([cell.patient for cell in column])
    return np.arange(n_rows)


def _disease(estimator: Any, labels: np.ndarray, pos_label: Any) -> Any:
    classes = np.unique(labels)
    names = classes.tolist()
    if len(names) != 2:
        raise ValueError(f"y must hold two classes; got {names}.")
    stated, learned = {pos_label}, None
    for one in _thawed(estimator):
        for step, is_wrapped in _steps_with_disease(one):
            label = getattr(step.pos_label, "label", step.pos_label)
            is_recoded = is_wrapped and label in (0, 1) and label not in names
            stated.add(names[label] if is_recoded else label)
            learned = getattr(step, "pos_label_", learned)
    stated.discard(None)
    if len(stated) > 1:
        raise ValueError(f"pos_label and the classifier's disagree: {stated}.")
    if (label := next(iter(stated), learned)) not in (None, *names):
        raise ValueError(f"pos_label={label!r} is not one of {names}.")
    if (disease := disease_label(classes, label)) is None:
        raise ValueError(f"Say with pos_label which of {names} is the disease.")
    return disease


def count_rows(X: Any) -> int:
    """Return the length of ``X``, which a sparse matrix refuses to have."""
    return X.shape[0] if issparse(X) else len(X)


class Split(NamedTuple):
    """The patients to fit on and to score, and the split's place among the repeats."""

    train: IntArray
    test: IntArray
    repeat: int = 0
    fold: int = 0


def outer_splits(study: Study, cv: Any, n_repeats: int, seed: int) -> list[Split]:
    """Return repeated stratified folds, or else the splits of a splitter."""
    if isinstance(cv, Integral):
        _require_patients(study.labels, int(cv))
        repeats = islice(_rotating_folds(study.is_case, int(cv), seed), n_repeats)
        return [
            Split(np.flatnonzero(folds != k), np.flatnonzero(folds == k), repeat, k)
            for repeat, folds in enumerate(repeats)
            for k in range(int(cv))
        ]
    splits, repeat = [], 0
    tested: list[IntArray] = []
    for train, test in _split_with(cv, study, np.arange(len(study.patients))):
        if any(np.intersect1d(test, earlier).size for earlier in tested):
            repeat, tested = repeat + 1, []
        splits.append(Split(train, test, repeat, len(tested)))
        tested.append(test)
    return splits


def splits_among(splits: list[Split], patients: IntArray) -> list[Split]:
    """Keep only some patients in each split, and number them afresh."""
    kept = np.unique(patients)

    def among(part: IntArray) -> IntArray:
        return kept.searchsorted(part[np.isin(part, kept)])

    splits = [s._replace(train=among(s.train), test=among(s.test)) for s in splits]
    return [split for split in splits if split.test.size]


def inner_splits(study: Study, patients: IntArray, cv: Any, seed: int) -> list[Split]:
    """Split the training patients of one outer fold."""
    if isinstance(cv, Integral):
        _require_patients(study.labels[patients], int(cv), " in a training set")
        cv = StratifiedKFold(cv, shuffle=True, random_state=seed)
    return [Split(*split) for split in _split_with(cv, study, patients)]


def _rotating_folds(is_case: BoolArray, n_folds: int, seed: int) -> Iterator[IntArray]:
    """Yield each patient's fold, for one repeat after another.

    Between shuffles the cases move on by one fold at a time, so that in ``n_folds``
    repeats every case is held out exactly once with every control. Shuffling anew
    for each repeat would leave it to the seed which pairs the AUC compares.
    """
    rng = np.random.RandomState(seed)
    splitter = StratifiedKFold(n_folds, shuffle=True, random_state=rng)
    while True:
        folds = np.empty(is_case.size, dtype=np.intp)
        for k, (_, test) in enumerate(splitter.split(is_case, is_case)):
            folds[test] = k
        for shift in range(n_folds):
            yield (folds + shift * is_case) % n_folds


def _split_with(
    cv: Any, study: Study, patients: IntArray
) -> list[tuple[IntArray, IntArray]]:
    splitter, everyone = check_cv(cv), np.arange(patients.size)
    # scikit-learn's splitters warn of groups that they do not use.
    ignores_groups = hasattr(splitter, "get_metadata_routing") and not (
        splitter.get_metadata_routing().consumes("split", ["groups"])
    )
    groups = None if ignores_groups else study.patients[patients]
    splits = []
    for parts in splitter.split(everyone[:, None], study.labels[patients], groups):
        try:
            train, test = (patients[part] for part in parts)
        except IndexError:
            raise ValueError(
                f"The indices in the splits must refer to the {patients.size} "
                "patients, in order of first appearance, and not the rows of X."
            ) from None
        if np.intersect1d(train, test).size:
            raise ValueError("A split has a patient on both sides.")
        if np.unique(study.is_case[train]).size < 2:
            raise ValueError("A split leaves only one class to train on.")
        splits.append((train, test))
    if not any(np.unique(study.is_case[test]).size == 2 for _, test in splits):
        raise ValueError(
            "No split holds out patients of both classes together, so no AUC can be "
            "found under one model. Use stratified folds in place of leave-one-out."
        )
    return splits


def _require_patients(labels: np.ndarray, n_folds: int, where: str = "") -> None:
    names, counts = np.unique(labels, return_counts=True)
    if counts.min() < n_folds:
        raise ValueError(
            f"Too few patients: {names.tolist()[counts.argmin()]!r} has "
            f"{counts.min()}{where}, and {n_folds} folds need {n_folds} in each class."
        )
