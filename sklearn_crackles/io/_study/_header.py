"""Finding the columns of a study table, however they are headed."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from ..._notices import warn
from ..._typing import PathLike
from .._text import SAMPLE, Row, is_missing, read_rows

# The other headings that each column may have, in lower case and without spaces.
_SYNONYMS = {
    "file": "filename filepath path recording audio audiofile soundfile wav",
    "patient": "patientid subject subjectid participant participantid",
    "label": "diagnosis class group",
    "site": "chestsite location",
    "visit": "visitnumber",
    "marks": "marksfile markfile cyclesfile",
    "crackle_marks": "cracklemarksfile cracklemarkfile cracklesmarks cracklesfile",
    "channel": "",
}
_COLUMNS = {
    key: column
    for column, others in _SYNONYMS.items()
    for key in [column.replace("_", ""), *others.split()]
}
# REDCap's name for a patient. Elsewhere it may number the recordings.
_RECORD_ID = "recordid"
_INSTRUMENT = ("redcaprepeatinstrument", "repeatinstrument")
_EVENT = ("redcapeventname", "eventname")
_SOUND_NAME = re.compile(r"\w\.(wav|flac|mp3|m4a|ogg)$", re.IGNORECASE)


class Record(NamedTuple):
    """A row under the header, by column, and where it stands, for messages."""

    place: str
    values: dict[str, str]


def read_records(
    path: PathLike, required: Sequence[str], encoding: str | None, sheet: str | None
) -> Iterator[Record]:
    """Read the rows under the first one that names the required columns.

    Known columns get their standard names. Others keep their headings. A value that
    means "missing" becomes empty. Rows are read as they are asked for.
    """

    def fit(cells: list[str]) -> int:
        known = _known(cells)
        return len(known) + len(_SYNONYMS) * known.issuperset(required)

    rows = read_rows(path, fit, encoding=encoding, sheet=sheet, enough=len(_SYNONYMS))
    if not (head := list(islice(rows, SAMPLE))):
        raise ValueError(f"{path}: the table is empty.")
    first = next(
        (k for k, r in enumerate(head) if _known(r.cells) >= {*required}), None
    )
    if first is None:
        place, cells = max(head, key=lambda row: fit(row.cells))
        missing = [name for name in required if name not in _known(cells)]
        raise ValueError(
            f"{place}: no column is headed {' or '.join(map(repr, missing))}; "
            f"found {cells}."
        )
    header = head[first]
    names = _names(*header)
    for row in head[:first]:
        above = dict(zip(names, row.cells, strict=False))
        if len(row.cells) > 1 and all(map(above.get, required)) and not row.is_comment:
            warn(f"{row.place}: not read, as it stands above the headings.")
    if files := [cell for cell in header.cells if _SOUND_NAME.search(cell)]:
        warn(f"{header.place}: the heading {files[0]!r} looks like part of a row.")
    records = _records(header, names, chain(head[first + 1 :], rows))
    if "patient" in names and {*_INSTRUMENT, *_EVENT} & set(map(_key, names)):
        records = _join_instruments(path, list(records), names)
    elif _RECORD_ID in map(_key, header.cells) and _RECORD_ID not in map(_key, names):
        warn(f"{header.place}: each record id was taken to be one patient.")
    if (record := next(records, None)) is None:
        raise ValueError(f"{header.place}: no rows follow the header.")
    return chain([record], records)


def _records(header: Row, names: list[str], rows: Iterator[Row]) -> Iterator[Record]:
    for row in rows:
        place, cells = row
        if cells == header.cells or (len(cells) == 1 and row.is_comment):
            continue
        if len(cells) > len(names):
            raise ValueError(
                f"{place}: {len(cells)} cells under {len(names)} headings. Put quotes "
                "round a value that holds the delimiter."
            )
        cells = ["" if is_missing(cell) else cell for cell in cells]
        if any(cells):
            cells += [""] * (len(names) - len(cells))
            yield Record(place, dict(zip(names, cells, strict=True)))


def _join_instruments(
    path: PathLike, records: list[Record], names: list[str]
) -> Iterator[Record]:
    """Complete REDCap's rows of recordings from the patient's rows without one."""
    instrument, event = (
        next((name for name in names if _key(name) in keys), "")
        for keys in (_INSTRUMENT, _EVENT)
    )
    sounds = [record for record in records if record.values["file"]]
    forms = {values.get(instrument) for _, values in sounds} - {"", None}
    recorded = {values["patient"] for _, values in sounds}
    details: dict[str, list[dict[str, str]]] = {}
    unused = []
    for place, values in (record for record in records if not record.values["file"]):
        if values["patient"] not in recorded or values.get(instrument) in forms:
            unused.append(place.rsplit(", ", 1)[-1])
        elif not values.get(instrument):
            details.setdefault(values["patient"], []).append(values)
    if unused:
        warn(f"{path}: {len(unused)} row(s) name no file; the first is {unused[0]}.")
    for record in sounds:
        values = record.values
        own = details.get(values["patient"], [])
        same_event = [other for other in own if other.get(event) == values.get(event)]
        for others in (same_event, own):
            for name in names:
                if len(known := {other[name] for other in others} - {""}) == 1:
                    values[name] = values[name] or known.pop()
        yield record


def _key(heading: str) -> str:
    return re.sub(r"[\s_.:*#-]", "", heading).casefold()


def _known(cells: list[str]) -> set[str]:
    columns = _COLUMNS | {_RECORD_ID: "patient"}
    return {columns[key] for key in map(_key, cells) if key in columns}


def _names(place: str, headings: list[str]) -> list[str]:
    names = [
        heading
        if heading and headings.count(heading) == 1
        else f"{heading} column {k + 1}".strip()
        for k, heading in enumerate(headings)
    ]
    keys = list(map(_key, headings))
    for column, synonyms in _SYNONYMS.items():
        ranks = [[_key(column)], synonyms.split(), [_RECORD_ID] * (column == "patient")]
        matches = ([k for k, key in enumerate(keys) if key in rank] for rank in ranks)
        found = next(filter(None, matches), [])
        if len(found) > 1:
            raise ValueError(
                f"{place}: {[headings[k] for k in found]} could each be the column "
                f"{column!r}. Give that heading to only one of them."
            )
        for k in found:
            names[k] = column
    return names
