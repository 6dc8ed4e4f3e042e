"""Warnings that survive worker processes, threads and the cache.

``warnings.warn`` in a worker never reaches the user, and a cached result would
lose it. Code that works on one recording calls :func:`warn` instead; the
per-recording map collects the notices and raises them under the recording's name.
"""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeAlias

Notice: TypeAlias = tuple[str, type[Warning]]

# The modules that fit a model many times over. The last runs a worker process.
_SEARCHES = (
    "sklearn.model_selection.",
    "sklearn_crackles.evaluation.",
    "joblib.externals.loky.",
)

_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)
_is_muted: ContextVar[bool] = ContextVar("muted", default=False)


class GeneralWarning(UserWarning):
    """A warning that holds for many recordings alike, so that it names none."""


class MixtureWarning(GeneralWarning):
    """A warning that is raised if some recordings of a batch give it, but not all."""


def warn(
    message: str, category: type[Warning] = UserWarning, *, about: str | None = None
) -> None:
    """Warn, or hand the notice to whoever collects them.

    ``about`` names the recording. A collector drops it, as it knows the name itself.
    """
    collected = _collected.get()
    if collected is not None:
        collected.append((message, category))
    elif not _is_muted.get():
        if about and category is not GeneralWarning:
            message = f"{about}: {message.removeprefix(f'{about}: ')}"
        if message not in (said := _said_in_this_search()):
            warnings.warn(message, category, stacklevel=2)
            said.add(message)


def _said_in_this_search() -> set[str]:
    """Return the messages that the running search has given; none outside a search.

    scikit-learn resets Python's own record of them in every fit, and tells a step
    nothing of the search. So this record lives in the search's own frame.
    """
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    for frame in reversed(frames):
        if frame.f_globals.get("__name__", "").startswith(_SEARCHES):
            return frame.f_locals.setdefault("_messages_said", set())
    return set()


def is_collecting() -> bool:
    """Tell whether this code runs on behalf of one recording of an outer map."""
    return _collected.get() is not None


def is_quiet() -> bool:
    """Tell whether this code should show nothing itself, such as a progress bar."""
    return is_collecting() or _is_muted.get()


@contextmanager
def muted() -> Iterator[None]:
    """Drop the notices of this thread, for work that repeats what has warned."""
    token = _is_muted.set(True)
    try:
        yield
    finally:
        _is_muted.reset(token)


@contextmanager
def collect() -> Iterator[list[Notice]]:
    """Gather the notices of this thread instead of raising them."""
    notices: list[Notice] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)
