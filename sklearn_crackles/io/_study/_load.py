"""A researcher's table of files, patients and labels."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..._notices import collect, warn
from ..._typing import PathLike
from .._audio import MarkedPath, read_recording
from .._audio._path import with_label_files
from .._marks import check_phases, warn_of_ignored
from .._text import is_number, parse_number, plain
from ._codes import doubts_about_codes
from ._finder import Finder
from ._header import Record, read_records
from ._label_folder import with_label_folder

_MARKS = ("marks", "crackle_marks")
_TEXT_COLUMNS = ("file", "patient", "label", "site", *_MARKS)
_MOST_PROBLEMS = 10


def load_study(
    table: PathLike,
    *,
    folder: PathLike | None = None,
    encoding: str | None = None,
    channel: int | None = None,
    require_label: bool = True,
    sheet: str | None = None,
    phases: Sequence[str] | None = None,
    labels: PathLike | None = None,
) -> Bunch:
    """Load a table with a row for each recording.

    Its columns are ``file``, ``patient`` and ``label``, and optionally ``site``,
    ``visit``, ``marks`` (a label file of breaths), ``crackle_marks`` (one of crackles)
    and ``channel``. Patients and labels stay text; spellings that differ only in case
    or spaces become one, and ``NA``, ``#N/A`` and their like are empty cells. Each
    sound file is read once, so that you are warned if two patients have the same audio.
    The sound is not kept in memory. A patient's recordings may differ in their label. A
    number that looks like a code for a missing value, such as an age of 999, is kept
    with a warning.

    Parameters
    ----------
    table : str or path-like
        A CSV, TSV or xlsx file.
    folder : str or path-like, default=None
        Where relative paths start. None means the table's folder.
    encoding : str, default=None
        The table's code page, if it is neither Unicode nor Windows-1252.
    channel : int, default=None
        The channel, counted from 0, of files whose row names none.
    require_label : bool, default=True
        False also takes a table without labels, or with some empty.
    sheet : str, default=None
        The workbook's sheet to read. It is needed if several have the columns.
    phases : (str, str), default=None
        What the label files call inspiration and expiration.
    labels : str or path-like, default=None
        A folder of label files. ``a.labels.txt`` or ``a.txt`` then gives its breaths,
        crackles and artefacts to ``a.wav``, unless that row names a label file itself.
        Files that match no recording are reported.

    Returns
    -------
    Bunch
        With one entry for each row: ``data`` (absolute paths, which carry their marks
        and channel to any estimator), ``target``, ``patient``, ``site`` and ``visit``
        (None where there is no such column). ``frame`` is the whole table as a
        DataFrame. Its last column, ``data``, holds the same paths, so that a
        ``ColumnTransformer`` can use the sound beside other columns.
    """
    study = read_study(
        table,
        ["file", "patient", "label"][: 2 + require_label],
        folder=folder,
        encoding=encoding,
        channel=channel,
        sheet=sheet,
        phases=phases,
        labels=labels,
    )
    for doubt in doubts_about_codes(study.frame):
        warn(doubt)
    return study


def read_study(
    table: PathLike,
    required: Sequence[str],
    *,
    folder: PathLike | None,
    encoding: str | None,
    channel: int | None,
    sheet: str | None,
    phases: Sequence[str] | None,
    labels: PathLike | None,
) -> Bunch:
    """Do what :func:`load_study` does, for a table that needs only some columns."""
    check_phases(phases)
    finder = Finder(Path(table).parent if folder is None else Path(folder).expanduser())
    records, data, problems, ignored = [], [], [], set()
    for record in read_records(table, required, encoding, sheet):
        records.append(record)
        try:
            sound, lacking = _sound_of(record, required, finder, channel, phases)
            data.append(sound)
            ignored.update(lacking)
        except (ValueError, FileNotFoundError) as error:
            problems.append(error)
            if len(problems) > _MOST_PROBLEMS:
                break
    for column in ("patient", "label", "site"):
        _unify_spelling(records, column)
    _raise_together(problems)
    for column in sorted(ignored):
        warn_of_ignored(table, column)
    data = with_label_folder(data, labels, phases, tables=[table])
    _warn_of_lookalikes(records)
    _warn_of_copies(records, data)
    return _as_bunch(records, data)


def _as_bunch(records: list[Record], data: list[PathLike]) -> Bunch:
    import pandas as pd

    columns = {
        name: [values[name] for _, values in records] for name in records[0].values
    }
    frame = pd.DataFrame(
        {
            name: texts if name in _TEXT_COLUMNS else _as_numbers(name, texts)
            for name, texts in columns.items()
        }
    )
    if "data" in frame:
        warn("The table's own column 'data' is called 'data column' in the frame.")
        frame = frame.rename(columns={"data": "data column"})
    frame["data"] = pd.Series(data, dtype=object)

    def text_column(name: str) -> np.ndarray | None:
        return np.array(columns[name]) if name in columns else None

    return Bunch(
        data=data,
        target=text_column("label"),
        patient=text_column("patient"),
        site=text_column("site"),
        visit=frame["visit"].to_numpy() if "visit" in frame else None,
        frame=frame,
    )


def _unify_spelling(records: list[Record], column: str) -> None:
    """Give values that differ only in case, spaces or a full stop one spelling."""
    if column not in records[0].values:
        return
    texts = [" ".join(values[column].split()) for _, values in records]
    if column == "label":
        texts = [re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in texts]
    keys = {text: plain(text).casefold().removesuffix(".") for text in texts}
    usual: dict[str, str] = {}
    for text, _ in Counter(texts).most_common():
        usual.setdefault(keys[text], text)
    for record, text in zip(records, texts, strict=True):
        record.values[column] = usual[keys[text]]


def _sound_of(
    record: Record,
    required: Sequence[str],
    finder: Finder,
    channel: int | None,
    phases: Sequence[str] | None,
) -> tuple[PathLike, list[str]]:
    """Return a row's item of ``X``, and the empty columns that it has labels for."""
    place, values = record
    if empty := [name for name in required if not values[name]]:
        raise ValueError(
            f"{place}: no {' or '.join(empty)} is given (NA, None, #N/A and their like "
            "count as empty). Fill in the cell, or remove the row."
        )
    path = finder.find(place, values["file"], is_sound=True)
    if text := values.get("channel"):
        if not re.fullmatch(r"\d+([.,]0+)?", text):
            raise ValueError(f"{place}: channel must be 0, 1, ...; got {text!r}.")
        channel = int(parse_number(text, place))
    marks, crackle_marks = (
        finder.find(place, values[name], is_sound=False) if values.get(name) else ""
        for name in _MARKS
    )
    if channel is None and not (marks or crackle_marks):
        return path, []
    try:
        return with_label_files(MarkedPath(path, channel), marks, crackle_marks, phases)
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


def _row_of(place: str) -> str:
    return place.rsplit(", ", 1)[-1]


def _raise_together(problems: list[Any]) -> None:
    """Report several faulty rows at once, so that they are mended in one go."""
    if problems:
        lines = [str(problem) for problem in problems[:_MOST_PROBLEMS]]
        if len(problems) > _MOST_PROBLEMS:
            lines.append("... and more.")
        raise type(problems[0])("\n".join(lines))


def _warn_of_lookalikes(records: list[Record]) -> None:
    """Warn of 007 beside 7, or "non IPF" beside "non-IPF": each pair may be one."""
    for column, what in [("patient", "two people"), ("label", "two classes")]:
        first: dict[str, str] = {}
        for text in dict.fromkeys(values.get(column, "") for _, values in records):
            key = re.sub(r"(?<!\d)0+(?=\d)|[\s_*?!'\"-]", "", text.casefold())
            if (other := first.setdefault(key, text)) != text:
                warn(f"The {column}s {other!r} and {text!r} are taken to be {what}.")


def _warn_of_copies(records: list[Record], data: list[PathLike]) -> None:
    first: dict[bytes, Record] = {}
    for record, path in zip(records, data, strict=True):
        try:
            with collect():
                digest = hashlib.sha256(read_recording(path).samples.data)
        except (ValueError, OSError):
            continue  # Whoever uses the file reports it.
        earlier = first.setdefault(digest.digest(), record)
        if earlier is not record:
            warn(
                f"{record.place}: {_who(record)} has the same audio as "
                f"{_who(earlier)} in {_row_of(earlier.place)}."
            )


def _who(record: Record) -> str:
    patient = record.values.get("patient")
    return f"patient {patient!r}" if patient else record.values["file"]


def _as_numbers(name: str, texts: list[str]) -> Any:
    """Convert a column of plain numbers. Codes such as 007 and 1,234 stay text."""
    import pandas as pd

    filled = [text for text in texts if text]
    is_code = any(re.fullmatch(r"0\d+|[1-9]\d{0,2},\d{3}", text) for text in filled)
    words = [text for text in filled if not is_number(text)]
    if 0 < len(words) < len(filled) / 2:
        warn(f"The column {name!r} stays text, as {words[0]!r} is not a number.")
    if is_code or words or not filled:
        return texts
    numbers = pd.Series([parse_number(text, "") if text else np.nan for text in texts])
    return (
        numbers.astype(np.int64)
        if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        else numbers
    )
