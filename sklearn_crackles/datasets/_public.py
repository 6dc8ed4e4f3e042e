"""What the loaders of public data share: their folders and labelled stretches."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import Bunch

from .._notices import collect, warn
from .._typing import PathLike
from .._validation import check_number, check_option
from ..dsp._filters import resample
from ..io import read_recording
from ..preprocessing._segments import excerpt

_DATA_VARIABLE = "SKLEARN_CRACKLES_DATA"

LIST_COLUMNS = ("data", "spans", "span_labels")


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


class Stretch(NamedTuple):
    """A labelled part of a recording, in seconds."""

    start: float
    end: float
    crackles: bool
    wheeze: bool
    annotation: str = ""


def check_options(unit: str, target_rate: float | None) -> None:
    """Check the arguments that both loaders take."""
    check_option("unit", unit, ("cycles", "recordings"))
    check_number("target_rate", target_rate, optional=True)


def by_stem(paths: Iterable[Path]) -> dict[str, Path]:
    """Index files by name. Of copies in several folders the first is used."""
    index: dict[str, Path] = {}
    for path in paths:
        if index.setdefault(path.stem, path) != path:
            warn(f"{path}: left out as a copy (of {index[path.stem]}).")
    return index


def rows_of_recording(
    path: Path,
    stretches: list[Stretch],
    details: dict[str, Any],
    *,
    unit: str,
    target_rate: float | None,
    are_breaths: bool,
) -> list[dict[str, Any]]:
    """Read a recording, and return one row for it or one for each stretch."""
    sound = read_recording(path)
    if target_rate is not None:
        samples = resample(sound.samples, sound.sample_rate, target_rate)
        sound = sound._with_samples(samples, sample_rate=target_rate)
    stretches, clipped = _clip(path, sorted(stretches), sound.duration)
    details = details | {"recording": path.stem}
    if unit == "cycles":
        return [
            details
            | _labels(one.crackles, one.wheeze)
            | {
                "data": excerpt(sound, one.start, one.end, is_breath=True),
                "annotation": one.annotation or _labels(*one[2:4])["target"],
                "start": one.start,
                "end": one.end,
                "clipped": was_clipped,
            }
            for one, was_clipped in zip(stretches, clipped, strict=True)
        ]
    spans = np.reshape([one[:2] for one in stretches], (-1, 2))
    labels = [_labels(one.crackles, one.wheeze)["target"] for one in stretches]
    return [
        _labels(any(s.crackles for s in stretches), any(s.wheeze for s in stretches))
        | details
        | {
            "data": replace(sound, cycles=spans) if are_breaths else sound,
            "spans": spans,
            "span_labels": np.array(labels, dtype=str),
            "clipped": any(clipped),
        }
    ]


def _labels(crackles: bool, wheeze: bool) -> dict[str, Any]:
    target = ["normal", "crackle", "wheeze", "both"][crackles + 2 * wheeze]
    return {"target": target, "crackles": crackles, "wheeze": wheeze}


def _clip(
    path: Path, stretches: list[Stretch], duration: float
) -> tuple[list[Stretch], list[bool]]:
    kept, clipped = [], []
    for stretch in stretches:
        inside = stretch._replace(
            start=max(stretch.start, 0), end=min(stretch.end, duration)
        )
        subject = f"{path}: the stretch from {stretch.start:g} to {stretch.end:g} s"
        if inside.start >= inside.end:
            warn(f"{subject} holds none of the {duration:g} s of audio; left out.")
            continue
        if inside != stretch:
            warn(f"{subject} overruns the {duration:g} s of audio; clipped.")
        kept.append(inside)
        clipped.append(inside != stretch)
    return kept, clipped
