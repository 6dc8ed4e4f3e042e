"""Fitting an estimator so that each step that takes ``groups`` gets the patients."""

from collections.abc import Iterator
from typing import Any

from sklearn import config_context, get_config
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from .._core._chains import learns_nothing
from .._core._introspection import parts_of
from .._typing import IntArray
from ._study import Study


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
