"""The store, which keeps results under their keys so that no work is done twice.

An entry lives in this process's memory, and also in a folder if the user names one.
Stored results are shared, so nobody may change them.
"""

import math
import multiprocessing
import os
import pickle
import threading
from collections import Counter, OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias, TypeVar

from xxhash import xxh3_128

from .. import _version
from .._notices import Notice, collect, is_collecting, warn
from .._typing import Memory
from ..io._output import atomic_file
from ..recording import Recording

Result = TypeVar("Result")
#: A result, and the warnings that computing it gave.
Entry: TypeAlias = tuple[Any, list[Notice]]

#: It sets the size of the memory. Worker processes inherit an environment variable.
SIZE_VARIABLE = "SKLEARN_CRACKLES_CACHE_MB"
# joblib replaces a worker process that has grown by 300 MB, and its store is then lost.
_DEFAULT_MB, _WORKER_MB = 400, 250
# Bytes that Python needs for an entry beside its content.
_OVERHEAD = 1500
# An entry of more bytes than this is bulky.
_BULKY = 2**15
_SEAL_SIZE = xxh3_128().digest_size

_held: ContextVar[dict[bytes, Entry] | None] = ContextVar("held", default=None)


def cached(
    key: bytes | None, compute: Callable[[], Result], folder: Path | None = None
) -> Result:
    """Return the stored result for a key, computing it first if there is none.

    A folder takes the place of the memory, which is then left for the map's results.
    """
    if key is None:
        return compute()
    if (entry := find(key, folder, in_memory=not folder)) is None:
        with collect() as notices:
            entry = compute(), notices
        keep(key, entry, folder, in_memory=not folder)
    result, notices = entry
    for notice in notices:
        warn(*notice)
    return result


def find(key: bytes, folder: Path | None, *, in_memory: bool = True) -> Entry | None:
    """Return the entry for a key from the nearest place that has it."""
    name = _name_in_memory(key, folder)
    if entry := (_held.get() or {}).get(name):
        return entry
    entry = IN_MEMORY.find(name) if in_memory else None
    if entry is None and folder and (entry := _read(folder, key)) and in_memory:
        IN_MEMORY.keep(name, entry)
    if entry:
        _hold(name, entry)
    return entry


def keep(
    key: bytes, entry: Entry, folder: Path | None, *, in_memory: bool = True
) -> None:
    """Store an entry."""
    name = _name_in_memory(key, folder)
    _hold(name, entry)
    if in_memory:
        IN_MEMORY.keep(name, entry)
    if folder:
        _write(folder, key, entry)


@contextmanager
def holding(entries: dict[bytes, Entry] | None = None) -> Iterator[None]:
    """Hold the entries that a block uses in a dictionary, however small the memory is.

    None joins the enclosing block, if there is one. Sound is held only during the work
    on one recording, since that of a whole study may not fit.
    """
    outer = _held.get()
    token = _held.set(next(one for one in (entries, outer, {}) if one is not None))
    try:
        yield
    finally:
        _held.reset(token)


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


def _name_in_memory(key: bytes, folder: Path | None) -> bytes:
    # Otherwise a hit in memory would leave a newly named folder empty.
    return key + os.fsencode(folder) if folder else key


def _hold(name: bytes, entry: Entry) -> None:
    held = _held.get()
    if held is not None and (is_collecting() or not isinstance(entry[0], Recording)):
        held[name] = entry


class _Stored(NamedTuple):
    """An entry, the bytes of each of its arrays by ``id``, and its other bytes."""

    entry: Entry
    arrays: dict[int, int]
    rest: int

    @classmethod
    def of(cls, entry: Entry) -> "_Stored":
        buffers: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(entry, protocol=5, buffer_callback=buffers.append)
        views: list[Any] = [memoryview(buffer).obj for buffer in buffers]
        owners = [v.base if hasattr(v.base, "nbytes") else v for v in views]
        return cls(entry, {id(a): a.nbytes for a in owners}, _OVERHEAD + len(rest))

    @property
    def size(self) -> int:
        return self.rest + sum(self.arrays.values())


class MemoryStore:
    """Entries in memory, of which the least recently used go first. Threads share it.

    Bulky entries go before small ones, since a pass over a large study would otherwise
    push out its own rows with its sound. An array that entries share counts once.
    """

    def __init__(self) -> None:
        self.capacity = 0.0
        self.clear()

    def clear(self) -> None:
        """Start afresh, also with the lock, which a fork may have copied while held."""
        self._lock = threading.Lock()
        self._small: OrderedDict[bytes, _Stored] = OrderedDict()
        self._bulky: OrderedDict[bytes, _Stored] = OrderedDict()
        self._n_users: Counter[int] = Counter()
        #: The bytes held, in all and by the small entries.
        self.size = self._small_size = 0

    def find(self, key: bytes) -> Entry | None:
        """Return an entry, which then counts as just used."""
        self._follow_setting()
        with self._lock:
            for queue in (self._small, self._bulky):
                if key in queue:
                    queue.move_to_end(key)
                    return queue[key].entry
        return None

    def keep(self, key: bytes, entry: Entry) -> None:
        """Add an entry, unless it would take over half of the room."""
        self._follow_setting()
        if not self.capacity or (stored := _Stored.of(entry)).size > self.capacity / 2:
            return
        with self._lock:
            queue = self._bulky if stored.size > _BULKY else self._small
            if queue.setdefault(key, stored) is stored:
                self._count(stored, +1)
            while self.size > self.capacity:
                is_small = self._small_size > self.capacity / 2 or not self._bulky
                queue = self._small if is_small else self._bulky
                self._count(queue.popitem(last=False)[1], -1)

    def _count(self, stored: _Stored, sign: int) -> None:
        """Add an entry's bytes to the sizes, or take them away."""
        self.size += sign * stored.rest
        self._small_size += sign * stored.size * (stored.size <= _BULKY)
        for array, n_bytes in stored.arrays.items():
            was_used = array in self._n_users
            self._n_users[array] += sign
            if self._n_users[array] == 0:
                del self._n_users[array]
            self.size += n_bytes * ((array in self._n_users) - was_used)

    def _follow_setting(self) -> None:
        is_worker = multiprocessing.current_process().name.startswith("LokyProcess")
        default = _WORKER_MB if is_worker else _DEFAULT_MB
        setting = os.environ.get(SIZE_VARIABLE) or default
        try:
            capacity = float(setting) * 1e6
        except ValueError:
            capacity = math.nan
        if not capacity >= 0:
            raise ValueError(f"{SIZE_VARIABLE} must be 0 or more; got {setting!r}.")
        if capacity != self.capacity:
            self.clear()
            self.capacity = capacity


IN_MEMORY = MemoryStore()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=IN_MEMORY.clear)


# ``joblib.Memory`` would return an entry with a damaged array as if it were whole. Here
# a file starts with a seal: a digest of its name, and of the pickle that follows.
def _read(folder: Path, key: bytes) -> Entry | None:
    path = _path(folder, key)
    try:
        with path.open("rb") as file:
            seal, payload = file.read(_SEAL_SIZE), file.read()
        return pickle.loads(payload) if seal == _seal(path, payload) else None
    # The last two come from an entry that another version of NumPy wrote.
    except (OSError, ImportError, AttributeError):
        return None


def _write(folder: Path, key: bytes, entry: Entry) -> None:
    path = _path(folder, key)
    payload = pickle.dumps(entry, protocol=pickle.HIGHEST_PROTOCOL)
    try:
        with atomic_file(path) as file:
            file.writelines([_seal(path, payload), payload])
    except OSError as error:
        warn(f"the result was not cached in {folder}: {error.strerror}.")


def _path(folder: Path, key: bytes) -> Path:
    name = xxh3_128(_version.__version__.encode() + key).hexdigest()
    return folder / name[:2] / name


def _seal(path: Path, payload: bytes) -> bytes:
    digest = xxh3_128(path.name.encode())
    digest.update(payload)
    return digest.digest()
