"""Finding the columns of a study table, however they are headed."""

import re
from typing import NamedTuple

from .._typing import PathLike
from ._rows import read_rows

# The other headings that each column may have, in lower case and without spaces.
_SYNONYMS = {
    "file": "filename filepath path recording audio audiofile soundfile wav",
    "patient": "patientid subject subjectid participant participantid",
    "label": "diagnosis class group",
    "site": "chestsite location",
    "visit": "visitnumber",
    "marks": "marksfile markfile cyclesfile",
    "channel": "",
}


class Record(NamedTuple):
    """A row under the header, by column, and where it stands, for messages."""

    place: str
    values: dict[str, str]


def read_records(
    path: PathLike, required: list[str], encoding: str | None
) -> list[Record]:
    """Read the rows under the first one that names the required columns.

    Known columns get their standard names. Others keep their headings.
    """
    rows = read_rows(path, _n_known, encoding=encoding)
    if not rows:
        raise ValueError(f"{path}: the table is empty.")
    first = next(
        (
            k
            for k, row in enumerate(rows)
            if set(required) <= set(map(_column_of, row.cells))
        ),
        None,
    )
    if first is None:
        place, cells = max(rows, key=lambda row: _n_known(row.cells))
        missing = [name for name in required if name not in map(_column_of, cells)]
        raise ValueError(
            f"{place}: no column is headed {' or '.join(map(repr, missing))}; "
            f"found {cells}."
        )
    header = rows[first]
    names = _names(*header)
    records = []
    for row in rows[first + 1 :]:
        place, cells = row
        if cells == header.cells or (len(cells) == 1 and row.is_comment):
            continue
        if len(cells) > len(names):
            raise ValueError(
                f"{place}: {len(cells)} cells under {len(names)} headings. Put quotes "
                "round a value that holds the delimiter."
            )
        cells += [""] * (len(names) - len(cells))
        records.append(Record(place, dict(zip(names, cells, strict=True))))
    if not records:
        raise ValueError(f"{header.place}: no rows follow the header.")
    return records


def _key(heading: str) -> str:
    return re.sub(r"[\s_.:*#-]", "", heading).casefold()


def _column_of(heading: str) -> str | None:
    key = _key(heading)
    return next(
        (name for name, others in _SYNONYMS.items() if key in [name, *others.split()]),
        None,
    )


def _n_known(cells: list[str]) -> int:
    return len(set(map(_column_of, cells)) - {None})


def _names(place: str, headings: list[str]) -> list[str]:
    names = [
        heading
        if heading and headings.count(heading) == 1
        else f"{heading} column {k + 1}".strip()
        for k, heading in enumerate(headings)
    ]
    for column in _SYNONYMS:
        found = [k for k, heading in enumerate(headings) if _key(heading) == column]
        found = found or [
            k for k, heading in enumerate(headings) if _column_of(heading) == column
        ]
        if len(found) > 1:
            raise ValueError(
                f"{place}: {[headings[k] for k in found]} could each be the column "
                f"{column!r}. Give that heading to one alone."
            )
        for k in found:
            names[k] = column
    return names
