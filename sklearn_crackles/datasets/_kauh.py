"""The King Abdullah University Hospital recordings."""

import re
from collections.abc import Sequence
from typing import Any

from sklearn.utils import Bunch

from .._notices import warn
from .._typing import PathLike
from ._public import find_sounds, one_warning, to_bunch

_SOURCE = "Mendeley Data, doi:10.17632/jwyy9np4gv.3"
_NAME = re.compile(
    r"\s*(?P<filter>[BDE])P(?P<patient>\d+)\s*_(?P<diagnosis>.+),(?P<sound>[^,]*),"
    r"(?P<site>[^,]*),\s*(?P<age>\d+)\s*,\s*(?P<sex>[MF])\s*",
    re.IGNORECASE,
)
# These repeat the audio of subject 101 (twice), of EP77 and of BP9.
_DUPLICATES = {("B", 100), ("D", 100), ("E", 76), ("D", 9)}


@one_warning()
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
    root, sounds = find_sounds(folder, name="kauh", source=_SOURCE)
    rows: dict[tuple[int, str], dict[str, Any]] = {}
    for path in sounds:
        if (match := _NAME.fullmatch(path.stem)) is None:
            warn(f"{path}: left out, as it is not named like a KAUH file.")
            continue
        row = {"data": str(path), **_labels(match)}
        is_duplicate = (row["filter"], row["patient"]) in _DUPLICATES
        if row["filter"] in wanted and (include_duplicates or not is_duplicate):
            first = rows.setdefault((row["patient"], row["filter"]), row)
            if first is not row:
                warn(f"{path}: left out as a copy (of {first['data']}).")
    if not rows:
        raise FileNotFoundError(
            f"{root} holds no KAUH file with filters={filters!r}. Get the data from "
            f"{_SOURCE}."
        )
    return to_bunch([rows[key] for key in sorted(rows)])


def _labels(match: re.Match[str]) -> dict[str, Any]:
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
