"""The candidates of a search, each with the table that its signal steps make."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import joblib
import numpy as np
from sklearn.base import clone
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed

from .._base._stateless import split_stateless
from .._typing import FloatArray, IntArray


class Candidate(NamedTuple):
    """The steps that learn, and their input for every row."""

    learner: Any
    X: Any

    def predict_rows(
        self, y: np.ndarray, train: IntArray, test: IntArray, pos_label: Any
    ) -> tuple[FloatArray, np.ndarray]:
        """Fit on some rows; give others a score (above 0 for disease) and a label."""
        model = clone(self.learner).fit(_safe_indexing(self.X, train), y[train])
        rows = _safe_indexing(self.X, test)
        return disease_scores(model, rows, pos_label), model.predict(rows)


def disease_scores(model: Any, X: Any, pos_label: Any) -> FloatArray:
    """Return a fitted classifier's scores, positive for the disease."""
    column = list(model.classes_).index(pos_label)
    if hasattr(model, "decision_function"):
        return np.asarray(model.decision_function(X)) * (1 if column else -1)
    return model.predict_proba(X)[:, column] - 0.5


def with_params(estimator: Any, params: dict[str, Any]) -> Any:
    """Return a new estimator with one candidate's parameters."""
    return clone(estimator).set_params(**clone(params, safe=False))


def prepare_candidates(
    estimator: Any, grid: Iterable[dict[str, Any]], X: Any, n_jobs: int | None
) -> list[Candidate]:
    """Run the leading steps that learn nothing, once for each distinct setting.

    Those steps see one recording at a time, so their table is the same in every
    fold, and sharing it leaks nothing.
    """
    parts = [split_stateless(with_params(estimator, params)) for params in grid]
    keys = [joblib.hash(head) for head, _ in parts]
    heads = {key: head for key, (head, _) in zip(keys, parts, strict=True) if head}
    if len(heads) == 1:
        # One table: let its steps share the recordings among the jobs instead.
        with joblib.parallel_config(n_jobs=n_jobs):
            tables = [head.transform(X) for head in heads.values()]
    else:
        tables = Parallel(n_jobs)(delayed(h.transform)(X) for h in heads.values())
    inputs = dict(zip(heads, tables, strict=True))
    return [
        Candidate(learner, inputs.get(key, X))
        for key, (_, learner) in zip(keys, parts, strict=True)
    ]
