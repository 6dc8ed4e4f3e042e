"""Pooling the measures of each patient's recordings."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._core import Batch, KeepsIndex, check_recordings, name_of
from .._core._chains import (
    batch_for,
    learns_nothing,
    recording_steps,
    returns_sound,
    row_task,
    setting,
    split_stateless,
    table_of,
)
from .._core._fingerprint import fingerprint, remember
from .._core._introspection import parts_of
from .._core._map import Task
from .._core._steps import note_width
from .._core._store import holding
from .._core._tables import name_columns
from .._labels import as_column
from .._notices import muted, warn
from .._typing import FloatArray
from .._validation import check_n_jobs, check_number, check_option
from ..detection import AdaptiveDetector
from ..detection._learned._fitting import warn_of_no_groups
from ._cross_fit import adapts, apply_adapting, evidence_tasks, fit_adapting
from ._rows import Position, as_patients, keep_sites

_POOLINGS = ("mean", "median", "max")


class PatientAverage(KeepsIndex, TransformerMixin, BaseEstimator):
    """Pool a transformer's columns over each patient's recordings, skipping NaN.

    A row of ``X`` is a patient: a sequence of recordings, as ``group_by_patient``
    makes them. ``X`` may also be a table with a column of such sequences, or with a
    column of recordings for each site, in which empty cells are skipped. Steps that
    learn nothing see one recording at a time, so memory does not grow with the number
    of files. If the transformer holds an ``AdaptiveDetector`` with ``adaptation``,
    ``fit_transform`` measures each patient with a detector that was fitted to other
    patients.

    Parameters
    ----------
    transformer : transformer, default=None
        Turns recordings into a table. None means ``AdaptiveDetector()``.
    pooling : {"mean", "median", "max"}, default="mean"
        How each column is pooled.
    sites : sequence, default=None
        The sites to keep, as given to ``group_by_patient`` or as the columns of a
        table are named; case is ignored. A patient with none of them gets NaN, with a
        warning. None keeps all.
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
    training_audio_ : list
        Fingerprints of the recordings, by which ``external_validate`` recognises a
        recording that was used in training. They hold neither sound nor names.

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
    __metadata_request__fit = {"groups": True}  # noqa: RUF012
    #: For each step with pretrained weights, by prefix, the weights that fit found.
    _pins: Mapping[str, Any] = MappingProxyType({})

    def __init__(
        self,
        transformer: Any = None,
        *,
        pooling: str = "mean",
        sites: Sequence[Any] | None = None,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        verbose: int = False,
    ) -> None:
        self.transformer = transformer
        self.pooling = pooling
        self.sites = sites
        self.sample_rate = sample_rate
        self.n_jobs = n_jobs
        self.verbose = verbose

    def fit(
        self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> Self:
        """Fit the transformer on all the recordings, if it learns anything.

        Parameters
        ----------
        X : sequence of sequences of recordings
            The patients.
        y : array-like of shape (n_patients,), default=None
            Their labels; each recording gets that of its patient.
        groups : array-like of shape (n_patients,), default=None
            The patient of each row, if the rows are visits. A detector that adapts then
            never measures one visit of a patient after learning from another.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._pins = _find_pins(self.transformer)
        self._fit(X, y, groups, cross_fit=False)
        return self

    def fit_transform(
        self, X: Any, y: ArrayLike | None = None, groups: ArrayLike | None = None
    ) -> FloatArray:
        """Fit, and return the pooled row of each patient.

        An adapting detector measures each patient with a fit that did not see them, so
        the result then differs from that of ``fit(X, y).transform(X)``.

        Parameters
        ----------
        X : sequence of sequences of recordings
            The patients.
        y : array-like of shape (n_patients,), default=None
            Their labels.
        groups : array-like of shape (n_patients,), default=None
            The patient of each row, as in :meth:`fit`.

        Returns
        -------
        ndarray of shape (n_patients, n_columns)
            As from :meth:`transform`.
        """
        self._pins = _find_pins(self.transformer)
        with holding():
            with muted():  # Fitting gives these warnings again.
                tasks, batch = self._tasks(), self._flatten(X)[0]
            batch.prefetch(tasks)
            if not adapts(self.transformer):
                return self.fit(X, y).transform(X)
            return self._pool(*self._fit(X, y, groups, cross_fit=True))

    def _tasks(self) -> list[Task]:
        """List all that a fit asks of each recording, so that it is read only once."""
        chain, rest = split_stateless(self._checked_transformer())
        tasks = evidence_tasks(rest) if chain is None else [row_task(chain)]
        return [*tasks, fingerprint]

    def _fit(
        self, X: Any, y: Any, groups: Any, *, cross_fit: bool
    ) -> tuple[Any, list[int]]:
        """Fit; return any cross-fitted table, and each patient's number of its rows."""
        transformer, table = self._pinned_copy(self._checked_transformer()), None
        batch, counts, who = self._flatten(X)
        chain, rest = split_stateless(transformer)
        if adapts(rest):
            if y is not None:
                y = np.repeat(as_column("y", y, len(counts)), counts)
            if groups is not None:
                who = list(as_column("groups", groups, len(counts)))
            elif cross_fit and any(isinstance(one, Position) for one in who):
                warn_of_no_groups(type(self).__name__)
            groups = np.repeat(list(map(str, who)), counts)
            table = fit_adapting(rest, batch, y, groups, cross_fit=cross_fit)
        elif rest is not None:
            labels = None if y is None else np.repeat(np.asarray(y), counts, axis=0)
            rest.fit(_run_chain(chain, batch), labels)
        self.transformer_ = transformer
        self.training_audio_ = remember(batch)
        note_width(self, X)
        return table, counts

    def transform(self, X: Any) -> FloatArray:
        """Return the pooled row of each patient.

        Parameters
        ----------
        X : sequence of sequences of recordings
            The patients.

        Returns
        -------
        ndarray of shape (n_patients, n_columns)
            NaN only where all of a patient's recordings gave NaN.
        """
        chain, rest = split_stateless(self._fitted_transformer())
        batch, counts, _ = self._flatten(X)
        if adapts(rest):
            return self._pool(apply_adapting(rest, batch), counts)
        table = _run_chain(chain, batch)
        return self._pool(table if rest is None else rest.transform(table), counts)

    def _pool(self, table: Any, counts: list[int]) -> FloatArray:
        if n_empty := counts.count(0):
            warn(
                f"{n_empty} of {len(counts)} patients have no recording"
                f"{'' if self.sites is None else ' at the chosen sites'}, and get NaN."
            )
        values = np.asarray(table, dtype=np.float64)
        pooled = np.full((len(counts), values.shape[1]), np.nan)
        for row, own in zip(pooled, np.split(values, np.cumsum(counts)), strict=False):
            if np.isnan(own).any():
                known = np.ma.masked_array(own, np.isnan(own))
                row[:] = getattr(np.ma, self.pooling)(known, axis=0).filled(np.nan)
            elif len(own):  # The same, but many times quicker.
                row[:] = getattr(np, self.pooling)(own, axis=0)
        return name_columns(pooled, self._names_if_any())

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the transformer's column names; ``input_features`` is ignored."""
        return self._fitted_transformer().get_feature_names_out()

    def _names_if_any(self) -> np.ndarray | None:
        try:
            return self.get_feature_names_out()
        except (AttributeError, ValueError):  # A step of the user's may have none.
            return None

    def _checked_transformer(self) -> Any:
        check_option("pooling", self.pooling, _POOLINGS)
        if self.sites is not None and (np.ndim(self.sites) != 1 or not len(self.sites)):
            raise ValueError(f"sites must be a list of sites; got {self.sites!r}.")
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
        if self._pins:
            transformer = self._pinned_copy(transformer)
        for step in recording_steps(transformer):
            step._check_parameters()
        return transformer

    def _pinned_copy(self, transformer: Any) -> Any:
        """Return an unfitted copy that uses the pretrained weights which fit found."""
        copy = clone(transformer)
        for prefix, step in parts_of(copy).items():
            vars(step).update(self._pins.get(prefix, {}))
        return copy

    def _fitted_transformer(self) -> Any:
        transformer = self._checked_transformer()
        if learns_nothing(transformer):
            return transformer
        check_is_fitted(self)
        return self.transformer_

    def _flatten(self, X: Any) -> tuple[Batch, list[int], list[Any]]:
        """Return all recordings, how many each row has, and whose the rows are."""
        items, names, counts = [], [], []
        sample_rate = setting("sample_rate", self.transformer, self)
        patients = as_patients(X)
        if self.sites is not None:
            patients = keep_sites(patients, self.sites)
        if not any(patients):
            raise ValueError("X is empty: no patient has a recording.")
        for patient in patients:
            who = f"patient {patient.patient}"
            try:
                own = check_recordings(patient, sample_rate) if patient else []
            except ValueError as error:
                raise ValueError(f"{who}, {error}") from None
            items += own
            names += [f"{who}, {name_of(item, k)}" for k, item in enumerate(own)]
            counts.append(len(own))
        batch = batch_for(self._checked_transformer(), items, names, self)
        return batch, counts, [patient.patient for patient in patients]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.requires_fit = not learns_nothing(self.transformer)
        return tags


def _find_pins(transformer: Any) -> dict[str, Any]:
    """Look up the pretrained weights of the steps, which may never be fitted."""
    parts = parts_of(clone(transformer, safe=False)).items()
    return {
        prefix: step._pin() for prefix, step in parts if hasattr(type(step), "_pin")
    }


def _run_chain(chain: Any, batch: Batch) -> Any:
    return batch.items if chain is None else table_of(chain, batch)
