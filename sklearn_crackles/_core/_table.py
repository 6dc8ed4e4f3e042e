"""The rows that steps which learn nothing make, one recording at a time.

A row is filed under the steps and the version of its file, so it is found again
without the sound being read.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import get_config

from .._notices import collect
from ..recording import Recording
from ._cache import memory_store, scratch_store
from ._identity import digest, item_digest
from ._input import Item
from ._loading import Needs, needs_of
from ._parallel import announce, outcomes_of
from ._stateless import learns_nothing, recording_steps
from ._stores import Entry, Key


class _Plan(NamedTuple):
    rows: dict[Key, Entry]
    together: Sequence[Any]
    progress: str | None


_plan: ContextVar[_Plan | None] = ContextVar("plan", default=None)


@contextmanager
def keeping_rows(
    rows: dict[Key, Entry], together: Sequence[Any] = (), progress: str | None = None
) -> Iterator[None]:
    """Hold every row in a caller's dictionary too, however small the cache is.

    Whenever one of the heads in ``together`` has to read a recording, all of them run
    on it, and share what their steps have in common. ``progress`` is the title of a bar
    for that work.
    """
    token = _plan.set(_Plan(rows, together, progress))
    try:
        yield
    finally:
        _plan.reset(token)


def table_of(
    head: Any,
    items: Sequence[Item],
    names: Sequence[str],
    n_jobs: int | None,
    progress: str | None,
) -> Any:
    """Return ``head.transform(items)``, without holding all their sound at once."""
    rows = rows_of(head, items, names, n_jobs, progress)
    if not isinstance(first := rows[0], _NamedRow):
        return np.array(rows)
    columns = np.array([row.values for row in rows]).T
    return first.frame(dict(zip(first.columns, columns, strict=True)))


def rows_of(
    head: Any,
    items: Sequence[Item],
    names: Sequence[str],
    n_jobs: int | None,
    progress: str | None,
) -> list[Any]:
    """Return ``head.transform([item])[0]`` for each item, which may be any object.

    The rows are the cache's own: never change one, or hand it to a user.
    """
    plan, store = _plan.get(), memory_store()
    own = _head_digest(head) if plan or store else None
    plan = plan or _Plan({}, (), None)
    sounds = [item_digest(item) if own else None for item in items]

    def find(sound: bytes | None) -> Entry | None:
        if not (own and sound):
            return None
        key = Key("row", own, sound)
        if key not in plan.rows and store and (entry := store.find(key)):
            plan.rows[key] = entry
        return plan.rows.get(key)

    def keep(steps: bytes | None, sound: bytes | None, entry: Entry) -> None:
        if steps and sound:
            plan.rows[key := Key("row", steps, sound)] = entry
            if store:
                store.keep(key, entry)

    entries: list[Any] = [find(sound) for sound in sounds]
    if missing := [k for k, entry in enumerate(entries) if entry is None]:
        heads = {own: head} | _companions(head, plan.together)
        steps = [step for one in heads.values() for step in recording_steps(one)]
        threads = all(step._prefer == "threads" for step in steps)
        outcomes = outcomes_of(
            partial(_run_heads, list(heads.values())),
            [items[k] for k in missing],
            [names[k] for k in missing],
            _needs(head),
            n_jobs=n_jobs,
            prefer="threads" if threads else "processes",
            progress=plan.progress or progress,
        )
        for (made, of_reading), k in zip(outcomes, missing, strict=True):
            made = [(row, of_reading + notices) for row, notices in made]
            entries[k] = made[0]
            for one, entry in zip(heads, made, strict=True):
                keep(one, sounds[k], entry)
    return announce(entries, names)


class _NamedRow(NamedTuple):
    """A row of a DataFrame, which is far lighter than a frame of one row."""

    values: np.ndarray
    columns: list[str]
    frame: type


def _head_digest(head: Any) -> bytes | None:
    if not learns_nothing(head):
        return None
    return digest((head, get_config()["transform_output"]))


def _needs(head: Any) -> Needs:
    return needs_of(recording_steps(head), returns_sound=False)


def _companions(head: Any, together: Sequence[Any]) -> dict[bytes, Any]:
    """Return the heads to run with this one, which take a long file at its rate."""
    reads_less = _needs(head).only_4_khz
    alike = (one for one in together if _needs(one).only_4_khz == reads_less)
    heads = {key: one for one in alike if (key := _head_digest(one))}
    return heads if _head_digest(head) in heads else {}


def _run_heads(heads: list[Any], recording: Recording) -> list[Entry]:
    entries = []
    with scratch_store() if len(heads) > 1 else nullcontext():
        for head in heads:
            with collect() as notices:
                output = head.transform([recording])
            if hasattr(output, "columns"):
                values, columns = output.to_numpy()[0], list(output.columns)
                output = [_NamedRow(values, columns, type(output))]
            entries.append((output[0], notices))
    return entries
