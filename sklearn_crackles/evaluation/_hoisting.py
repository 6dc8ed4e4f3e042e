"""Running the steps that learn nothing once, ahead of all folds.

Those steps see one recording at a time, so their table is the same in every fold,
and sharing it leaks nothing.
"""

import io
import pickle
from collections.abc import Callable
from types import FunctionType
from typing import Any, NamedTuple, Self

import joblib
import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from .._base._names import column_names, name_columns
from .._base._stateless import returns_sound, split_stateless

# Classifiers that fit their ``estimator`` as it is, on some of their rows.
_WRAPPERS = (
    "CalibratedClassifierCV",
    "FixedThresholdClassifier",
    "TunedThresholdClassifierCV",
)


class Hoisted(NamedTuple):
    """What is left of an estimator, its input, and the tables made of the sound."""

    learner: Any
    X: Any
    tables: list[Any]


class _Head(NamedTuple):
    """Steps that learn nothing, and the columns of ``X`` that they read, if not all."""

    steps: Any
    columns: Any = None

    def run(self, X: Any) -> tuple[Any, list[str] | None]:
        if self.columns is not None:
            columns = self.columns(X) if callable(self.columns) else self.columns
            X = _safe_indexing(X, columns, axis=1)
        table = self.steps.transform(X)
        return table, column_names(table)

    def key(self) -> bytes:
        """Return what is equal between heads that make the same table."""
        stream = io.BytesIO()
        _FunctionsByIdentity(stream).dump(self)
        return stream.getvalue()


class _FunctionsByIdentity(pickle.Pickler):
    """Lambdas cannot be pickled, but ``clone`` keeps them the same objects."""

    def persistent_id(self, obj: Any) -> int | None:
        return id(obj) if isinstance(obj, FunctionType | type) else None


class _Lookup(TransformerMixin, BaseEstimator):
    """Stand in for a head: give the rows of its table that the index of X numbers."""

    def __init__(self, table: Any, names: Any) -> None:
        self.table = table
        self.names = names

    def fit(self, X: Any, y: Any = None) -> Self:
        self.is_fitted_ = True
        return self

    def transform(self, X: Any) -> Any:
        rows = take_rows(self.table, X.index.to_numpy())
        return rows.set_axis(X.index) if hasattr(rows, "iloc") else rows

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return self.names

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.table, self.names)


def take_rows(X: Any, rows: np.ndarray) -> Any:
    """Select rows, keeping the names of the columns."""
    taken = X[rows] if isinstance(X, np.ndarray) else _safe_indexing(X, rows)
    return name_columns(taken, column_names(X))


def hoist(estimators: list[Any], X: Any, n_jobs: int | None) -> list[Hoisted]:
    """Take the heads out of unfitted estimators, and run each distinct one once."""
    heads: dict[bytes, _Head] = {}
    plans = [_plan(estimator, X) for estimator in estimators]
    keys = [[head.key() for head in own] for own, _ in plans]
    for own_keys, (own, _) in zip(keys, plans, strict=True):
        heads.update(zip(own_keys, own, strict=True))
    if len(heads) < max(2, joblib.effective_n_jobs(n_jobs)):
        # Too few tables for the jobs: let the steps share out the recordings.
        with joblib.parallel_config(n_jobs=n_jobs):
            made = [head.run(X) for head in heads.values()]
    else:
        made = Parallel(n_jobs)(delayed(head.run)(X) for head in heads.values())
    tables = {key: name_columns(*one) for key, one in zip(heads, made, strict=True)}
    return [
        Hoisted(*finish(own := [tables[key] for key in own_keys]), own)
        for own_keys, (_, finish) in zip(keys, plans, strict=True)
    ]


#: Takes the tables of an estimator's heads, and gives the learner and its input.
_Finish = Callable[[list[Any]], tuple[Any, Any]]


def _plan(estimator: Any, X: Any) -> tuple[list[_Head], _Finish]:
    """Find the heads of an estimator, and how to put their tables in their place."""
    from sklearn.compose import ColumnTransformer

    head, tail = _split(estimator)
    if head is not None:
        return [_Head(head)], lambda tables: (tail or "passthrough", tables[0])
    if isinstance(estimator, Pipeline):
        name, first = estimator.steps[0]
        return _plan_inside(estimator, name, first, X)
    if type(estimator).__name__ in _WRAPPERS:
        return _plan_inside(estimator, "estimator", estimator.estimator, X)
    if isinstance(estimator, ColumnTransformer) and hasattr(X, "iloc"):
        return _plan_branches(estimator, estimator.transformers, X)
    if isinstance(estimator, FeatureUnion):
        branches = [(name, step, None) for name, step in estimator.transformer_list]
        if hasattr(X, "iloc") or all(_split(step)[0] for _, step, _ in branches):
            return _plan_branches(estimator, branches, X)
    return [], lambda tables: (estimator, X)


def _plan_inside(
    outer: Any, name: str, inner: Any, X: Any
) -> tuple[list[_Head], _Finish]:
    heads, finish_inner = _plan(inner, X)

    def finish(tables: list[Any]) -> tuple[Any, Any]:
        learner, rows = finish_inner(tables)
        return outer.set_params(**{name: learner}), rows

    return heads, finish


def _plan_branches(
    union: Any, branches: list[tuple[str, Any, Any]], X: Any
) -> tuple[list[_Head], _Finish]:
    import pandas as pd

    parts = [(name, *_split(step), columns) for name, step, columns in branches]
    parts = [part for part in parts if part[1] is not None]

    def finish(tables: list[Any]) -> tuple[Any, Any]:
        if not parts:
            return union, X
        for (name, head, tail, _), table in zip(parts, tables, strict=True):
            step = _Lookup(table, head.get_feature_names_out())
            if tail is not None:
                step = Pipeline([("(table)", step), *tail.steps])
            union.set_params(**{name: step})
        numbered = X if hasattr(X, "iloc") else pd.DataFrame({"row": range(len(X))})
        return union, numbered.reset_index(drop=True)

    return [_Head(head, columns) for _, head, _, columns in parts], finish


def _split(estimator: Any) -> tuple[Any, Any]:
    """Split off a head only if it is an estimator that makes a table."""
    head, tail = split_stateless(estimator)
    if not hasattr(head, "transform") or returns_sound(head):
        return None, estimator
    return head, tail
