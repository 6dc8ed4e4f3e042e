"""A store of results for single recordings, shared by folds, candidates and workers.

``joblib.Memory`` is not enough: it would return an entry with a damaged array as
if it were whole. Here an entry is a SHA-256 digest of its key and payload, then
the payload (a pickle), and it appears by an atomic rename.
"""

import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import joblib
import numpy as np

from .. import _version
from .._notices import Notice, collect, warn
from .._typing import Memory
from ..io._output import atomic_file
from ..recording import Recording

Result = TypeVar("Result")

_DIGEST_SIZE = hashlib.sha256().digest_size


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


def cached_call(
    function: Callable[[Recording], Result],
    recording: Recording,
    *,
    settings: Any,
    folder: Path,
) -> Result:
    """Return ``function(recording)``, computing it only if it is not stored.

    The result may depend on the samples, the rate and ``settings``, and on no more.
    """
    context = joblib.hash((_version.__version__, settings, recording.sample_rate))
    digest = hashlib.sha256(context.encode())
    digest.update(np.ascontiguousarray(recording.samples).data)
    key = digest.hexdigest()
    path = folder / key[:2] / key
    entry = _read(path)
    if entry is None:
        with collect() as notices:
            entry = function(recording), notices
        _write(path, entry)
    result, notices = entry
    for notice in notices:
        warn(*notice)
    return result


def _seal(path: Path, payload: bytes) -> bytes:
    digest = hashlib.sha256(path.name.encode())
    digest.update(payload)
    return digest.digest()


def _read(path: Path) -> tuple[Any, list[Notice]] | None:
    try:
        with path.open("rb") as file:
            seal, payload = file.read(_DIGEST_SIZE), file.read()
        return pickle.loads(payload) if seal == _seal(path, payload) else None
    # The last two: an entry that another version of NumPy wrote.
    except (OSError, ImportError, AttributeError):
        return None


def _write(path: Path, entry: tuple[Any, list[Notice]]) -> None:
    payload = pickle.dumps(entry, protocol=pickle.HIGHEST_PROTOCOL)
    try:
        with atomic_file(path) as file:
            file.writelines([_seal(path, payload), payload])
    except OSError as error:
        warn(f"the result was not cached in {path.parents[1]}: {error.strerror}.")
