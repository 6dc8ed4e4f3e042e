"""Where the cache keeps its entries: in this process's memory, or in a folder."""

import copy
import os
import pickle
import threading
from collections import OrderedDict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import joblib
import numpy as np
from xxhash import xxh3_128

from .. import _version
from .._notices import Notice, warn
from ..io._output import atomic_file
from ..recording import Recording

#: A result, and the warnings that computing it gave.
Entry: TypeAlias = tuple[Any, list[Notice]]

# Bytes that Python needs for an entry beside its content.
_OVERHEAD = 1500
# A result is bulky above this many bytes and this share of its sound.
_BULKY_SIZE, _BULKY_SHARE = 2**16, 1 / 8
# The share of the capacity for all other results.
_SMALL_SHARE = 1 / 8
_SEAL_SIZE = xxh3_128().digest_size


class Key(NamedTuple):
    """All that a result depends on."""

    method: str
    parameters: bytes
    sound: bytes
    sample_rate: float = 0

    @classmethod
    def of(cls, method: str, parameters: bytes, recording: Recording) -> "Key":
        digest = xxh3_128(np.ascontiguousarray(recording.samples).data)
        if recording.source is not None:  # It has the background.
            digest.update(np.ascontiguousarray(recording.source.samples).data)
        return cls(method, parameters, digest.digest(), recording.sample_rate)


class _Shelf:
    """A mapping of bounded size that drops what was used longest ago."""

    def __init__(self) -> None:
        self._items: OrderedDict[Key, tuple[Any, int]] = OrderedDict()
        self.size = 0

    def get(self, key: Key) -> Any:
        if key not in self._items:
            return None
        self._items.move_to_end(key)
        return self._items[key][0]

    def put(self, key: Key, value: Any, size: int, capacity: float) -> None:
        if key in self._items or size > capacity:
            return
        self._items[key] = value, size
        self.size += size
        while self.size > capacity:
            self.size -= self._items.popitem(last=False)[1][1]


class MemoryStore:
    """Entries in memory, up to ``capacity`` bytes. Threads may share it.

    Bulky results, such as sound, have a shelf of their own, so that they cannot push
    out the counts. They are kept only once the same method meets the same recording
    again, however it was separated, so a single pass over many files holds none.

    ``get`` and ``put`` copy, since a read-only flag does not stop torch from writing.
    ``find`` and ``keep`` are for entries that never reach a user.
    """

    def __init__(self, capacity: float = 0) -> None:
        self.capacity = capacity
        self.clear()

    def clear(self) -> None:
        """Start afresh, also with the lock, which a fork may have copied while held."""
        self._lock = threading.Lock()
        self._small, self._bulky = _Shelf(), _Shelf()

    @property
    def size(self) -> int:
        """The bytes held."""
        return self._small.size + self._bulky.size

    def find(self, key: Key) -> Entry | None:
        with self._lock:
            return self._small.get(key) or self._bulky.get(key)

    def keep(self, key: Key, entry: Entry) -> None:
        size = _size_of(entry)
        self._shelve(key, entry, size, is_bulky=size > _BULKY_SIZE)

    def get(self, key: Key) -> Entry | None:
        return copy.deepcopy(self.find(key))

    def put(self, key: Key, entry: Entry, recording: Recording) -> None:
        size = _size_of(entry)
        is_bulky = size > max(_BULKY_SIZE, _BULKY_SHARE * recording.samples.nbytes)
        if is_bulky and not self._has_met(key.method, recording):
            return
        if size <= self.capacity:
            self._shelve(key, copy.deepcopy(entry), size, is_bulky=is_bulky)

    def _has_met(self, method: str, recording: Recording) -> bool:
        meeting = Key.of(method, b"", recording.original)
        has_met = self.find(meeting) is not None
        self._shelve(meeting, (None, []), _OVERHEAD, is_bulky=False)
        return has_met

    def _shelve(self, key: Key, entry: Entry, size: int, *, is_bulky: bool) -> None:
        share = 1 - _SMALL_SHARE if is_bulky else _SMALL_SHARE
        with self._lock:
            shelf = self._bulky if is_bulky else self._small
            shelf.put(key, entry, size, share * self.capacity)


class ScratchStore(MemoryStore):
    """A store for the work on one recording, which is sure to be met again."""

    def _has_met(self, method: str, recording: Recording) -> bool:
        return True


def _size_of(entry: Entry) -> int:
    arrays: list[pickle.PickleBuffer] = []
    rest = pickle.dumps(entry, protocol=5, buffer_callback=arrays.append)
    return _OVERHEAD + len(rest) + sum(memoryview(array).nbytes for array in arrays)


@dataclass(frozen=True)
class FolderStore:
    """Entries in files, shared by processes and kept between runs.

    ``joblib.Memory`` is not enough: it would return an entry with a damaged array as
    if it were whole. Here a file is a digest of its name and payload, then the payload
    (a pickle), and it appears by an atomic rename.
    """

    folder: Path

    def get(self, key: Key) -> Entry | None:
        path = self._path(key)
        try:
            with path.open("rb") as file:
                seal, payload = file.read(_SEAL_SIZE), file.read()
            return pickle.loads(payload) if seal == _seal(path, payload) else None
        # The last two: an entry that another version of NumPy wrote.
        except (OSError, ImportError, AttributeError):
            return None

    def put(self, key: Key, entry: Entry, recording: Recording) -> None:
        path = self._path(key)
        payload = pickle.dumps(entry, protocol=pickle.HIGHEST_PROTOCOL)
        try:
            with atomic_file(path) as file:
                file.writelines([_seal(path, payload), payload])
        except OSError as error:
            warn(f"the result was not cached in {self.folder}: {error.strerror}.")

    def _path(self, key: Key) -> Path:
        # Equal parameters may pickle differently in another process; joblib sees that.
        parameters = pickle.loads(key.parameters)
        name = joblib.hash((_version.__version__, *key._replace(parameters=parameters)))
        return self.folder / name[:2] / name


def _seal(path: Path, payload: bytes) -> bytes:
    digest = xxh3_128(path.name.encode())
    digest.update(payload)
    return digest.digest()


IN_MEMORY = MemoryStore()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=IN_MEMORY.clear)
