"""Keys: short digests of all that a result depends on.

A key is None if the result may depend on something that we cannot see, such as a
user's own code. Such a result is computed every time.
"""

import functools
import os
import time
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path, PurePath
from types import FunctionType, MethodType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from sklearn.base import BaseEstimator
from xxhash import xxh3_128

from .._typing import PathLike
from ..io._audio import MarkedPath
from ..recording import Recording
from ._input import Item
from ._introspection import is_container, is_ours

_SECOND = 10**9
# The tick of a file system's clock: a fine one, and one that counts whole seconds.
_FINE_TICK, _COARSE_TICK = _SECOND // 50, 2 * _SECOND
_PLAIN = (type(None), bool, int, float, str, bytes)
# A step's revision_ is in the key already, through _method_parameters.
_WITHOUT_EFFECT = (
    "n_jobs",
    "verbose",
    "n_features_in_",
    "training_audio_",
    "revision_",
)


class _ForeignError(Exception):
    """A value is of a user's making, so that it may depend on anything."""


def key_of(*values: Any) -> bytes | None:
    """Digest plain values, and this package's objects and functions, at any depth."""
    state = xxh3_128()
    try:
        _feed(state, values)
    except _ForeignError:
        return None
    return state.digest()


def item_key(item: Item) -> bytes | None:
    """Return the key of a recording, or that of a file without reading it."""
    if isinstance(item, Recording):
        return _recording_key(item)
    if (version := file_version(item)) is None:
        return None
    return key_of(version, item if isinstance(item, MarkedPath) else os.fspath(item))


def file_version(path: PathLike) -> tuple[Any, ...] | None:
    """Return a file's absolute path, and numbers that any edit of it would change.

    Two edits within one tick of the file system's clock get the same time. So this
    waits for a fine tick to pass, and returns None for a file within a coarse one.
    """
    file = Path(path).absolute()
    try:
        status = file.stat()
    except OSError:
        return None
    times = status.st_mtime_ns, status.st_ctime_ns
    for changed in times:
        age = abs(time.time_ns() - changed)
        if changed % _SECOND == 0 and age < _COARSE_TICK:
            return None
        if age < _FINE_TICK:
            time.sleep((_FINE_TICK - age) / _SECOND)
    return str(file), status.st_ino, status.st_size, *times


def _once(digest: Callable[[Recording], Any]) -> Callable[[Recording], Any]:
    """Keep a key for as long as its recording lives, since that never changes."""
    known: WeakKeyDictionary[Recording, Any] = WeakKeyDictionary()

    @functools.wraps(digest)
    def remembered(recording: Recording) -> Any:
        if recording not in known:
            known[recording] = digest(recording)
        return known[recording]

    return remembered


@_once
def samples_key(recording: Recording) -> bytes | None:
    """Return the key of a recording's own samples and their rate."""
    return key_of(recording.samples, recording.sample_rate)


def sound_key(recording: Recording) -> bytes:
    """Return the key of a sound and its sources, whatever their names and marks."""
    source = recording.source
    return samples_key(recording) + (b"" if source is None else sound_key(source))


@_once
def _recording_key(recording: Recording) -> bytes | None:
    names = (field.name for field in fields(recording) if field.name != "samples")
    rest = [getattr(recording, name) for name in names]
    return key_of(samples_key(recording), rest) if is_ours(type(recording)) else None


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
    """List all that makes up a value which is neither plain nor an array of numbers."""
    kind = type(value)
    if kind in (list, tuple, np.ndarray):
        return list(value)
    if kind is dict:
        return [part for pair in value.items() for part in pair]
    if kind is functools.partial:
        return [value.func, value.args, value.keywords]
    if kind is MethodType:
        return [value.__func__, value.__self__]
    # A lambda or an inner function, whose name has a "<", may hold hidden values.
    if kind is FunctionType and is_ours(value) and "<" not in value.__qualname__:
        return [value.__module__, value.__qualname__]
    if kind is Recording and (key := _recording_key(value)):
        return [key]
    if not (is_ours(kind) or is_container(value)):
        raise _ForeignError
    if isinstance(value, tuple):
        return list(value)
    own = {k: v for k, v in sorted(vars(value).items()) if k not in _WITHOUT_EFFECT}
    if isinstance(value, BaseEstimator):
        # scikit-learn leaves private notes on a step, such as of the fit in progress.
        own = {k: v for k, v in own.items() if k[0] != "_" or "output" in k}
    if "memory" in own:
        own["memory"] = getattr(own["memory"], "location", own["memory"])
    # A step may know of more that its results depend on, such as a file of weights.
    return [own, getattr(value, "_method_parameters", dict)()]
