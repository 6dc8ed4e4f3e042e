"""Carrying the labels of rows and columns through steps that return no DataFrame.

scikit-learn labels a step's DataFrame with the index of that step's input, and a
ColumnTransformer or a union then joins on it. Sound and images have no index of their
own, so they carry the index of ``X``. Otherwise rows would join the wrong patients.

A Pipeline hands a plain array to the next step without its column names. The names are
therefore noted beside the array for as long as it lives. A copy or a slice has none.
"""

import functools
import weakref
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from ..recording import RecordingSet

Table = TypeVar("Table")

_names: dict[int, list[str]] = {}


def name_columns(table: Table, names: Iterable[str] | None) -> Table:
    """Note the names of an array's columns, if there are any, and return the array."""
    if names is not None and isinstance(table, np.ndarray):
        _names[id(table)] = list(names)
        weakref.finalize(table, _names.pop, id(table), None)
    return table


def column_names(table: Any) -> list[str] | None:
    """Return the names of a DataFrame's columns, or those noted for an array."""
    if hasattr(table, "columns"):
        return [str(name) for name in table.columns]
    return _names.get(id(table))


class _IndexedArray(np.ndarray):
    """Images and the index of their rows. Whatever is made from them has none."""

    _index: Any = None

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return with_index, (np.asarray(self), self._index)


def index_of(X: Any) -> Any:
    """Return the pandas index that the rows of ``X`` have or carry, if any."""
    if isinstance(X, RecordingSet | _IndexedArray):
        return X._index
    return X.index if hasattr(X, "iloc") else None


def with_index(output: Any, index: Any) -> Any:
    """Put an index on a step's new output. A plain table stays as it is."""
    if index is None:
        return output
    if isinstance(output, np.ndarray) and output.ndim > 2:
        output = output.view(_IndexedArray)
    if isinstance(output, RecordingSet | _IndexedArray):
        output._index = index
    elif hasattr(output, "iloc") and len(output) == len(index):
        output.index = index
    return output


def keeping_index(transform: Callable[..., Any]) -> Any:
    """Make a method give its output the index of its ``X``."""

    @functools.wraps(transform)
    def wrapped(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        return with_index(transform(self, X, *args, **kwargs), index_of(X))

    return wrapped


class KeepsIndex:
    """Mixin whose ``transform`` keeps the index. It goes before TransformerMixin."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        # After scikit-learn's wrapper for set_output, so as to be outside it.
        super().__init_subclass__(**kwargs)
        for name in ("transform", "fit_transform"):
            if name in vars(cls):
                setattr(cls, name, keeping_index(vars(cls)[name]))
