"""The SPRSound paediatric respiratory sound database."""

import json
import re
from pathlib import Path

from sklearn.utils import Bunch

from .._notices import warn
from .._typing import PathLike
from ..io._text import parse_number, read_text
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

_SOURCE = "https://github.com/SJTU-YONGFU-RESEARCH-GRP/SPRSound"
_NAME = re.compile(r"(?P<patient>\d+)_(?P<age>\d+\.?\d*)_[01]_(?P<site>\w+?)_\d+")
# Whether each type of event has crackles, and a continuous (wheeze-like) sound.
_EVENT_TYPES = {
    "normal": (False, False),
    "fine crackle": (True, False),
    "coarse crackle": (True, False),
    "wheeze": (False, True),
    "rhonchi": (False, True),
    "stridor": (False, True),
    "wheeze+crackle": (True, True),
}


@one_warning()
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
        Whether to keep "Poor Quality" recordings. They are not negatives: their
        ``target`` is "poor quality". So is that of a recording with no label at all.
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
    check_options(unit, target_rate)
    root, sounds = find_sounds(folder, name="sprsound", source=_SOURCE)
    notes = by_stem(p for p in find_files(root, ".json") if _NAME.fullmatch(p.stem))
    parts = {stem: _part(path.absolute()) for stem, path in notes.items()}
    trained = {
        stem.split("_")[0]
        for stem, (split, _) in parts.items()
        if split in ("train", "intra_test")
    }
    for stem in sorted(notes.keys() - {path.stem for path in sounds}):
        warn(f"{notes[stem]}: left out, as it has no WAV file.")
    rows = []
    for stem, path in by_stem(sounds).items():
        if (match := _NAME.fullmatch(stem)) is None or stem not in notes:
            warn(f"{path}: left out, as it has no SPRSound name or no JSON file.")
            continue
        annotation, stretches = _read_annotation(notes[stem])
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
        rows += rows_of_recording(
            path,
            stretches,
            details,
            unit=unit,
            target_rate=target_rate,
            are_breaths=False,
        )
    if not rows:
        raise FileNotFoundError(
            f"{root} holds no SPRSound data. Get it from {_SOURCE}."
        )
    return to_bunch(rows, LIST_COLUMNS)


def _part(notes: Path) -> tuple[str | None, int]:
    """Return an annotation's split, None for an undivided test set, and its year."""
    # Folders further up are the user's own, whatever they are called.
    folders = [notes.parent.name.lower()]
    if re.fullmatch(r"\d{4}", folders[0]):
        folders.append(notes.parent.parent.name.lower())
    name = " ".join(folders)
    year = int(found[0]) if (found := re.search(r"20[2-9]\d", name)) else 2022
    if not re.search("test|valid", name):
        return "train", year
    return (
        f"{side[0]}_test" if (side := re.search("int(ra|er)", name)) else None
    ), year


def _read_annotation(path: Path) -> tuple[str, list[Stretch]]:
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
            flags = _EVENT_TYPES[re.sub(r" ?(\+|&|and) ?", "+", kind.lower())]
            stretches.append(Stretch(start, end, *flags, kind))
        return (label or "unknown").strip(), stretches
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path}: not a SPRSound annotation: {error!r}.") from error
