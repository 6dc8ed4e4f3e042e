"""Finding the part of a pipeline that learns nothing.

That part can run on one recording at a time, and once for all folds, without
leaking anything between them.
"""

from typing import Any

from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags

from ._origin import is_stock_pipeline, overrides, parts_of
from ._step import RecordingStep


def learns_nothing(estimator: Any) -> bool:
    """Tell whether an estimator is made only of this package's stateless steps.

    Other steps are not trusted: a ``FunctionTransformer`` may mix its rows, and a
    subclass with a ``fit`` of its own may learn.
    """
    if estimator is None or isinstance(estimator, str):
        return True
    if overrides(estimator, "fit", "fit_transform"):
        return False
    if isinstance(estimator, Pipeline):
        return all(learns_nothing(step) for _, step in estimator.steps)
    if isinstance(estimator, FeatureUnion):
        return all(learns_nothing(step) for _, step in estimator.transformer_list)
    return takes_sound(estimator) and not get_tags(estimator).requires_fit


def takes_sound(step: Any) -> bool:
    """Tell a step for recordings, or for patients, from any other."""
    return isinstance(step, RecordingStep) or hasattr(type(step), "_per_patient")


def returns_sound(estimator: Any) -> bool:
    """Tell whether a step, or the last step of a pipeline, gives recordings."""
    if isinstance(estimator, Pipeline):
        steps = [
            step for _, step in estimator.steps if step not in (None, "passthrough")
        ]
        return not steps or returns_sound(steps[-1])
    return isinstance(estimator, RecordingStep) and estimator._returns_sound()


def split_stateless(estimator: Any) -> tuple[Any, Any]:
    """Split into a head that makes a table without learning, and the rest.

    Either may be None. The steps are those of ``estimator``, not copies.
    """
    if learns_nothing(estimator):
        return estimator, None
    if is_stock_pipeline(estimator):
        for n_steps in range(len(estimator) - 1, 0, -1):
            head = estimator[:n_steps]
            if learns_nothing(head) and not returns_sound(head):
                return head, estimator[n_steps:]
    return None, estimator


def recording_steps(estimator: Any) -> list[RecordingStep]:
    """List this package's steps inside an estimator, at any depth, in order."""
    parts = parts_of(estimator).values()
    return [part for part in parts if isinstance(part, RecordingStep)]


def run_all_but_last(pipeline: Pipeline, X: Any) -> Any:
    """Return what the last step of a fitted pipeline would be given."""
    for _, step in pipeline.steps[:-1]:
        if hasattr(step, "transform"):  # Not "passthrough", or a sampler.
            X = step.transform(X)
    return X


def run_to_last_step(estimator: Any, X: Any, method: str) -> tuple[Any, Any]:
    """Return the last step, which must have a method, and what it would be given."""
    while isinstance(estimator, Pipeline):
        estimator, X = estimator[-1], run_all_but_last(estimator, X)
    if not hasattr(estimator, method):
        raise TypeError(
            f"This needs a last step with a {method} method; got {estimator!r}."
        )
    return estimator, X
