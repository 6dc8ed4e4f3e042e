"""Chains: the steps of a pipeline that take sound and learn nothing.

A chain can run on one recording at a time, and once for all folds, without leaking
anything between them. Its row has a key of its own, so it is found without the sound.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import get_tags

from ..recording import Recording
from ._input import Item
from ._introspection import is_stock_pipeline, overrides, parts_of
from ._keys import key_of
from ._map import Batch, Task
from ._steps import RecordingStep, TableStep
from ._store import cache_folder, cached


def table_of(chain: Any, batch: Batch) -> Any:
    """Return ``chain.transform(batch.items)``, holding one sound at a time."""
    rows = batch.map(row_task(chain))
    if _has_plain_rows(last := steps_of(chain)[-1]):
        return last._table(rows)
    if not isinstance(first := rows[0], _NamedRow):
        return np.array(rows)
    columns = np.array([row.values for row in rows]).T
    return first.frame(dict(zip(first.columns, columns, strict=True)))


def row_task(chain: Any) -> Task:
    """Return the task that takes one recording through a chain to its row."""
    *before, last = steps = steps_of(chain)
    if _has_plain_rows(last) and all(map(returns_sound, before)):
        return task_after(before, last._row)
    return partial(_transform_alone, steps, get_config()["transform_output"])


def task_after(steps: Sequence[Any], task: Task) -> Task:
    """Return a task that first takes the recording through steps that return sound."""
    return partial(_run, [part for step in steps for part in steps_of(step)], task)


def batch_for(
    chain: Any, items: Sequence[Item], names: Sequence[str] = (), owner: Any = None
) -> Batch:
    """Make a batch that is worked through as the steps, or their owner, ask."""
    steps = recording_steps(chain)
    title = "Measuring" if owner is None else type(owner).__name__
    return Batch(
        items,
        names,
        n_jobs=setting("n_jobs", chain, owner),
        prefer="threads" if {s._prefer for s in steps} <= {"threads"} else "processes",
        progress=title if setting("verbose", chain, owner) else None,
        folder=cache_folder(setting("memory", chain)),
    )


def setting(name: str, chain: Any, owner: Any = None) -> Any:
    """Return the owner's value of a parameter, or else the first that a step sets."""
    values = (getattr(one, name, None) for one in [owner, *recording_steps(chain)])
    return next(filter(None, values), None)


def _run(steps: list[Any], task: Task, recording: Recording) -> Any:
    for step in steps:
        if isinstance(step, RecordingStep) and not overrides(step, "transform"):
            hook = step._transform_one
            recording = cached(key_of(hook, recording), partial(hook, recording))
        else:
            (recording,) = step.transform([recording])
    return task(recording)


class _NamedRow(NamedTuple):
    """A row of a DataFrame, which is far lighter than a frame of one row."""

    values: np.ndarray
    columns: list[str]
    frame: type


def _transform_alone(steps: list[Any], container: str, recording: Recording) -> Any:
    """Call ``transform`` on one recording. ``container`` is here for the key."""
    output: Any = [recording]
    for step in steps:
        output = step.transform(output)
    if hasattr(output, "columns"):
        return _NamedRow(output.to_numpy()[0], list(output.columns), type(output))
    return output[0]


def _has_plain_rows(step: Any) -> bool:
    return isinstance(step, TableStep) and not overrides(step, "transform")


def steps_of(chain: Any) -> list[Any]:
    """List the steps that run one after another, through any nesting of pipelines."""
    if chain is None or isinstance(chain, str):
        return []
    if not is_stock_pipeline(chain):
        return [chain]
    return [part for _, step in chain.steps for part in steps_of(step)]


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
    """Split into a chain that makes a table without learning, and the rest.

    Either may be None. The steps are those of ``estimator``, not copies.
    """
    if learns_nothing(estimator):
        return estimator, None
    if is_stock_pipeline(estimator):
        for n_steps in range(len(estimator) - 1, 0, -1):
            chain = estimator[:n_steps]
            if learns_nothing(chain) and not returns_sound(chain):
                return chain, estimator[n_steps:]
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
    pipelines = []
    while isinstance(estimator, Pipeline):
        pipelines.append(estimator)
        estimator = estimator[-1]
    # Check first, or the earlier steps would complain of X when the fault is here.
    if not hasattr(estimator, method):
        raise TypeError(
            f"This needs a last step with a {method} method; got {estimator!r}. If the "
            "step is inside a model, such as model[0].transformer of a ready pipeline "
            "or best_estimator_ of a fitted search, pass that part."
        )
    for pipeline in pipelines:
        X = run_all_but_last(pipeline, X)
    return estimator, X
