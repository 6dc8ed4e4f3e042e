"""The one check of ``X``, and the one loader."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import issparse
from sklearn.utils import check_array

from .._notices import warn
from .._typing import PathLike, Signals
from ..io import read_recording
from ..recording import Recording
from ._tables import column_names

#: A checked row of ``X``: sound in memory, or a file that has not been read yet.
Item: TypeAlias = Recording | PathLike

#: What ``load`` does first to each recording. ``_compat`` adds the reader of old marks.
UPGRADES: list[Callable[[Recording], Recording]] = []

_ASSUMED_RATE = 44_100
# A table this narrow holds no sounds: at 4 kHz they would last 32 ms.
_WIDEST_TABLE = 128
# With this many rows for so few columns, they are the channels of one sound.
_FEWEST_SAMPLES, _MOST_CHANNELS = 1000, 32


def check_recordings(X: Signals, sample_rate: float | None = None) -> list[Item]:
    """Validate ``X`` and return its rows as recordings or existing paths.

    Parameters
    ----------
    X : sequence of Recording, path or 1-D array, or 2-D array-like
        The sounds, of any lengths and rates.
    sample_rate : float, default=None
        The rate of bare arrays, in hertz. None assumes 44,100 and warns.

    Returns
    -------
    list of Recording or path
        One item for each row. Files are not read.
    """
    rows = as_rows(X)
    check_not_a_table(X)
    rate = _ASSUMED_RATE if sample_rate is None else sample_rate
    items = [_check_row(row, position, rate) for position, row in enumerate(rows)]
    if sample_rate is None and not all(map(is_item, rows)):
        warn(
            f"X holds arrays with no sample rate, so {_ASSUMED_RATE:,} Hz is assumed. "
            "Set sample_rate, or pass Recordings or paths."
        )
    return items


def check_not_a_table(X: Signals) -> None:
    """Object to numbers whose rows are far too short to be sounds."""
    rows: Any
    if isinstance(X, Sequence):
        rows = X if len(X) >= _FEWEST_SAMPLES else []
    else:
        shape: tuple[int, ...] = getattr(X, "shape", ())
        rows = np.asarray(X) if len(shape) == 2 and shape[1] <= _WIDEST_TABLE else []
    if not (len(rows) and all(map(_is_short_row, rows))):
        return
    width = max(map(len, rows))
    message = (
        f"X has shape {len(rows), width}, so each row would be a sound of {width} "
        "sample(s). If X is an earlier step's table, join the two with make_union, so "
        'that both get the sound. (A detector\'s output="sound" helps only before a '
        'step that reads crackles, such as FeatureExtractor("crackle_profile").) If X '
        "is one sound as samples by channels, pass X.T, or [X[:, 0]] for one channel."
    )
    # An array has column names only if one of our steps has just made it.
    names = column_names(X) or ()
    is_table = any(isinstance(X, np.ndarray) or "crackle" in name for name in names)
    if is_table or (len(rows) >= _FEWEST_SAMPLES and width <= _MOST_CHANNELS):
        raise ValueError(message)
    warn(message)  # scikit-learn's checks insist that a small table be accepted.


def _is_short_row(row: Any) -> bool:
    is_row = isinstance(row, list | tuple) or getattr(row, "ndim", 0) == 1
    return is_row and 0 < len(row) <= _WIDEST_TABLE and not is_patient(row)


def as_rows(X: Signals) -> list[Any]:
    """Unpack any accepted container into a list, without judging its rows."""
    if is_item(X):
        raise ValueError(
            f"X must be a sequence of recordings; got a single one, {X!r}. "
            "Put it in a list."
        )
    if not isinstance(X, Sequence):
        X = _unpack_array(X)
    if len(X) == 0:
        raise ValueError("X is empty: it holds no recordings.")
    return list(X)


def is_item(row: Any) -> bool:
    """Tell a recording or a path from anything else."""
    return isinstance(row, Recording | str | os.PathLike)


def is_patient(row: Any) -> bool:
    """Tell a collection of sounds from the numbers of one sound."""
    if is_item(row) or not hasattr(row, "__len__") or isinstance(row, dict):
        return False
    if getattr(row, "ndim", 1) == 0 or len(row) == 0:
        return False
    first = next(iter(row))
    return is_item(first) or np.ndim(first) > 0


def load(item: Item) -> Recording:
    """Return an item as steps take it: read whole, with only the user's own spans.

    Exported spans that nobody changed are dropped, so that a pipeline decides afresh.
    """
    recording = item if isinstance(item, Recording) else read_recording(item)
    for upgrade in UPGRADES:
        recording = upgrade(recording)
    origin = recording._origin
    if origin is None or origin.artefacts is None:
        return recording
    if np.array_equal(np.asarray(recording.artefacts), origin.artefacts):
        recording = replace(recording, artefacts=None, artefact_kinds=None)
    return replace(recording, _origin=origin._replace(artefacts=None))


def mark_state(recording: Recording) -> str:
    """Tell who decides on the crackles of a loaded recording.

    ``"hand-made"`` crackles replace the detector's. ``"corrected"`` means any other
    mark of a user's: a crackle added or deleted, or own breaths or artefacts. The
    remaining states are ``"unedited"`` and ``"absent"``.
    """
    edits = recording._edits
    if edits.is_hand_made:
        return "hand-made"
    own = edits.crackles, edits.breaths, recording.artefacts
    if any(marks is not None for marks in own):
        return "corrected"
    is_bare = recording.crackles is None and recording.cycles is None
    return "absent" if is_bare else "unedited"


def name_of(item: Item, position: int) -> str:
    """Return what a message calls an item."""
    if isinstance(item, Recording):
        return item.name or f"X[{position}]"
    return os.fspath(item)


def _unpack_array(X: Any) -> np.ndarray:
    if not issparse(X):
        if not hasattr(X, "__array__"):
            raise TypeError(
                "X must be a list, Series or array of recordings; got "
                f"{type(X).__name__}."
            )
        X = np.asarray(X)
        if X.ndim == 2 and X.size and any(map(is_item, X[0])):
            if X.shape[1] > 1:
                raise ValueError(
                    f"X has {X.shape[1]} columns, some of them text or recordings. "
                    "Pass only the column of files; if each row is a patient, use "
                    "PatientAverage."
                )
            return X[:, 0]
        if X.ndim == 1:
            return X
    return check_array(X, ensure_all_finite=False, input_name="X")


def _check_row(row: Any, position: int, sample_rate: float) -> Item:
    if isinstance(row, Recording):
        return row
    if is_item(row):
        if not Path(row).is_file():
            cause = "is a folder" if Path(row).is_dir() else "does not exist"
            raise FileNotFoundError(f"{os.fspath(row)}: the sound file {cause}.")
        return row
    name = f"X[{position}]"
    if is_patient(row):
        raise ValueError(
            f"{name} holds several sounds (a patient, or the channels of one "
            "recording) where one mono recording belongs. For patients, wrap this "
            "step in PatientAverage."
        )
    if np.ndim(row) == 0:
        raise ValueError(
            f"{name} is {row!r}, not a recording, a path or a 1-D array. Reshape "
            "your data to [signal] if X is one signal."
        )
    return replace(Recording(row, sample_rate, name=name), name=None)
