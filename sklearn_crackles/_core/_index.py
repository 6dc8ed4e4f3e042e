"""Carrying the pandas index of ``X`` through steps that return no table.

scikit-learn labels a step's DataFrame with the index of that step's input, and a
ColumnTransformer or a union then joins on it. Sound and images have no index of their
own, so after them rows would be joined to the wrong patients.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..recording import RecordingSet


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
