"""The candidates of a search, ready to be fitted on any patients."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._base._names import column_names, name_columns
from .._typing import IntArray
from ._hoisting import Hoisted, hoist, take_rows
from ._scoring import PatientScorer, blank_rows, usable_rows
from ._study import Study


class Candidate:
    """The steps of one candidate that learn, and their input for every row."""

    def __init__(self, study: Study, hoisted: Hoisted) -> None:
        self.study = study
        self.learner, self.X = hoisted.learner, hoisted.X
        self.names = column_names(self.X)
        while isinstance(self.learner, Pipeline) and len(self.learner) == 1:
            self.learner = self.learner[0]  # It is fitted hundreds of times.
        self.blank = blank_rows(hoisted.tables or [self.X], len(self.X))
        self.usable = usable_rows(study.patient_of_row, self.blank)
        self.fitter = _Fitter(self.learner, study)

    def fit(self, patients: IntArray) -> Any:
        """Return a copy of the learner, fitted on some patients."""
        rows = self.study.rows_of(patients, self.usable)
        return self.fitter.fit(clone(self.learner), self._input(rows), rows)

    def scorer(self, model: Any, patients: IntArray) -> PatientScorer:
        """Apply a model from :meth:`fit` to some patients."""
        rows = self.study.rows_of(patients, self.usable)
        return PatientScorer(
            model,
            self._input(rows),
            self.study.patient_of_row[rows],
            self.study.pos_label,
            self.blank[rows],
        )

    def fit_whole(self, estimator: Any, X: Any) -> Any:
        """Fit the estimator that this candidate came from on all patients."""
        rows = np.flatnonzero(self.usable)
        used = X if self.usable.all() else take_rows(X, rows)
        return _Fitter(estimator, self.study).fit(estimator, used, rows)

    def _input(self, rows: IntArray) -> Any:
        # The names are noted again because they do not travel to another process.
        return name_columns(take_rows(self.X, rows), self.names)


class _Fitter:
    """Fits copies of an estimator, giving the patients as ``groups`` if it asks."""

    def __init__(self, estimator: Any, study: Study) -> None:
        self.study = study
        self.routes = get_config()["enable_metadata_routing"]
        self.keywords = [] if self.routes else _group_keywords(estimator)
        if not self.keywords and _requests_groups(estimator):
            self.routes, self.keywords = True, ["groups"]
        self.has_fitted = False

    def fit(self, estimator: Any, X: Any, rows: IntArray) -> Any:
        patients = self.study.patient_of_row[rows]
        groups = dict.fromkeys(self.keywords, self.study.patients[patients])
        with config_context(
            enable_metadata_routing=self.routes,
            skip_parameter_validation=self.has_fitted or None,
        ):
            estimator.fit(X, self.study.labels[patients], **groups)
        self.has_fitted = True
        return estimator


def with_params(estimator: Any, params: dict[str, Any]) -> Any:
    """Return a new estimator with one candidate's parameters."""
    return clone(estimator).set_params(**clone(params, safe=False))


def prepare_candidates(
    estimator: Any,
    grid: Iterable[dict[str, Any]],
    X: Any,
    study: Study,
    n_jobs: int | None,
) -> list[Candidate]:
    """Run the steps that learn nothing, once for each distinct setting."""
    estimators = [with_params(estimator, params) for params in grid]
    return [Candidate(study, hoisted) for hoisted in hoist(estimators, X, n_jobs)]


def _group_keywords(estimator: Any) -> list[str]:
    """Name the arguments of ``fit`` that take groups without metadata routing."""
    if isinstance(estimator, Pipeline):
        return [
            f"{name}__{keyword}"
            for name, step in estimator.steps
            for keyword in _group_keywords(step)
        ]
    takes_groups = hasattr(estimator, "fit") and has_fit_parameter(estimator, "groups")
    return ["groups"] if takes_groups else []


def _requests_groups(estimator: Any) -> bool:
    try:
        return bool(estimator.get_metadata_routing().consumes("fit", ["groups"]))
    except (AttributeError, NotImplementedError):
        return False
