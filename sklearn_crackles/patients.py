"""One row for each patient, so that no split can put a patient on both sides."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ._base import Item, check_recordings, map_recordings, name_of
from ._base._input import as_rows, is_item, is_patient
from ._base._stateless import (
    learns_nothing,
    recording_steps,
    returns_sound,
    split_stateless,
)
from ._base._step import note_width
from ._labels import as_column, patient_labels, rows_of_patients
from ._typing import FloatArray, Signals
from ._validation import check_n_jobs, check_number
from .detection import AdaptiveDetector
from .recording import Recording

__all__ = ["PatientAverage", "group_by_patient"]


class _Patient(list[Any]):
    """The recordings of one patient, with the identifier in ``patient``."""

    def __init__(self, recordings: Iterable[Any], patient: Any) -> None:
        super().__init__(recordings)
        self.patient = patient


def group_by_patient(
    X: Signals, y: ArrayLike | None, patient: ArrayLike
) -> tuple[list[list[Any]], Any]:
    """Gather recordings into one row for each patient, in order of first appearance.

    Parameters
    ----------
    X : sequence of Recording, path or 1-D array, or 2-D array-like
        The sounds. Files are not read.
    y : array-like of shape (n_recordings,) or None
        The label of each recording. A patient must have only one.
    patient : array-like of shape (n_recordings,)
        Who each recording is of.

    Returns
    -------
    patients : list of list
        The recordings of each patient. Each list has the identifier as ``patient``.
    labels : ndarray of shape (n_patients,) or None
        The label of each patient.

    Examples
    --------
    >>> from sklearn_crackles import group_by_patient
    >>> patients, labels = group_by_patient(
    ...     ["a1.wav", "b1.wav", "a2.wav"], [1, 0, 1], ["a", "b", "a"]
    ... )
    >>> patients, labels, patients[1].patient
    ([['a1.wav', 'a2.wav'], ['b1.wav']], array([1, 0]), 'b')
    """
    sounds = as_rows(X)
    rows = rows_of_patients(as_column("patient", patient, len(sounds)))
    patients: list[list[Any]] = [
        _Patient((sounds[row] for row in own), identifier)
        for identifier, own in rows.items()
    ]
    if y is None:
        return patients, None
    return patients, patient_labels(as_column("y", y, len(sounds)), rows)


class PatientAverage(TransformerMixin, BaseEstimator):
    """Average a transformer's columns over each patient's recordings, skipping NaN.

    A row of ``X`` is a patient: a sequence of recordings, as ``group_by_patient``
    makes them. Steps that learn nothing see one recording at a time, so memory does
    not grow with the number of files.

    Parameters
    ----------
    transformer : transformer, default=None
        Turns recordings into a table. None means ``AdaptiveDetector()``.
    sample_rate : float, default=None
        Rate of bare arrays, in hertz. None leaves it to the transformer's first step.
    n_jobs : int, default=None
        Recordings to process at once. None leaves it to the transformer's steps.
    verbose : bool or int, default=False
        Whether to show a progress bar.

    Attributes
    ----------
    transformer_ : transformer
        The fitted copy of ``transformer``.

    Examples
    --------
    >>> from sklearn_crackles import PatientAverage, group_by_patient
    >>> from sklearn_crackles.datasets import make_ipf_cohort
    >>> cohort = make_ipf_cohort(4, n_sites=2, random_state=0)
    >>> patients, labels = group_by_patient(cohort.data, cohort.target, cohort.patient)
    >>> PatientAverage().fit_transform(patients).shape
    (4, 1)
    """

    _per_patient = True

    def __init__(
        self,
        transformer: Any = None,
        *,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        verbose: int = False,
    ) -> None:
        self.transformer = transformer
        self.sample_rate = sample_rate
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Fit the transformer on all the recordings, if it learns anything.

        Parameters
        ----------
        X : sequence of sequences of recordings
            The patients.
        y : array-like of shape (n_patients,), default=None
            Their labels; each recording gets that of its patient.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        transformer = clone(self._checked_transformer())
        items, names, counts = self._flatten(X)
        head, tail = split_stateless(transformer)
        if tail is not None:
            labels = None if y is None else np.repeat(np.asarray(y), counts, axis=0)
            tail.fit(self._run_head(head, items, names), labels)
        self.transformer_ = transformer
        note_width(self, X)
        return self

    def transform(self, X: Any) -> FloatArray:
        """Return the mean row of each patient.

        Parameters
        ----------
        X : sequence of sequences of recordings
            The patients.

        Returns
        -------
        ndarray of shape (n_patients, n_columns)
            NaN only where all of a patient's recordings gave NaN.
        """
        head, tail = split_stateless(self._fitted_transformer())
        items, names, counts = self._flatten(X)
        table = self._run_head(head, items, names)
        if tail is not None:
            table = tail.transform(table)
        values = np.asarray(table, dtype=np.float64)
        first = np.cumsum(counts) - counts
        known = ~np.isnan(values)
        totals = np.add.reduceat(np.where(known, values, 0), first)
        with np.errstate(invalid="ignore"):
            return totals / np.add.reduceat(known, first, dtype=np.intp)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the transformer's column names; ``input_features`` is ignored."""
        return self._fitted_transformer().get_feature_names_out()

    def _checked_transformer(self) -> Any:
        check_number("sample_rate", self.sample_rate, optional=True)
        check_n_jobs(self.n_jobs)
        transformer = (
            AdaptiveDetector() if self.transformer is None else self.transformer
        )
        if not hasattr(transformer, "transform") or returns_sound(transformer):
            raise ValueError(
                "transformer must turn recordings into a table, as a detector or a "
                f"FeatureExtractor does; got {transformer!r}."
            )
        for step in recording_steps(transformer):
            step._check_parameters()
        return transformer

    def _fitted_transformer(self) -> Any:
        transformer = self._checked_transformer()
        if learns_nothing(transformer):
            return transformer
        check_is_fitted(self)
        return self.transformer_

    def _setting(self, name: str) -> Any:
        """Return this estimator's value of a parameter, or else its steps'."""
        owners = [self, *recording_steps(self.transformer)]
        return next(filter(None, (getattr(owner, name) for owner in owners)), None)

    def _flatten(self, X: Any) -> tuple[list[Item], list[str], list[int]]:
        """Return all recordings, their names, and how many each patient has."""
        items, names, counts = [], [], []
        sample_rate = self._setting("sample_rate")
        for position, row in enumerate(as_rows(X)):
            if is_item(row):
                raise ValueError(
                    f"X[{position}] is one recording where a patient's recordings "
                    "belong. Make the rows with group_by_patient."
                )
            who = f"patient {getattr(row, 'patient', f'X[{position}]')}"
            try:
                # A row of plain numbers is the only sound of its patient.
                own = check_recordings(row if is_patient(row) else [row], sample_rate)
            except ValueError as error:
                raise ValueError(f"{who}, {error}") from None
            items += own
            names += [f"{who}, {name_of(item, k)}" for k, item in enumerate(own)]
            counts.append(len(own))
        return items, names, counts

    def _run_head(self, head: Any, items: list[Item], names: list[str]) -> Any:
        if head is None:
            return items
        threads = all(step._prefer == "threads" for step in recording_steps(head))
        rows = map_recordings(
            partial(_transform_one, head),
            items,
            n_jobs=self._setting("n_jobs"),
            prefer="threads" if threads else "processes",
            progress=type(self).__name__ if self._setting("verbose") else None,
            names=names,
        )
        if hasattr(rows[0], "iloc"):
            import pandas as pd

            return pd.concat(rows, ignore_index=True)
        return np.concatenate(rows)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = not learns_nothing(self.transformer)
        return tags


def _transform_one(transformer: Any, recording: Recording) -> Any:
    return transformer.transform([recording])
