"""Measuring the sound once, ahead of the folds.

A head is a run of steps that turns ``X`` into a table and learns nothing. It sees one
recording at a time, so its rows are the same in every fold, and sharing them leaks
nothing. The row cache alone would spare the sound, but checking every file and pooling
every patient in every fit takes ten times as long as the fits themselves.
"""

import io
import pickle
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from types import FunctionType
from typing import Any, Self

import joblib
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from .._core import check_recordings, name_of
from .._core._index import index_of, with_index
from .._core._names import column_names, name_columns
from .._core._origin import is_estimator, is_stock, overrides, parts_of
from .._core._stateless import (
    recording_steps,
    returns_sound,
    split_stateless,
    takes_sound,
)
from .._core._table import keeping_rows, table_of
from ..patients import PatientAverage


class Head(BaseEstimator):
    """Stands in for such steps, and looks up the rows that have been measured."""

    def __init__(self, transformer: Any) -> None:
        self.transformer = transformer
        #: What each ColumnTransformer on the way here selects, the outermost first.
        self.columns: list[Any] = []

    def select(self, X: Any) -> Any:
        """Return the part of the whole model's input that comes to these steps."""
        for columns in self.columns:
            X = X if hasattr(X, "shape") else np.asarray(X, dtype=object)
            X = _safe_indexing(X, columns(X) if callable(columns) else columns, axis=1)
        return X

    def chains(self) -> list[Any]:
        """List what the steps run on each single recording."""
        parts = parts_of(self.transformer).values()
        inner = [part.transformer for part in parts if isinstance(part, PatientAverage)]
        return inner or [self.transformer]

    def measure(self, X: Any) -> Any:
        """Run the steps, on one recording at a time."""
        if self.chains()[0] is not self.transformer:
            return self.transformer.transform(X)
        steps = recording_steps(self.transformer)
        items = check_recordings(X, steps[0].sample_rate)
        names = [name_of(item, position) for position, item in enumerate(items)]
        n_jobs = next(filter(None, (step.n_jobs for step in steps)), None)
        progress = "Measuring" if any(step.verbose for step in steps) else None
        table = table_of(self.transformer, items, names, n_jobs, progress)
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


def split_head(estimator: Any) -> tuple[Head | None, Any]:
    """Return the head that an estimator starts with, if any, and the rest of it."""
    steps, rest = split_stateless(estimator)
    parts = parts_of(steps).values()
    may_mix_rows = any(overrides(part, "transform") for part in parts)
    if may_mix_rows or not any(map(takes_sound, parts)) or returns_sound(steps):
        return None, estimator
    return Head(steps), rest


def place_heads(estimator: Any) -> tuple[Any, list[Head]]:
    """Put a Head in the place of each head of an unfitted copy, at any depth."""
    if not is_estimator(estimator):
        return estimator, []
    head, rest = split_head(estimator)
    if head is not None:
        if rest is None:
            return head, [head]
        estimator.steps = [(estimator.steps[0][0], head), *rest.steps]
        return estimator, [head]
    heads = []
    for name, part, columns in _parts_given_x(estimator):
        new, own = place_heads(part)
        if new is not part:
            estimator.set_params(**{name: new})
        for head in own:
            head.columns[:0] = columns
        heads += own
    return estimator, heads


def run_heads(
    candidates: Sequence[list[Head]],
    X: Any,
    rows: dict[Any, Any],
    n_jobs: int | None = None,
    progress: str | None = None,
) -> None:
    """Give each candidate's heads their tables, and fill ``rows`` on the way.

    Heads in the same place of the model run together, so each file is read once.
    """
    tables: dict[bytes, Any] = {}
    for place in zip_longest(*candidates):
        rivals = [head for head in place if head is not None]
        chains = [chain for head in rivals for chain in head.chains()]
        for step in (step for chain in chains for step in recording_steps(chain)):
            step._check_parameters()
        with (
            keeping_rows(rows, chains, progress),
            joblib.parallel_config(n_jobs=n_jobs),
        ):
            for head in rivals:
                key, own = _settings_key(head), head.select(X)
                if key not in tables:
                    tables[key] = head.measure(own)
                head.hold(own, tables[key])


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
    """Return the cells of each row. An array of samples has none to know again."""
    if isinstance(X, Sequence):
        return [(cell,) for cell in X]
    cells = np.asarray(X)
    if cells.dtype.kind not in "OU":
        return []
    return list(map(tuple, cells.reshape(len(cells), -1)))


def _row_key(row: tuple[Any, ...]) -> Hashable:
    """Know text and gaps by their value, and any other cell as the same object."""
    return tuple(
        str(cell) if isinstance(cell, str | float) else id(cell) for cell in row
    )


def _settings_key(head: Head) -> bytes:
    """Return what is equal between heads that make the same table."""
    stream = io.BytesIO()
    _FunctionsByIdentity(stream).dump((head.transformer, head.columns))
    return stream.getvalue()


class _FunctionsByIdentity(pickle.Pickler):
    """Lambdas cannot be pickled, but ``clone`` keeps them the same objects."""

    def persistent_id(self, obj: Any) -> int | None:
        return id(obj) if isinstance(obj, FunctionType | type) else None
