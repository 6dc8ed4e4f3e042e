"""What the loaders of data with labelled stretches share."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._notices import warn
from .._validation import check_number, check_option
from ..dsp._filters import resample
from ..io import read_recording
from ..preprocessing._segments import excerpt

LIST_COLUMNS = ("data", "spans", "span_labels")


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
