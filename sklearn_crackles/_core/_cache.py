"""Reusing the results for single recordings across folds and candidates."""

import math
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from .._notices import collect, warn
from .._typing import Memory
from ..recording import Recording
from ._stores import IN_MEMORY, FolderStore, Key, MemoryStore, ScratchStore

Result = TypeVar("Result")

#: An environment variable, so that worker processes inherit it.
SIZE_VARIABLE = "SKLEARN_CRACKLES_CACHE_MB"
_DEFAULT_MB = 400

_scratch: ContextVar[MemoryStore | None] = ContextVar("scratch", default=None)


def cache_folder(memory: Memory) -> Path | None:
    """Return the folder that a ``memory`` parameter stands for, if any."""
    location = getattr(memory, "location", memory)
    if location is None:
        return None
    if not isinstance(location, str | os.PathLike):
        raise ValueError(
            f"memory must be None, a folder or a joblib.Memory; got {memory!r}."
        )
    return Path(location).expanduser() / "sklearn_crackles"


def memory_store() -> MemoryStore | None:
    """Return this process's store, or None if it is switched off."""
    setting = os.environ.get(SIZE_VARIABLE) or _DEFAULT_MB
    try:
        capacity = float(setting) * 1e6
    except ValueError:
        capacity = math.nan
    if not capacity >= 0:
        raise ValueError(f"{SIZE_VARIABLE} must be 0 or more; got {setting!r}.")
    if capacity != IN_MEMORY.capacity:
        IN_MEMORY.clear()
        IN_MEMORY.capacity = capacity
    return IN_MEMORY if capacity else None


@contextmanager
def scratch_store() -> Iterator[None]:
    """Let steps share their work on one recording, even if the cache is off."""
    token = _scratch.set(ScratchStore(_DEFAULT_MB * 1e6))
    try:
        yield
    finally:
        _scratch.reset(token)


def stores_for(memory: Memory, *, is_ours: bool) -> list[MemoryStore | FolderStore]:
    """Return the stores of a step with this ``memory``, the nearest first."""
    folder = cache_folder(memory)
    # A user's subclass may depend on anything, so it is cached only on request.
    if not (is_ours or folder):
        return []
    lasting = FolderStore(folder) if folder else memory_store()
    return [store for store in (_scratch.get(), lasting) if store]


def cached_call(
    function: Callable[[Recording], Result],
    recording: Recording,
    *,
    name: str,
    parameters: dict[str, Any],
    stores: list[MemoryStore | FolderStore],
) -> Result:
    """Return ``function(recording)``, computing it only if it is not stored.

    The result may depend on ``parameters`` and on what ``Key.of`` reads, and no more.
    """
    try:
        settings = pickle.dumps(parameters)
    except (pickle.PicklingError, AttributeError, TypeError):
        return function(recording)
    key = Key.of(name, settings, recording)
    entry = next(filter(None, (store.get(key) for store in stores)), None)
    if entry is None:
        with collect() as notices:
            entry = function(recording), notices
        for store in stores:
            store.put(key, entry, recording)
    result, notices = entry
    for notice in notices:
        warn(*notice)
    return result
