"""Telling, without reading a file, that steps and their input are what they were."""

import os
import time
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from xxhash import xxh3_128

from .._typing import PathLike
from ..io._audio import MarkedPath
from ..recording import Recording
from ._input import Item
from ._origin import is_container, is_ours

_SECOND = 10**9
# The tick of a file system's clock: a fine one, and one that counts whole seconds.
_FINE_TICK, _COARSE_TICK = _SECOND // 50, 2 * _SECOND
_PLAIN = (type(None), bool, int, float, str, bytes)
_WITHOUT_EFFECT = ("n_jobs", "verbose", "n_features_in_")


class _ForeignError(Exception):
    """A value is of a user's making, so that it may depend on anything."""


def file_version(path: PathLike) -> tuple[Any, ...] | None:
    """Return what any edit of a file would change; None if that is not yet so.

    Two edits within one tick of the file system's clock get the same time. A fine tick
    is waited out, and a file within a coarse one has no version.
    """
    try:
        status = Path(path).stat()
    except OSError:
        return None
    times = status.st_mtime_ns, status.st_ctime_ns
    for changed in times:
        age = abs(time.time_ns() - changed)
        if changed % _SECOND == 0 and age < _COARSE_TICK:
            return None
        if age < _FINE_TICK:
            time.sleep((_FINE_TICK - age) / _SECOND)
    return os.fspath(path), status.st_dev, status.st_ino, status.st_size, *times


def item_digest(item: Item) -> bytes | None:
    """Digest a recording, or the version of a file and the way to read it."""
    if isinstance(item, Recording):
        return digest(item)
    if (version := file_version(item)) is None:
        return None
    return digest((version, item if isinstance(item, MarkedPath) else None))


def digest(value: Any) -> bytes | None:
    """Digest all the state of our own objects; None if any part is a user's."""
    state = xxh3_128()
    try:
        _feed(state, value)
    except _ForeignError:
        return None
    return state.digest()


def _feed(state: xxh3_128, value: Any) -> None:
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.generic | PurePath):
        state.update(ascii(value).encode() + b",")
    elif kind is np.ndarray and value.dtype.kind in "biufU":
        state.update(f"{value.dtype}{value.shape}".encode())
        state.update(np.ascontiguousarray(value).data)
    else:
        parts = _parts(value)
        state.update(f"{kind.__module__}.{kind.__name__}({len(parts)})".encode())
        for part in parts:
            _feed(state, part)


def _parts(value: Any) -> list[Any]:
    kind = type(value)
    if kind in (list, tuple, np.ndarray):
        return list(value)
    if kind is dict:
        return [part for pair in value.items() for part in pair]
    if not (is_ours(kind) or is_container(value)):
        raise _ForeignError
    if isinstance(value, tuple):
        return list(value)
    own = {k: v for k, v in sorted(vars(value).items()) if k not in _WITHOUT_EFFECT}
    if "memory" in own:
        own["memory"] = getattr(own["memory"], "location", own["memory"])
    # A step may know of more that its results depend on, such as a file of weights.
    return [own, getattr(value, "_method_parameters", dict)()]
