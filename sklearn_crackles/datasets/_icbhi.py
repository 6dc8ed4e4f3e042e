"""The ICBHI 2017 respiratory sound database."""

import re
from pathlib import Path

from sklearn.utils import Bunch

from .._notices import warn
from .._typing import PathLike
from ..io._marks import read_numeric_rows
from ..io._text import parse_number, read_rows
from ._public import (
    LIST_COLUMNS,
    Stretch,
    by_stem,
    check_options,
    find_files,
    find_sounds,
    one_warning,
    rows_of_recording,
    to_bunch,
)

_SOURCE = "https://bhichallenge.med.auth.gr (Rocha et al., Physiol. Meas. 40:035001)"
_NAME = re.compile(r"(?P<patient>\d+)_\w+?_(?P<site>\w+?)_[sm]c_(?P<device>\w+)")


@one_warning()
def load_icbhi(
    folder: PathLike | None = None,
    *,
    unit: str = "cycles",
    target_rate: float | None = None,
) -> Bunch:
    """Load the ICBHI 2017 database, whole or in part.

    The data and labels are by Rocha et al., Physiological Measurement 40(3):035001,
    2019, and are free for research. Crackles are far more common with one device than
    with the others, so a model can score by recognising the device.

    Parameters
    ----------
    folder : str or path-like, default=None
        The download. None means ``$SKLEARN_CRACKLES_DATA/icbhi``. The lists of the
        split and the diagnoses are looked for in it and beside it.
    unit : {"cycles", "recordings"}, default="cycles"
        What a row is. Whole recordings come with their cycles marked. A cycle that
        overruns the audio is clipped, with a warning.
    target_rate : float, default=None
        Rate to resample to, in hertz. At 4,000 the full set takes under 1 GB of
        memory rather than several.

    Returns
    -------
    Bunch
        With one entry for each row:

        - ``data``; ``target`` ("normal", "crackle", "wheeze" or "both"), and the same
          as the flags ``crackles`` and ``wheeze``; ``clipped``.
        - ``patient``, ``recording``, ``site``, ``device`` and ``diagnosis``.
        - ``split``: the official "train" or "test", or "unknown" without its list.
        - ``patient_split``: the same, with patients who are on both sides moved
          wholly to "train".
        - ``reassembled``: named in a ``reassembled.lst``, so flat between cycles.
        - For cycles, ``start`` and ``end``; for recordings, ``spans`` and
          ``span_labels``. Times are in seconds.
    """
    check_options(unit, target_rate)
    root, sounds = find_sounds(folder, name="icbhi", source=_SOURCE)
    notes = {_without_device(path.stem): path for path in find_files(root, ".txt")}
    split = {
        _without_device(k): v.lower() for k, v in _list(root, "train_test").items()
    }
    trained = {name.split("_")[0] for name, side in split.items() if side == "train"}
    diagnoses = _list(root, "diagnosis")
    reassembled = set(map(_without_device, _list(root, "reassembled")))
    rows = []
    for stem, path in by_stem(sounds).items():
        match, key = _NAME.fullmatch(stem), _without_device(stem)
        if match is None or key not in notes:
            warn(f"{path}: left out, as it has no ICBHI name or no annotation file.")
            continue
        side = split.get(key, "unknown")
        details = {
            "patient": int(match["patient"]),
            "site": match["site"],
            "device": match["device"],
            "diagnosis": diagnoses.get(match["patient"], "unknown"),
            "split": side,
            "patient_split": "train" if match["patient"] in trained else side,
            "reassembled": key in reassembled,
        }
        own_notes = path.with_suffix(".txt")
        rows += rows_of_recording(
            path,
            _read_cycles(own_notes if own_notes.is_file() else notes[key]),
            details,
            unit=unit,
            target_rate=target_rate,
            are_breaths=True,
        )
    if not rows:
        raise FileNotFoundError(f"{root} holds no ICBHI data. Get it from {_SOURCE}.")
    return to_bunch(rows, LIST_COLUMNS)


def _without_device(name: str) -> str:
    """Drop the device, on which copies of 226_1b1_Pl_sc disagree."""
    return "_".join(name.split("_")[:4]).lower()


def _list(root: Path, keyword: str) -> dict[str, str]:
    """Read the first list with a keyword in its name as keys and values."""
    for path in [*sorted(root.rglob("*")), *sorted(root.resolve().parent.glob("*"))]:
        name = path.name.lower()
        if keyword in name and re.fullmatch(r"[^.].*\.(txt|csv|lst)", name):
            rows = read_rows(path, _fit_of_list, spaces=True)
            return {key: " ".join(rest) for _, (key, *rest) in rows}
    return {}


def _fit_of_list(cells: list[str]) -> int:
    return bool(re.fullmatch(r"\w+", cells[0]))


def _read_cycles(path: Path) -> list[Stretch]:
    cycles = []
    for place, fields in read_numeric_rows(path):
        numbers = [parse_number(field, place) for field in fields if field]
        if len(numbers) != 4 or not set(numbers[2:]) <= {0, 1}:
            raise ValueError(
                f"{place}: expected start, end and two flags; got {fields}."
            )
        start, end, crackles, wheeze = numbers
        cycles.append(Stretch(start, end, bool(crackles), bool(wheeze)))
    return cycles
