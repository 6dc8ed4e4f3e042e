"""One row for each patient, so that no split can put a patient on both sides."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core._input import as_rows, check_not_a_table, is_item, is_patient
from .._labels import as_column, patient_labels, rows_of_patients
from .._notices import warn
from .._typing import Signals


class _Patient(list[Any]):
    """The recordings of one patient, with ``patient`` and their ``sites``."""

    sites: list[Any] | None = None  # Release 0.1.0 stored none.

    def __init__(
        self, recordings: Iterable[Any], patient: Any, sites: list[Any] | None = None
    ) -> None:
        super().__init__(recordings)
        self.patient = patient
        self.sites = sites


class Position(str):
    """Names a row, such as ``X[3]``, that does not say whose recordings it holds."""


def group_by_patient(
    X: Signals, y: ArrayLike | None, patient: ArrayLike, site: ArrayLike | None = None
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
    site : array-like of shape (n_recordings,), default=None
        Where on the chest each was made, for ``PatientAverage(sites=...)``.

    Returns
    -------
    patients : list of list
        The recordings of each patient. Each list has the identifier as ``patient``,
        and the site of each recording, or None, as ``sites``.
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
    if site is not None:
        site = as_column("site", np.asarray(site, object), len(sounds), complete=False)
    patients: list[list[Any]] = [
        _Patient(
            (sounds[row] for row in own),
            identifier,
            None if site is None else site[own].tolist(),
        )
        for identifier, own in rows.items()
    ]
    if y is None:
        return patients, None
    return patients, patient_labels(as_column("y", y, len(sounds)), rows)


def as_patients(X: Any) -> list[_Patient]:
    """Return the recordings in each row of ``X``, unchecked."""
    is_table = hasattr(X, "columns") or (isinstance(X, np.ndarray) and X.ndim == 2)
    cells = np.asarray(X if is_table else ())
    # A table of numbers, in contrast, has the samples of one sound in each row.
    if cells.dtype.kind in "OU" and any(map(_is_sound, cells.flat)):
        if cells.shape[1] > 1:
            columns = getattr(X, "columns", range(cells.shape[1]))
            index = getattr(
                X, "index", [Position(f"X[{k}]") for k in range(len(cells))]
            )
            rows = zip(cells, index, strict=True)
            return [_join_cells(row, who, columns) for row, who in rows]
        X = list(cells[:, 0])
    patients = [
        _as_patient(row, Position(f"X[{k}]")) for k, row in enumerate(as_rows(X))
    ]
    check_not_a_table(X)
    return patients


def _as_patient(row: Any, position: str) -> _Patient:
    if is_item(row):
        raise ValueError(
            f"{position} is one recording where a patient's recordings belong. Make "
            "the rows with group_by_patient."
        )
    if isinstance(row, _Patient) and row:
        return row
    if isinstance(row, list | tuple) and any(map(is_item, row)):
        return _Patient((cell for cell in row if not _is_missing(cell)), position)
    # A row of plain numbers is the only sound of its patient.
    return _Patient(row if is_patient(row) else [row], position)


def _join_cells(cells: np.ndarray, who: Any, columns: Iterable[Any]) -> _Patient:
    """Gather a row of a table. A cell holds one recording, several or none."""
    recordings: list[Any] = []
    sites: list[Any] = []
    for cell, column in zip(cells, columns, strict=True):
        if _is_missing(cell):
            continue
        if not _is_sound(cell):
            raise ValueError(
                f"Column {column!r} of X holds {cell!r}, which is no recording. Give "
                "PatientAverage only the columns of sound, as a ColumnTransformer can."
            )
        own = list(cell) if is_patient(cell) else [cell]
        recordings += own
        sites += getattr(cell, "sites", None) or [column] * len(own)
    return _Patient(recordings, who, sites)


def keep_sites(patients: list[_Patient], sites: Sequence[Any]) -> list[_Patient]:
    wanted, seen, kept = {site_key(site) for site in sites}, set(), []
    for patient in patients:
        if patient.sites is None or len(patient.sites) != len(patient):
            raise ValueError(
                f"sites is set, but the sites of patient {patient.patient} are not "
                "known. Give group_by_patient the site of each recording."
            )
        keys = [site_key(site) for site in patient.sites]
        seen.update(keys)
        own = compress(patient, [key in wanted for key in keys])
        kept.append(_Patient(own, patient.patient))
    if absent := sorted(wanted - seen):
        message = f"No recording is at the sites {absent}; there are {sorted(seen)}."
        if not wanted & seen:
            raise ValueError(message)
        warn(message)
    return kept


def site_key(site: Any) -> str:
    """Make 1, 1.0 and "1" the same site, as tables may turn one into another."""
    return str(site).strip().casefold().removesuffix(".0")


def _is_sound(cell: Any) -> bool:
    return is_item(cell) or isinstance(cell, Sequence) or np.ndim(cell) > 0


def _is_missing(cell: Any) -> bool:
    import pandas as pd

    if isinstance(cell, str | list | tuple):
        return not cell
    return not _is_sound(cell) and bool(pd.isna(cell))
