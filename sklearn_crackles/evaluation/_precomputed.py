"""Measuring the sound once, ahead of the folds.

A chain of steps that learn nothing sees one recording at a time. So its rows are the
same in every fold, and sharing them leaks nothing. The store alone would spare the
sound, but checking every file and pooling every patient in every fit takes ten times
as long as the fits themselves. Each chain is therefore replaced by its finished table.
"""

import io
import pickle
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from types import FunctionType
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from .._core import Batch, check_recordings
from .._core._chains import (
    batch_for,
    recording_steps,
    returns_sound,
    row_task,
    setting,
    split_stateless,
    table_of,
    takes_sound,
)
from .._core._fingerprint import fingerprint
from .._core._introspection import is_estimator, is_stock, overrides, parts_of
from .._core._map import Task
from .._core._tables import column_names, index_of, name_columns, with_index
from .._notices import muted
from ..patients import PatientAverage


class Precomputed(BaseEstimator):
    """Stands in for a chain, and looks up the rows that have been measured."""

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer
        #: What each ColumnTransformer on the way here selects, the outermost first.
        self.columns: list[Any] = []

    def select(self, X: Any) -> Any:
        """Return the part of the whole model's input that comes to these steps."""
        return _select(X, self.columns)

    def measure(self, X: Any) -> Any:
        """Run the steps, on one recording at a time."""
        if _takes_patients(self.transformer):
            return self.transformer.transform(X)
        table = table_of(self.transformer, _batch(self.transformer, X))
        with suppress(AttributeError, ValueError):  # Images have no columns.
            name_columns(table, self.get_feature_names_out())
        return with_index(table, index_of(X))

    def hold(self, X: Any, table: Any) -> None:
        """Keep the table that the steps make of ``X``."""
        self.table_, self._names = table, column_names(table)
        self._rows = _rows(X)  # Held, so that no other object can take their ids.
        self._positions = {_row_key(row): k for k, row in enumerate(self._rows)}

    def transform(self, X: Any) -> Any:
        positions = [self._positions.get(_row_key(row), -1) for row in _rows(X)]
        if min(positions, default=-1) < 0:  # A wrapper has made other objects of them.
            return self.measure(X)
        table = take_rows(self.table_, np.array(positions))
        if hasattr(table, "iloc"):
            table = table.reset_index(drop=True)
        return with_index(name_columns(table, self._names), index_of(X))

    def fit(self, X: Any, y: Any = None) -> Self:
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return self.transformer.get_feature_names_out()

    def rejoin(self, X: Any) -> None:
        """Know the rows of the whole model's input again, in another process."""
        self.hold(self.select(X), name_columns(self.table_, self._names))

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_rows": [], "_positions": {}}

    def __sklearn_clone__(self) -> Self:
        return self


def split_chain(estimator: Any) -> tuple[Precomputed | None, Any]:
    """Return a stand-in for the chain that an estimator starts with, and the rest."""
    steps, rest = split_stateless(estimator)
    parts = parts_of(steps).values()
    may_mix_rows = any(overrides(part, "transform") for part in parts)
    if may_mix_rows or not any(map(takes_sound, parts)) or returns_sound(steps):
        return None, estimator
    return Precomputed(steps), rest


def place_stand_ins(estimator: Any) -> tuple[Any, list[Precomputed]]:
    """Put a stand-in in the place of each chain of an unfitted copy, at any depth."""
    if not is_estimator(estimator):
        return estimator, []
    stand_in, rest = split_chain(estimator)
    if stand_in is not None:
        if rest is None:
            return stand_in, [stand_in]
        estimator.steps = [(estimator.steps[0][0], stand_in), *rest.steps]
        return estimator, [stand_in]
    stand_ins = []
    for name, part, columns in _parts_given_x(estimator):
        new, own = place_stand_ins(part)
        if new is not part:
            estimator.set_params(**{name: new})
        for stand_in in own:
            stand_in.columns[:0] = columns
        stand_ins += own
    return estimator, stand_ins


def prefetch(estimators: Sequence[Any], X: Any, progress: str | None) -> None:
    """Do all that any candidate will ask of the recordings, reading each file once."""
    plans: dict[Hashable, tuple[Batch, list[Task]]] = {}
    with muted():  # Measuring gives these warnings again.
        for estimator in estimators:
            for batch, tasks in _work_of(estimator, X):
                recordings = *batch.names, *map(_cell_key, batch.items), batch.folder
                plans.setdefault(recordings, (batch, []))[1].extend(tasks)
    for batch, tasks in plans.values():
        replace(batch, progress=progress or batch.progress).prefetch(tasks)


def fill_tables(stand_ins: Iterable[Precomputed], X: Any) -> None:
    """Give each stand-in the table of its chain. Equal chains share one."""
    tables: dict[bytes, Any] = {}
    for stand_in in stand_ins:
        key, own = _settings_key(stand_in), stand_in.select(X)
        if key not in tables:
            tables[key] = stand_in.measure(own)
        stand_in.hold(own, tables[key])


def _work_of(estimator: Any, X: Any) -> Iterator[tuple[Batch, list[Task]]]:
    """Yield the recordings and the tasks of each part that takes sound."""
    if isinstance(estimator, PatientAverage):
        tasks = estimator._tasks()
        yield estimator._flatten(X)[0], tasks
    elif is_estimator(estimator):
        stand_in, _ = split_chain(estimator)
        if stand_in is not None and not _takes_patients(chain := stand_in.transformer):
            yield _batch(chain, X), [row_task(chain), fingerprint]
            return
        for _, part, columns in _parts_given_x(estimator):
            if any(map(takes_sound, parts_of(part).values())):
                yield from _work_of(part, _select(X, columns))


def _takes_patients(chain: Any) -> bool:
    return any(isinstance(part, PatientAverage) for part in parts_of(chain).values())


def _batch(chain: Any, X: Any) -> Batch:
    for step in recording_steps(chain):
        step._check_parameters()
    return batch_for(chain, check_recordings(X, setting("sample_rate", chain)))


def _select(X: Any, selections: list[Any]) -> Any:
    """Take the columns that some nested ColumnTransformers would."""
    for columns in selections:
        X = X if hasattr(X, "shape") else np.asarray(X, dtype=object)
        X = _safe_indexing(X, columns(X) if callable(columns) else columns, axis=1)
    return X


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Select rows, keeping the names of the columns."""
    taken = X[rows] if isinstance(X, np.ndarray) else _safe_indexing(X, rows)
    return name_columns(taken, column_names(X))


def _parts_given_x(estimator: Any) -> Iterator[tuple[str, Any, list[Any]]]:
    """Yield the parts that get ``X`` or some columns of it, and that we may change."""
    from sklearn.compose import ColumnTransformer

    if not is_stock(type(estimator)) or isinstance(estimator, FrozenEstimator):
        return
    if isinstance(estimator, Pipeline):
        name, first = estimator.steps[0]
        yield name, first, []
    elif isinstance(estimator, ColumnTransformer):
        for name, part, columns in estimator.transformers:
            yield name, part, [columns]
    else:
        own = {k: part for k, part in estimator.get_params().items() if "__" not in k}
        if not any(name.startswith("param_") for name in own):  # A search needs names.
            yield from ((name, part, []) for name, part in own.items())


def _rows(X: Any) -> list[tuple[Any, ...]]:
    """Return the cells of each row. Rows of numbers have no identity, so give none."""
    if isinstance(X, Sequence):
        return [(cell,) for cell in X]
    cells = np.asarray(X)
    if cells.dtype.kind not in "OU":
        return []
    return list(map(tuple, cells.reshape(len(cells), -1)))


def _row_key(row: tuple[Any, ...]) -> Hashable:
    return tuple(map(_cell_key, row))


def _cell_key(cell: Any) -> Hashable:
    """Know text and gaps by their value, and any other cell as the same object."""
    return str(cell) if isinstance(cell, str | float) else id(cell)


def _settings_key(stand_in: Precomputed) -> bytes:
    """Return what is equal between chains that make the same table."""
    stream = io.BytesIO()
    _FunctionsByIdentity(stream).dump((stand_in.transformer, stand_in.columns))
    return stream.getvalue()


class _FunctionsByIdentity(pickle.Pickler):
    """Lambdas cannot be pickled, but ``clone`` keeps them the same objects."""

    def persistent_id(self, obj: Any) -> int | None:
        return id(obj) if isinstance(obj, FunctionType | type) else None
