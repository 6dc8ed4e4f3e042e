"""What the loaders of public data share."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._notices import collect, warn
from .._typing import PathLike

_DATA_VARIABLE = "SKLEARN_CRACKLES_DATA"


def find_sounds(
    folder: PathLike | None, *, name: str, source: str
) -> tuple[Path, list[Path]]:
    """Return a data set's folder and the WAV files at any depth in it.

    Without a folder, ``name`` is looked for in ``$SKLEARN_CRACKLES_DATA``.
    """
    if folder is None:
        if not os.environ.get(_DATA_VARIABLE):
            raise FileNotFoundError(
                f"Name the folder of the {name} data, or set {_DATA_VARIABLE} to the "
                f"folder that holds '{name}'. Get the data from {source}."
            )
        folder = Path(os.environ[_DATA_VARIABLE], name)
    root = Path(folder).expanduser()
    sounds = find_files(root, ".wav")
    if not sounds:
        cause = "holds no WAV files" if root.is_dir() else "does not exist"
        raise FileNotFoundError(f"{root} {cause}. Get the data from {source}.")
    return root, sounds


def find_files(root: Path, suffix: str) -> list[Path]:
    """List the files of one type, less the ``._`` companions that macOS adds."""
    return sorted(
        path
        for path in root.rglob("*")
        if path.suffix.lower() == suffix and not path.name.startswith(".")
    )


@contextmanager
def one_warning() -> Iterator[None]:
    """Turn the notices about single files into one, with an example of each kind."""
    kinds: dict[str, list[str]] = {}
    with collect() as notices:
        yield
    for message, _ in notices:
        cause = re.sub(r"[-\d.]+| \(.*\)", "", message.split(": ", 1)[-1])
        kinds.setdefault(cause, []).append(message)
    if kinds:
        warn(
            "\n".join(
                first + f" {len(more):,} more like this." * bool(more)
                for first, *more in kinds.values()
            )
        )


def to_bunch(rows: Sequence[dict[str, Any]], lists: Sequence[str] = ("data",)) -> Bunch:
    """Turn rows into columns, which are arrays except for those named in ``lists``."""
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    return Bunch(
        **{
            key: column if key in lists else np.array(column)
            for key, column in columns.items()
        }
    )
