"""The candidates of a search, ready to be fitted on any patients."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import has_fit_parameter

from .._core._chains import learns_nothing, steps_of
from .._core._introspection import is_stock_pipeline, parts_of
from .._core._tables import column_names, name_columns
from .._labels import disease_label
from .._typing import BoolArray, IntArray
from ..classification import NOCBCThresholdClassifier
from ..patients import PatientAverage
from ._exclusion import unmeasured_rows
from ._precomputed import Precomputed, fill_tables, place_stand_ins, prefetch, take_rows
from ._ranking import fold_auc
from ._scoring import PatientScorer, blank_rows, usable_rows
from ._study import Study


class Candidate:
    """One setting of the estimator, and its input for every row."""

    def __init__(
        self, study: Study, learner: Any, stand_ins: list[Precomputed], X: Any
    ) -> None:
        self.blank = blank_rows(
            [stand_in.table_ for stand_in in stand_ins] or [X], study.n_rows
        )
        self.is_sound = bool(stand_ins)
        # What is left is fitted hundreds of times, so it goes without any wrapping.
        if is_stock_pipeline(learner) and isinstance(learner[0], Precomputed):
            learner, stand_ins, X = learner[1:], [], learner[0].table_
        while is_stock_pipeline(learner) and len(learner) == 1:
            learner = learner[0]
        self.study, self.learner, self.stand_ins, self.X = study, learner, stand_ins, X
        self.names = column_names(X)
        self.is_pairwise = get_tags(learner).input_tags.pairwise
        self.usable = usable_rows(study.patient_of_row, self.blank)
        self.fitter = Fitter(learner, study)
        #: The column by which a last step that only sets a cut-off ranks the patients.
        self.ranking_column: int | None = None

    def fit(self, patients: IntArray) -> Any:
        """Return a copy of the learner, fitted on some patients."""
        rows = self.study.rows_of(patients, self.usable)
        model = self.fitter.fit(clone(self.learner), self._input(rows, patients), rows)
        *before, last = steps_of(model)
        is_cut_off = type(last) is NOCBCThresholdClassifier
        is_simple = [type(step) for step in before] in ([], [PatientAverage])
        if is_cut_off and is_simple and self.study.n_rows == self.study.labels.size:
            is_upright = last.pos_label_ == self.study.pos_label
            is_stated = disease_label(last.classes_, last.pos_label) is not None
            if is_upright and is_stated:
                self.ranking_column = last._column_index
        return model

    def auc(self, train: IntArray, test: IntArray) -> float:
        """Return the AUC on some patients of a fit to others.

        A cut-off does not change the order of the patients. So once a fit has shown
        that the model ends in one, it is not fitted again, and nor is the cross-fit
        from which it would learn.
        """
        if self.ranking_column is not None:
            table = self._input(test, train)
            for step in map(clone, steps_of(self.learner)[:-1]):
                Fitter(step, self.study).fit(step, self._input(train, train), train)
                table = step.transform(table)
            values = np.asarray(table, dtype=np.float64)[:, self.ranking_column]
            if not np.isnan(values).any():  # The rank of NaN depends on the cut-off.
                return fold_auc(values, self.study.is_case[test])
        scorer = self.scorer(self.fit(train), train, test)
        return fold_auc(scorer.scores(), self.study.is_case[scorer.patients])

    def scorer(self, model: Any, train: IntArray, patients: IntArray) -> PatientScorer:
        """Apply the model that :meth:`fit` made of ``train`` to some patients."""
        rows = self.study.rows_of(patients, self.usable)
        return PatientScorer(
            model,
            self._input(rows, train),
            self.study.patient_of_row[rows],
            self.study.pos_label,
            self.blank[rows],
        )

    def unmeasured(self) -> BoolArray:
        """Tell which rows lack the measure that the learner rests on."""

        def measure(steps: Any) -> Any:
            steps, rows = clone(steps), np.arange(self.study.n_rows)
            return Fitter(steps, self.study).fit(steps, self.X, rows).transform(self.X)

        return unmeasured_rows(self.learner, self.X, measure, is_sound=self.is_sound)

    def fit_whole(self, estimator: Any, X: Any) -> Any:
        """Fit the estimator that this candidate came from on all patients."""
        rows = np.flatnonzero(self.usable)
        used = X if self.usable.all() else take_rows(X, rows)
        return Fitter(estimator, self.study).fit(estimator, used, rows)

    def _input(self, rows: IntArray, train: IntArray) -> Any:
        X = take_rows(self.X, rows)
        if self.is_pairwise:  # A kernel has a column for each training row.
            return _safe_indexing(X, self.study.rows_of(train, self.usable), axis=1)
        # The names are noted again because they do not travel to another process.
        return name_columns(X, self.names)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for stand_in in self.stand_ins:
            stand_in.rejoin(self.X)


def prepare_candidates(
    estimators: Sequence[Any], X: Any, study: Study, progress: str | None
) -> list[Candidate]:
    """Measure the sound for each estimator."""
    prefetch(estimators, X, progress)
    placed = [place_stand_ins(clone(estimator)) for estimator in estimators]
    fill_tables((stand_in for _, stand_ins in placed for stand_in in stand_ins), X)
    return [Candidate(study, learner, stand_ins, X) for learner, stand_ins in placed]


def with_params(estimator: Any, params: dict[str, Any]) -> Any:
    """Return a new estimator with one candidate's parameters."""
    copy = clone(estimator)
    copy.set_params(**clone(params, safe=False))  # A frozen one returns nothing.
    return copy


class Fitter:
    """Fits copies of an estimator, which must itself be a copy of the user's.

    The steps of a pipeline get ``groups`` by keyword. Only metadata routing reaches
    into other containers, so it is switched on for those.
    """

    def __init__(self, estimator: Any, study: Study) -> None:
        self.study, self.has_fitted = study, False
        self.routes = get_config()["enable_metadata_routing"]
        steps = dict(_steps(estimator))
        self.keywords = [f"{k}groups" for k in steps if _takes_groups(steps[k])]
        if self.routes or any(map(_needs_routing, steps.values())):
            for part in filter(_takes_groups, parts_of(estimator).values()):
                _request_groups(part)
            if _requests_groups(estimator):
                self.routes, self.keywords = True, ["groups"]
            elif self.routes:
                self.keywords = []

    def fit(self, estimator: Any, X: Any, rows: IntArray) -> Any:
        """Fit a copy on ``X``, which is these rows of the study."""
        patients = self.study.patient_of_row[rows]
        groups = dict.fromkeys(self.keywords, self.study.patients[patients])
        with config_context(
            enable_metadata_routing=self.routes,
            skip_parameter_validation=self.has_fitted or None,
        ):
            estimator.fit(X, self.study.labels[patients], **groups)
        self.has_fitted = True
        return estimator


def _steps(estimator: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the prefix of each step that sees the study's own rows, and the step."""
    if not isinstance(estimator, Pipeline):
        yield prefix, estimator
        return
    for name, step in estimator.steps:
        yield from _steps(step, f"{prefix}{name}__")
        if hasattr(step, "fit_resample"):
            return


def _takes_groups(step: Any) -> bool:
    has_parameter = hasattr(step, "fit") and has_fit_parameter(step, "groups")
    return has_parameter and not learns_nothing(step)


def _needs_routing(step: Any) -> bool:
    if _takes_groups(step) or learns_nothing(step):
        return False
    return _requests_groups(step) or any(map(_takes_groups, parts_of(step).values()))


def _request_groups(step: Any) -> None:
    """Request groups for a step, unless its user has said whether it wants them."""
    if hasattr(step, "set_fit_request"):
        stated = getattr(step.get_metadata_routing(), "fit", None)
        if stated is None or stated.requests.get("groups") is None:
            with config_context(enable_metadata_routing=True):
                step.set_fit_request(groups=True)


def _requests_groups(estimator: Any) -> bool:
    try:
        return bool(estimator.get_metadata_routing().consumes("fit", ["groups"]))
    except (AttributeError, NotImplementedError):
        return False
