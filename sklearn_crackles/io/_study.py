"""A researcher's table of files, patients and labels."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._notices import collect, warn
from .._typing import PathLike
from ._audacity import read_cycles
from ._audio import MarkedPath, read_recording
from ._header import Record, read_records
from ._text import is_number, parse_number

_TEXT_COLUMNS = ("file", "patient", "label", "site", "marks")
_MOST_PROBLEMS = 20


def load_study(
    table: PathLike,
    *,
    folder: PathLike | None = None,
    encoding: str | None = None,
    channel: int | None = None,
    require_label: bool = True,
) -> Bunch:
    """Load a table with a row for each recording.

    Its columns are ``file``, ``patient`` and ``label``, and optionally ``site``,
    ``visit``, ``marks`` (an Audacity track of breaths) and ``channel``. Patients and
    labels stay text; spellings that differ only in case or spaces become one. Each
    file is read once, to warn of two patients with the same audio, and none is kept.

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

    Returns
    -------
    Bunch
        With one entry for each row: ``data`` (paths, which carry their marks and
        channel to any estimator), ``target``, ``patient``, ``site`` and ``visit``
        (None where there is no such column). ``frame`` is the whole table, and
        its last column, ``data``, is a complete ``X`` to use beside covariates.
    """
    import pandas as pd

    required = ["file", "patient", "label"][: 2 + require_label]
    records = read_records(table, required, encoding)
    root = Path(table).parent if folder is None else Path(folder).expanduser()
    for column in ("patient", "label", "site"):
        _unify_spelling(records, column)
    data, problems = [], []
    for record in records:
        try:
            data.append(_sound_of(record, required, root, channel))
        except (ValueError, FileNotFoundError) as error:
            problems.append(error)
    _raise_together(problems + list(_label_conflicts(records)))
    _warn_of_lookalikes(records)
    _warn_of_copies(records, data)

    columns = {
        name: [values[name] for _, values in records] for name in records[0].values
    }
    frame = pd.DataFrame(
        {
            name: texts if name in _TEXT_COLUMNS else _as_numbers(texts)
            for name, texts in columns.items()
        }
    )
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
    """Give values that differ only in case or spaces their most common spelling."""
    if column not in records[0].values:
        return
    texts = [" ".join(values[column].split()) for _, values in records]
    if column == "label":
        texts = [re.sub(r"^(\d+)[.,]0+$", r"\1", text) for text in texts]
    usual: dict[str, str] = {}
    for text, _ in Counter(texts).most_common():
        usual.setdefault(text.casefold(), text)
    for record, text in zip(records, texts, strict=True):
        record.values[column] = usual[text.casefold()]


def _sound_of(
    record: Record, required: list[str], root: Path, channel: int | None
) -> PathLike:
    place, values = record
    if empty := [name for name in required if not values[name]]:
        raise ValueError(f"{place}: no {' or '.join(empty)} is given.")
    path = _find(place, root, values["file"])
    if text := values.get("channel"):
        if not re.fullmatch(r"\d+([.,]0+)?", text):
            raise ValueError(f"{place}: channel must be 0, 1, ...; got {text!r}.")
        channel = int(parse_number(text, place))
    cycles, marks = None, ""
    if values.get("marks"):
        marks = _find(place, root, values["marks"])
        try:
            cycles = read_cycles(marks)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from error
        if len(cycles) == 0:
            raise ValueError(f"{place}: {marks} marks no full breath.")
    return (
        path
        if channel is None and cycles is None
        else MarkedPath(path, channel, cycles, marks)
    )


def _find(place: str, root: Path, text: str) -> str:
    """Find a file as Windows or macOS would: with either slash, in any case."""
    path = root / text.strip('"').replace("\\", "/")
    with suppress(OSError):
        if (found := reduce(_entry, path.absolute().parts, Path())).is_file():
            return str(found)
    raise FileNotFoundError(f"{place}: the file {path} does not exist.")


def _entry(folder: Path, name: str) -> Path:
    if (folder / name).exists():
        return folder / name
    matches = [
        entry
        for entry in folder.iterdir()
        if unicodedata.normalize("NFC", entry.name).casefold() == name.casefold()
    ]
    return matches[0] if len(matches) == 1 else folder / name


def _label_conflicts(records: list[Record]) -> Iterable[ValueError]:
    first: dict[str, Record] = {}
    for record in records:
        patient, label = record.values["patient"], record.values.get("label")
        if patient and label:
            place, earlier = first.setdefault(patient, record)
            if earlier["label"] != label:
                yield ValueError(
                    f"{record.place}: patient {patient!r} has two labels: {label!r} "
                    f"here and {earlier['label']!r} in {_row_of(place)}."
                )


def _row_of(place: str) -> str:
    return place.rsplit(", ", 1)[-1]


def _raise_together(problems: list[Any]) -> None:
    """Report every faulty row at once, so that the table is mended in one go."""
    if problems:
        lines = [str(problem) for problem in problems[:_MOST_PROBLEMS]]
        if len(problems) > _MOST_PROBLEMS:
            lines.append(f"... and {len(problems) - _MOST_PROBLEMS} more.")
        raise type(problems[0])("\n".join(lines))


def _warn_of_lookalikes(records: list[Record]) -> None:
    """Warn of 007 beside 7: a spreadsheet may have split one patient into two."""
    first: dict[str, str] = {}
    for patient in dict.fromkeys(values["patient"] for _, values in records):
        other = first.setdefault(
            re.sub(r"(?<!\d)0+(?=\d)|[\s_-]", "", patient.casefold()), patient
        )
        if other != patient:
            warn(f"Patients {other!r} and {patient!r} are taken to be two people.")


def _warn_of_copies(records: list[Record], data: list[PathLike]) -> None:
    first: dict[bytes, Record] = {}
    for record, path in zip(records, data, strict=True):
        try:
            with collect():
                samples = read_recording(path).samples
        except (ValueError, OSError):
            continue  # Whoever uses the file reports it.
        earlier = first.setdefault(hashlib.sha256(samples.data).digest(), record)
        if earlier is not record:
            warn(
                f"{record.place}: patient {record.values['patient']!r} has the same "
                f"audio as patient {earlier.values['patient']!r} in "
                f"{_row_of(earlier.place)}."
            )


def _as_numbers(texts: list[str]) -> Any:
    """Convert a column of plain numbers. Codes such as 007 and 1,234 stay text."""
    import pandas as pd

    filled = [text for text in texts if text]
    is_code = any(re.fullmatch(r"0\d+|[1-9]\d{0,2},\d{3}", text) for text in filled)
    if is_code or not filled or not all(map(is_number, filled)):
        return texts
    numbers = pd.Series([parse_number(text, "") if text else np.nan for text in texts])
    return (
        numbers.astype(np.int64)
        if ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
        else numbers
    )
