"""Who the rows of ``X`` are, and which label is the disease."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base._input import is_item
from .._base._stateless import recording_steps
from .._labels import as_column, disease_label, patient_labels, rows_of_patients
from .._typing import BoolArray, IntArray
from ..patients import PatientAverage


@dataclass
class Study:
    """The patients of ``X``, numbered in order of first appearance."""

    patients: np.ndarray
    labels: np.ndarray
    patient_of_row: IntArray
    pos_label: Any

    @classmethod
    def of(
        cls, estimator: Any, X: Any, y: ArrayLike, groups: Any, pos_label: Any
    ) -> "Study":
        """Check the labels and find the patients, as the estimator sees them."""
        labels = as_column("y", y, len(X))
        identifiers = _identifiers(estimator, X, groups)
        rows = rows_of_patients(identifiers)
        numbers = np.empty(len(X), dtype=np.intp)
        for number, own in enumerate(rows.values()):
            numbers[own] = number
        disease = _disease(estimator, labels, pos_label)
        first_rows = [own[0] for own in rows.values()]
        return cls(
            identifiers[first_rows], patient_labels(labels, rows), numbers, disease
        )

    @property
    def is_case(self) -> BoolArray:
        """Which patients have the disease."""
        return self.labels == self.pos_label

    def rows_of(self, patients: IntArray, among: BoolArray) -> IntArray:
        """Return those rows of some patients that a mask allows."""
        is_chosen = np.zeros(len(self.patients), dtype=bool)
        is_chosen[patients] = True
        return np.flatnonzero(is_chosen[self.patient_of_row] & among)

    def label_for(self, is_called: BoolArray) -> np.ndarray:
        """Turn decisions for or against the disease into labels."""
        other_and_disease = self.labels[[self.is_case.argmin(), self.is_case.argmax()]]
        return other_and_disease[is_called.astype(np.intp)]


def disease_parameters(estimator: Any) -> dict[str, Any]:
    """Return the ``pos_label`` of each of this package's classifiers, by full name."""
    return {
        f"{prefix}pos_label": part.pos_label
        for prefix, part in _parts(estimator).items()
        if hasattr(part, "pos_label")
        and any(
            k.__module__.startswith("sklearn_crackles.") for k in type(part).__mro__
        )
    }


def _parts(estimator: Any) -> dict[str, Any]:
    """Map the parameter prefix of each nested estimator to it."""
    nested = estimator.get_params(deep=True)
    return {"": estimator} | {f"{name}__": part for name, part in nested.items()}


def _identifiers(estimator: Any, X: Any, groups: ArrayLike | None) -> np.ndarray:
    if groups is not None:
        return as_column("groups", groups, len(X))
    averages = any(isinstance(p, PatientAverage) for p in _parts(estimator).values())
    is_table = hasattr(X, "columns")
    has_sound = recording_steps(estimator) or (not is_table and any(map(is_item, X)))
    if has_sound and not averages:
        raise ValueError(
            "The rows of X are recordings, so groups must name the patient of each; "
            "otherwise a patient could count twice, or be on both sides of a split."
        )
    for column in np.asarray(X).T if is_table else [X]:
        if all(hasattr(cell, "patient") for cell in column):
            return np.array([cell.patient for cell in column])
    return np.arange(len(X))


def _disease(estimator: Any, labels: np.ndarray, pos_label: Any) -> Any:
    classes = np.unique(labels)
    if classes.size != 2:
        raise ValueError(f"y must hold two classes; got {classes.tolist()}.")
    own = disease_parameters(estimator).values()
    stated = {label for label in [pos_label, *own] if label is not None}
    if len(stated) > 1:
        raise ValueError(f"pos_label and the classifier's disagree: {stated}.")
    disease = disease_label(classes, next(iter(stated), None))
    if disease is None:
        raise ValueError(
            f"Say with pos_label which of {classes.tolist()} is the disease."
        )
    return disease
