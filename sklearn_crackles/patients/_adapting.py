"""Fitting a transformer that holds an adapting detector, patient by patient."""

from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils.metadata_routing import get_routing_for_object

from .._core import Item
from .._core._origin import is_container, overrides
from .._core._stateless import learns_nothing, recording_steps
from .._core._table import table_of
from ..detection import AdaptiveDetector
from ..detection._adapting import MOST_OUTLINES, rows_alike


class Sounds(NamedTuple):
    """Recordings, what messages call them, and how to work through them."""

    items: list[Item]
    names: list[str]
    n_jobs: int | None
    progress: str | None


class _Route(NamedTuple):
    """An adapting detector, and the stateless steps that its sound comes through."""

    before: list[Any]
    detector: AdaptiveDetector


def adapts(transformer: Any) -> bool:
    """Tell whether there is an adapting detector anywhere in a transformer."""
    return any(map(_is_adapting, recording_steps(transformer)))


def fit_adapting(
    transformer: Any, sounds: Sounds, y: Any, groups: Any, *, cross_fit: bool
) -> Any:
    """Fit a transformer in place; if asked, return its cross-fitted table."""
    routes = _routes(transformer, [])
    if routes is None:
        fit = transformer.fit_transform if cross_fit else transformer.fit
        with config_context(enable_metadata_routing=True):
            # A frozen detector asks for none.
            asked = get_routing_for_object(transformer).consumes("fit", ["groups"])
            return fit(sounds.items, y, **dict.fromkeys(asked, groups))
    corrections = []
    for before, detector in routes:
        outlines = detector._outlines(before, *sounds)
        corrections.append(detector._learn(outlines, y, groups, cross_fit=cross_fit))
    if not cross_fit:
        return None
    if detector is _last_step(transformer):
        return detector._count(outlines, corrections[0])

    # Later steps need the sound, so each fold's is read again, a file at a time.
    fitted = [detector.correction_ for _, detector in routes]
    table: dict[int, np.ndarray] = {}
    for rows in rows_alike(*corrections):
        for (_, detector), own in zip(routes, corrections, strict=True):
            detector.correction_ = own[rows[0]]
        items, names = [sounds.items[k] for k in rows], [sounds.names[k] for k in rows]
        part = table_of(transformer, items, names, sounds.n_jobs, None)
        table.update(zip(rows, np.asarray(part), strict=True))
    for (_, detector), correction in zip(routes, fitted, strict=True):
        detector.correction_ = correction
    return [table[row] for row in range(len(table))]


def apply_adapting(transformer: Any, sounds: Sounds) -> Any:
    """Return the table of a transformer that :func:`fit_adapting` has fitted."""
    if (routes := _routes(transformer, [])) is None:
        return transformer.transform(sounds.items)
    before, detector = routes[0]
    if detector is _last_step(transformer) and len(sounds.items) <= MOST_OUTLINES:
        return detector.transform(detector._outlines(before, *sounds))
    return table_of(transformer, *sounds)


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


def _last_step(transformer: Any) -> Any:
    while isinstance(transformer, Pipeline):
        transformer = transformer[-1]
    return transformer
