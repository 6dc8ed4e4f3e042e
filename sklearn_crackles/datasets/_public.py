"""Loaders of the public recordings: ICBHI 2017, SPRSound and KAUH."""

import json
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
from ..io._marks import read_numeric_rows
from ..io._text import parse_number, read_rows, read_text
from ..preprocessing._segments import excerpt

_DATA_VARIABLE = "SKLEARN_CRACKLES_DATA"
_LIST_COLUMNS = ("data", "spans", "span_labels")

_ICBHI_URL = "https://bhichallenge.med.auth.gr (Rocha et al., Physiol. Meas. 40:035001)"
_ICBHI_NAME = re.compile(r"(?P<patient>\d+)_\w+?_(?P<site>\w+?)_[sm]c_(?P<device>\w+)")

_SPRSOUND_URL = "https://github.com/SJTU-YONGFU-RESEARCH-GRP/SPRSound"
_SPRSOUND_NAME = re.compile(
    r"(?P<patient>\d+)_(?P<age>\d+\.?\d*)_[01]_(?P<site>\w+?)_\d+"
)
# Whether each type of event has crackles, and a continuous (wheeze-like) sound.
_SPRSOUND_EVENTS = {
    "normal": (False, False),
    "fine crackle": (True, False),
    "coarse crackle": (True, False),
    "wheeze": (False, True),
    "rhonchi": (False, True),
    "stridor": (False, True),
    "wheeze+crackle": (True, True),
}

_KAUH_DOI = "Mendeley Data, doi:10.17632/jwyy9np4gv.3"
_KAUH_NAME = re.compile(
    r"\s*(?P<filter>[BDE])P(?P<patient>\d+)\s*_(?P<diagnosis>.+),(?P<sound>[^,]*),"
    r"(?P<site>[^,]*),\s*(?P<age>\d+)\s*,\s*(?P<sex>[MF])\s*",
    re.IGNORECASE,
)
# These repeat the audio of subject 101 (twice), of EP77 and of BP9.
_KAUH_DUPLICATES = {("B", 100), ("D", 100), ("E", 76), ("D", 9)}


def _find_sounds(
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
    sounds = _find_files(root, ".wav")
    if not sounds:
        cause = "holds no WAV files" if root.is_dir() else "does not exist"
        raise FileNotFoundError(f"{root} {cause}. Get the data from {source}.")
    return root, sounds


def _find_files(root: Path, suffix: str) -> list[Path]:
    """List the files of one type, less the ``._`` companions that macOS adds."""
    return sorted(
        path
        for path in root.rglob("*")
        if path.suffix.lower() == suffix and not path.name.startswith(".")
    )


@contextmanager
def _one_warning() -> Iterator[None]:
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


class _Stretch(NamedTuple):
    """A labelled part of a recording, in seconds."""

    start: float
    end: float
    crackles: bool
    wheeze: bool
    annotation: str = ""


def _check_options(unit: str, target_rate: float | None) -> None:
    """Check the arguments that the loaders of ICBHI and SPRSound share."""
    check_option("unit", unit, ("cycles", "recordings"))
    check_number("target_rate", target_rate, optional=True)


def _by_stem(paths: Iterable[Path]) -> dict[str, Path]:
    """Index files by name. Of copies in several folders the first is used."""
    index: dict[str, Path] = {}
    for path in paths:
        if index.setdefault(path.stem, path) != path:
            warn(f"{path}: left out as a copy (of {index[path.stem]}).")
    return index


def _rows_of_recording(
    path: Path,
    stretches: list[_Stretch],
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
    path: Path, stretches: list[_Stretch], duration: float
) -> tuple[list[_Stretch], list[bool]]:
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


@_one_warning()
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
        - ``reassembled``: whether a file ``reassembled.lst`` lists the recording as put
          together from its cycles, so that it has no sound between them.
        - For cycles, ``start`` and ``end``; for recordings, ``spans`` and
          ``span_labels``. Times are in seconds.
    """
    _check_options(unit, target_rate)
    root, sounds = _find_sounds(folder, name="icbhi", source=_ICBHI_URL)
    notes = {_without_device(path.stem): path for path in _find_files(root, ".txt")}
    sides = _read_icbhi_list(root, "train_test")
    split = {_without_device(name): side.lower() for name, side in sides.items()}
    trained = {name.split("_")[0] for name, side in split.items() if side == "train"}
    diagnoses = _read_icbhi_list(root, "diagnosis")
    reassembled = set(map(_without_device, _read_icbhi_list(root, "reassembled")))
    rows = []
    for stem, path in _by_stem(sounds).items():
        match, key = _ICBHI_NAME.fullmatch(stem), _without_device(stem)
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
        rows += _rows_of_recording(
            path,
            _read_icbhi_cycles(own_notes if own_notes.is_file() else notes[key]),
            details,
            unit=unit,
            target_rate=target_rate,
            are_breaths=True,
        )
    if not rows:
        raise FileNotFoundError(
            f"{root} holds no ICBHI data. Get it from {_ICBHI_URL}."
        )
    return to_bunch(rows, _LIST_COLUMNS)


def _without_device(name: str) -> str:
    """Drop the device, on which copies of 226_1b1_Pl_sc disagree."""
    return "_".join(name.split("_")[:4]).lower()


def _read_icbhi_list(root: Path, keyword: str) -> dict[str, str]:
    """Read the first list with a keyword in its name as keys and values."""
    for path in [*sorted(root.rglob("*")), *sorted(root.resolve().parent.glob("*"))]:
        name = path.name.lower()
        if keyword in name and re.fullmatch(r"[^.].*\.(txt|csv|lst)", name):
            rows = read_rows(path, _starts_with_key, spaces=True)
            return {key: " ".join(rest) for _, (key, *rest) in rows}
    return {}


def _starts_with_key(cells: list[str]) -> int:
    return bool(re.fullmatch(r"\w+", cells[0]))


def _read_icbhi_cycles(path: Path) -> list[_Stretch]:
    cycles = []
    for place, fields in read_numeric_rows(path):
        numbers = [parse_number(field, place) for field in fields if field]
        if len(numbers) != 4 or not set(numbers[2:]) <= {0, 1}:
            raise ValueError(
                f"{place}: expected start, end and two flags; got {fields}."
            )
        start, end, crackles, wheeze = numbers
        cycles.append(_Stretch(start, end, bool(crackles), bool(wheeze)))
    return cycles


@_one_warning()
def load_sprsound(
    folder: PathLike | None = None,
    *,
    unit: str = "cycles",
    include_poor_quality: bool = False,
    target_rate: float | None = None,
) -> Bunch:
    """Load SPRSound, whole or in part, in the layout of any year.

    The data and labels are by Zhang et al., "SPRSound: Open-Source SJTU Paediatric
    Respiratory Sound Database", IEEE TBioCAS, 2022.

    Parameters
    ----------
    folder : str or path-like, default=None
        The download. None means ``$SKLEARN_CRACKLES_DATA/sprsound``.
    unit : {"cycles", "recordings"}, default="cycles"
        What a row is. Here a "cycle" is an annotated stretch of breathing. Not every
        breath has one, so whole recordings come unmarked. A stretch that overruns
        the audio is clipped, with a warning.
    include_poor_quality : bool, default=False
        Whether to keep the recordings labelled "Poor Quality", and those with no label
        at all. Their ``target`` is "poor quality", which does not mean that they are
        free of crackles.
    target_rate : float, default=None
        Rate to resample to, in hertz.

    Returns
    -------
    Bunch
        With one entry for each row:

        - ``data``; ``target`` ("normal", "crackle", "wheeze" or "both", with rhonchi
          and stridor as "wheeze"), and the flags ``crackles`` and ``wheeze``;
          ``annotation``, the label as published, or "unknown" for a whole recording
          of the detection sets; ``clipped``.
        - ``patient``, ``recording``, ``site``, ``age`` in years, and ``device``, which
          is the same throughout.
        - ``split``: the official "train", "intra_test" (training patients again) or
          "inter_test". The validation and test sets from 2023 on are not divided, so
          there it is "intra_test" if the patient is in a training set in ``folder``.
        - ``year``: that of the challenge, from the folders' names, or else 2022.
        - ``patient_split``: "test" for patients who are only in "inter_test", and
          otherwise "train".
        - For cycles, ``start`` and ``end``; for recordings, ``spans`` and
          ``span_labels``. Times are in seconds.
    """
    _check_options(unit, target_rate)
    root, sounds = _find_sounds(folder, name="sprsound", source=_SPRSOUND_URL)
    notes = _by_stem(
        p for p in _find_files(root, ".json") if _SPRSOUND_NAME.fullmatch(p.stem)
    )
    parts = {stem: _sprsound_split(path.absolute()) for stem, path in notes.items()}
    trained = {
        stem.split("_")[0]
        for stem, (split, _) in parts.items()
        if split in ("train", "intra_test")
    }
    for stem in sorted(notes.keys() - {path.stem for path in sounds}):
        warn(f"{notes[stem]}: left out, as it has no WAV file.")
    rows = []
    for stem, path in _by_stem(sounds).items():
        if (match := _SPRSOUND_NAME.fullmatch(stem)) is None or stem not in notes:
            warn(f"{path}: left out, as it has no SPRSound name or no JSON file.")
            continue
        annotation, stretches = _read_sprsound_labels(notes[stem])
        split, year = parts[stem]
        is_trained = match["patient"] in trained
        details = {
            "patient": match["patient"],
            "age": float(match["age"]),
            "site": match["site"],
            "device": "SPRSound",
            "annotation": annotation,
            "split": split or ("intra_test" if is_trained else "inter_test"),
            "patient_split": "train" if is_trained else "test",
            "year": year,
        }
        is_unlabelled = annotation == "unknown" and not stretches
        if is_unlabelled and not include_poor_quality:
            warn(f"{path}: left out, as it has neither a label nor events.")
        if is_unlabelled or annotation.lower() == "poor quality":
            if not include_poor_quality:
                continue
            details["target"] = "poor quality"
        rows += _rows_of_recording(
            path,
            stretches,
            details,
            unit=unit,
            target_rate=target_rate,
            are_breaths=False,
        )
    if not rows:
        raise FileNotFoundError(
            f"{root} holds no SPRSound data. Get it from {_SPRSOUND_URL}."
        )
    return to_bunch(rows, _LIST_COLUMNS)


def _sprsound_split(notes: Path) -> tuple[str | None, int]:
    """Return an annotation's split, None for an undivided test set, and its year."""
    # Folders further up are the user's own, whatever they are called.
    folders = [notes.parent.name.lower()]
    if re.fullmatch(r"\d{4}", folders[0]):
        folders.append(notes.parent.parent.name.lower())
    name = " ".join(folders)
    year = int(found[0]) if (found := re.search(r"20[2-9]\d", name)) else 2022
    if not re.search("test|valid", name):
        return "train", year
    side = re.search("int(ra|er)", name)
    return f"{side[0]}_test" if side else None, year


def _read_sprsound_labels(path: Path) -> tuple[str, list[_Stretch]]:
    text = read_text(path)
    try:
        content = json.loads(text)
        label = content.get("record_annotation") or content.get("recording_annotation")
        events = (
            content.get("event_annotation") if label else content["event_annotation"]
        )
        stretches = []
        for event in events or []:
            start, end = (parse_number(event[k], k) / 1000 for k in ("start", "end"))
            kind = " ".join(event["type"].split())
            flags = _SPRSOUND_EVENTS[re.sub(r" ?(\+|&|and) ?", "+", kind.lower())]
            stretches.append(_Stretch(start, end, *flags, kind))
        return (label or "unknown").strip(), stretches
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path}: not a SPRSound annotation: {error!r}.") from error


@_one_warning()
def load_kauh(
    folder: PathLike | None = None,
    *,
    filters: Sequence[str] = "D",
    include_duplicates: bool = False,
) -> Bunch:
    """List the KAUH lung sounds of 112 adults, with the labels in their names.

    The data are by Fraiwan, Fraiwan, Khassawneh and Ibnian, Data in Brief 35:106913,
    2021 (CC BY 4.0). Six subjects have lung fibrosis, not stated to be idiopathic.

    Parameters
    ----------
    folder : str or path-like, default=None
        The download, whole or in part. None means ``$SKLEARN_CRACKLES_DATA/kauh``.
    filters : str or sequence of str, default="D"
        Any of B (bell), D (diaphragm) and E (extended). They are one recording
        filtered three ways, so group by ``patient`` if you take several.
    include_duplicates : bool, default=False
        Whether to keep BP100, DP100, EP76 and DP9, which repeat other files' audio.

    Returns
    -------
    Bunch
        With one entry for each file: ``data`` (its path), ``target`` (1 for
        fibrosis), ``crackles``, ``wheeze``, ``patient``, ``diagnosis``, ``sound``,
        ``site``, ``age``, ``sex`` and ``filter``.
    """
    wanted = {letter.upper() for letter in filters}
    if not wanted or not wanted <= set("BDE"):
        raise ValueError(f"filters must be among 'B', 'D' and 'E'; got {filters!r}.")
    root, sounds = _find_sounds(folder, name="kauh", source=_KAUH_DOI)
    rows: dict[tuple[int, str], dict[str, Any]] = {}
    for path in sounds:
        if (match := _KAUH_NAME.fullmatch(path.stem)) is None:
            warn(f"{path}: left out, as it is not named like a KAUH file.")
            continue
        row = {"data": str(path), **_kauh_labels(match)}
        is_duplicate = (row["filter"], row["patient"]) in _KAUH_DUPLICATES
        if row["filter"] in wanted and (include_duplicates or not is_duplicate):
            first = rows.setdefault((row["patient"], row["filter"]), row)
            if first is not row:
                warn(f"{path}: left out as a copy (of {first['data']}).")
    if not rows:
        raise FileNotFoundError(
            f"{root} holds no KAUH file with filters={filters!r}. Get the data from "
            f"{_KAUH_DOI}."
        )
    return to_bunch([rows[key] for key in sorted(rows)])


def _kauh_labels(match: re.Match[str]) -> dict[str, Any]:
    text = {key: " ".join(value.split()) for key, value in match.groupdict().items()}
    codes = text["sound"].upper().split()
    return {
        "target": int("fibrosis" in text["diagnosis"].lower()),
        "crackles": "C" in codes or "CREP" in codes,
        "wheeze": "W" in codes,
        "patient": int(text["patient"]),
        "diagnosis": text["diagnosis"].lower(),
        "sound": " ".join(codes),
        "site": text["site"].upper(),
        "age": int(text["age"]),
        "sex": text["sex"].upper(),
        "filter": text["filter"].upper(),
    }
