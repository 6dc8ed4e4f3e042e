"""Fitting a transformer that holds an adapting detector, patient by patient."""

from typing import Any, NamedTuple

from sklearn import config_context
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion
from sklearn.utils.metadata_routing import get_routing_for_object

from .._core import Batch
from .._core._chains import (
    learns_nothing,
    row_task,
    steps_of,
    table_of,
)
from .._core._introspection import is_container, overrides, parts_of
from .._core._map import Task
from ..detection import AdaptiveDetector
from ..detection._learned._fitting import map_corrected


class _Route(NamedTuple):
    """An adapting detector, and the stateless steps that its sound comes through."""

    before: list[Any]
    detector: AdaptiveDetector


def adapts(transformer: Any) -> bool:
    """Tell whether a transformer holds an adapting detector that is not frozen."""
    parts = parts_of(transformer).values()
    frozen = {id(part.estimator) for part in parts if isinstance(part, FrozenEstimator)}
    return any(_is_adapting(part) and id(part) not in frozen for part in parts)


def evidence_tasks(transformer: Any) -> list[Task]:
    """List what fitting will ask of each recording."""
    routes = _routes(transformer, []) or []
    return [detector._evidence_task(before) for before, detector in routes]


def fit_adapting(
    transformer: Any, batch: Batch, y: Any, groups: Any, *, cross_fit: bool
) -> Any:
    """Fit a transformer in place; if asked, return its cross-fitted rows."""
    routes = _routes(transformer, [])
    if routes is None:
        fit = transformer.fit_transform if cross_fit else transformer.fit
        with config_context(enable_metadata_routing=True):
            # A user may have told the detector not to ask for them.
            asked = get_routing_for_object(transformer).consumes("fit", ["groups"])
            return fit(batch.items, y, **dict.fromkeys(asked, groups))
    corrections = [
        detector._learn(batch, before, y, groups, cross_fit=cross_fit)
        for before, detector in routes
    ]
    if not cross_fit:
        return None
    before, detector = routes[0]
    if detector is steps_of(transformer)[-1]:
        return detector._count(batch, before, corrections[0])

    def task_with(*own: Any) -> Task:
        for route, correction in zip(routes, own, strict=True):
            route.detector.correction_ = correction
        return row_task(transformer)

    # Later steps need the sound, so each fold's is read again, a file at a time.
    fitted = [route.detector.correction_ for route in routes]
    rows = map_corrected(task_with, batch, *corrections)
    task_with(*fitted)
    return [getattr(row, "values", row) for row in rows]


def apply_adapting(transformer: Any, batch: Batch) -> Any:
    """Return the rows of a transformer that :func:`fit_adapting` has fitted."""
    if (routes := _routes(transformer, [])) is None:
        return transformer.transform(batch.items)
    before, detector = routes[0]
    if detector is not steps_of(transformer)[-1]:
        return table_of(transformer, batch)
    corrections = [detector._fitted_correction()] * len(batch.items)
    return detector._count(batch, before, corrections)


def _routes(step: Any, before: list[Any]) -> list[_Route] | None:
    """List the adapting detectors; None unless they alone learn, and side by side."""
    if learns_nothing(step):
        return []
    if _is_adapting(step) and not overrides(step, "fit", "fit_transform", "transform"):
        return [_Route(before, step)] if all(map(learns_nothing, before)) else None
    if not is_container(step):
        return None
    routes: list[_Route] = []
    is_union = isinstance(step, FeatureUnion)
    for _, part in step.transformer_list if is_union else step.steps:
        if (own := _routes(part, before)) is None:
            return None
        routes += own
        if not is_union and hasattr(part, "transform"):
            before = [*before, part]
    return routes


def _is_adapting(step: Any) -> bool:
    return isinstance(step, AdaptiveDetector) and step.adaptation != 0
