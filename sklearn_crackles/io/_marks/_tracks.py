"""Reading the labels of a file, whichever program laid it out."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._notices import warn
from ..._typing import PathLike
from .._text import (
    SAMPLE,
    Row,
    is_missing,
    is_number,
    is_time,
    is_workbook,
    parse_time,
    read_rows,
    read_text,
    split_list,
)
from ._exports import read_export
from ._vocabulary import Label, topics

# What a heading says that its column is, once its unit is taken off.
_ROLES = {
    word: role
    for role, words in {
        "start": "start begin beginning onset tmin xmin from anfang beginn début",
        "end": "end stop offset finish tmax xmax to ende fin",
        "duration": "duration dur length delta dauer durée",
        "text": "label labels text annotation name description type kind phase class "
        "event mark",
        "tier": "tier",
        "channel": "channel",
        "file": "file filename recording",
        "ignored": "view source annotator",
    }.items()
    for word in words.split()
}
# Seconds in each unit. Samples and frames cannot be converted without the sound.
_UNITS = {
    **dict.fromkeys(["s", "ss", "sec", "secs", "second", "seconds", "hh", "mm"], 1.0),
    **dict.fromkeys(["ms", "msec", "millisecond", "milliseconds"], 0.001),
    **dict.fromkeys(["sample", "samples", "frame", "frames", "min", "minutes"], np.nan),
}
_BINARY = {
    b"SQLite format 3": "an Audacity project. Use File > Export > Export Labels",
    b"ooBinaryFile": "a binary Praat TextGrid. Use Save as text file",
}
_STARTS_LIKE_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d")


class _Column(NamedTuple):
    """What a heading means. ``subject`` is the "inspiration" of "inspiration end"."""

    role: str
    subject: str = ""
    unit: float = 1.0


def read_labels(
    path: PathLike, encoding: str | None = None, channel: int | None = None
) -> list[Label]:
    """Return the labels of a track, a table of times or an export, in order.

    With a ``channel``, the labels that state another are left out.
    """
    with Path(path).open("rb") as file:
        head = file.read(16)
    for magic, advice in _BINARY.items():
        if head.startswith(magic):
            raise ValueError(f"{path}: {advice}.")
    if is_workbook(path):
        placed = _from_rows(path, list(read_rows(path, _fit)))
    else:
        placed = _from_text(path, read_text(path, encoding))
    for place, (start, end, *_) in placed:
        if not 0 <= start <= end < np.inf:
            raise ValueError(
                f"{place}: a label cannot run from {start:g} to {end:g} s."
            )
    labels = sorted(label for _, label in placed)
    stated = sorted({label.channel for label in labels} - {-1})
    cause = f"{path}: its labels are for channel(s) {stated}, counted from 0"
    if channel is None and len(stated) > 1:
        warn(f"{cause}, and all were read. Choose a channel to read only its labels.")
    elif channel is not None and stated and channel not in stated:
        raise ValueError(f"{cause}, but channel {channel} is to be read.")
    return [one for one in labels if channel is None or one.channel in (channel, -1)]


def read_numeric_rows(path: PathLike) -> list[Row]:
    """Read a list whose rows start with times, less any title, header or comment."""
    rows = list(read_rows(path, _fit, spaces=True))
    return _split_off_data(path, rows)[1]


def _from_text(path: PathLike, text: str) -> list[tuple[str, Label]]:
    if (exported := read_export(path, text)) is not None:
        return exported
    _check_commas(path, text)
    # Under headings that are set apart by more than spaces, cells may hold spaces.
    head = islice(split_list(path, text, _fit, spaces=False), SAMPLE)
    spaces = not any(len(row.cells) > 1 and _is_header(row) for row in head)
    return _from_rows(path, list(split_list(path, text, _fit, spaces=spaces)))


def _fit(cells: list[str]) -> int:
    are_times = list(map(is_time, cells))
    if not any(are_times):
        return len(cells) > 1 and _is_header(Row("", cells))
    return min(sum(are_times), 2) + (are_times[:2] == [True, True])


def _check_commas(path: PathLike, text: str) -> None:
    lines = [line.strip() for line in text.split("\n") if re.match(r"\s*\d", line)]
    is_headed = re.search(r"^\D*,\D*$", text.lstrip().partition("\n")[0])
    bare = r"\d+,\d+,\d+,\d+(,.*)?" if is_headed else r"\d+,\d+(,\d+,\d+(,.*)?)?"
    if lines and all(re.fullmatch(bare, line) for line in lines):
        raise ValueError(
            f"{path}: the commas in {lines[0]} may be decimal commas, so it could "
            "start with one time or two. Use decimal points, or tabs between the times."
        )


def _split_off_data(path: PathLike, rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """Return the titles and headings, and then the rows that should hold times."""
    # A backslash starts Audacity's line of frequencies.
    rows = [row for row in rows if row.cells[0][:1] != "\\"]
    for first, row in enumerate(rows):
        # A row in which a number stands early is data, even if it is faulty.
        is_headed = any(map(_is_header, rows[max(first - 1, 0) : first]))
        if not (row.is_comment or _is_header(row)) and (
            _STARTS_LIKE_NUMBER.match(row.cells[0])
            or any(map(is_time, row.cells if is_headed else row.cells[1:2]))
            or sum(map(is_time, row.cells)) > 1
        ):
            return rows[:first], [row for row in rows[first:] if not row.is_comment]
    if any(not row.is_comment for row in rows[-1:]) and not _is_header(rows[-1]):
        raise ValueError(f"{path}: no line starts with a time.")
    return rows, []


def _is_header(row: Row) -> bool:
    return not any(map(is_time, row.cells)) and any(
        _column(cell).role in ("start", "time") for cell in row.cells
    )


def _from_rows(path: PathLike, rows: list[Row]) -> list[tuple[str, Label]]:
    above, data = _split_off_data(path, rows)
    if not data:
        return []
    if header := next(filter(_is_header, reversed(above)), None):
        # A hash heads the rows' numbers, or else only starts a comment.
        if header.cells[0] == "#" and not data[0].cells[0].isdigit():
            header.cells.pop(0)
        data = [row for row in data if row.cells != header.cells]
        return list(_by_headings(header, data))
    if above and len(above[-1].cells) > 1 and not above[-1].is_comment:
        warn(
            f"{above[-1].place}: {above[-1].cells} are no known headings, so the first "
            "times on each line were taken for a start and an end."
        )
    if not any(is_time(row.cells[0]) for row in data):
        return [(row.place, _text_first(row)) for row in data]
    _check_positions(data)
    return [(row.place, _times_first(row)) for row in data]


def _times_first(row: Row) -> Label:
    """Read Audacity's layout: a start, an end and a text."""
    place, (first, *rest) = row
    start = end = parse_time(first, place)
    # Audacity takes a time and a text for a point; a faulty time is no text.
    if rest and (
        not rest[0] or is_missing(rest[0]) or _STARTS_LIKE_NUMBER.match(rest[0])
    ):
        end = parse_time(rest.pop(0), place)
    return Label(start, end, " ".join(rest).strip())


def _check_positions(data: list[Row]) -> None:
    """Refuse rows that are numbered, if no heading says so."""
    first = data[0].cells[0]
    if first in ("0", "1") and all(
        cells[0] == str(number)
        and len(cells) > 2
        and all(map(is_time, cells[1:3]))
        and not cells[2].isdigit()
        for number, (_, cells) in enumerate(data, int(first))
    ):
        raise ValueError(
            f"{data[0].place}: the first column may hold row numbers, and not times. "
            "Add a line of headings, such as number,start,end."
        )


def _text_first(row: Row) -> Label:
    """Read HF_Lung's layout, a text and two times, or ELAN's with a tier before."""
    place, cells = row
    before = list(takewhile(lambda cell: not is_time(cell), cells))
    times = list(takewhile(is_time, cells[len(before) :]))
    # ELAN repeats each time in other units, and may add the duration.
    if len(clocks := [cell for cell in times if not is_number(cell)]) > 1:
        times, skipped = clocks, len(times) // len(clocks) * len(clocks)
    else:
        skipped = min(len(times), 3)
    if len(times) < 2 or not before[0] or _STARTS_LIKE_NUMBER.match(before[0]):
        parse_time(cells[0], place)  # Which fails, and names the fault.
    start, end = (parse_time(cell, place) for cell in times[:2])
    text, tier = " ".join(cells[len(before) + skipped :]), " ".join(before).strip()
    return Label(start, end, text, tier) if text else Label(start, end, tier)


def _column(heading: str) -> _Column:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]|time)", " ", heading)
    words = Label(0, 0, spaced).name.split()
    unit = next((_UNITS[word] for word in words if word in _UNITS), 1.0)
    rest = [word for word in words if word not in {*_UNITS, "time", "t", "of"}]
    if not rest:
        return _Column("time" if {"time", "t"} & {*words} else "", "", unit)
    roles = [_ROLES[word] for word in rest if word in _ROLES]
    subject = " ".join(word for word in rest if word not in _ROLES)
    if len(set(roles)) != 1 or (subject and not topics(subject)):
        return _Column("")
    return _Column(roles[0], subject, unit)


def _by_headings(header: Row, data: list[Row]) -> Iterator[tuple[str, Label]]:
    columns = list(map(_column, header.cells))
    if all(column.role != "start" for column in columns):
        columns = [c._replace(role="start") if c.role == "time" else c for c in columns]
    table = [_under(header, columns, row) for row in data]
    where: dict[str, list[int]] = {role: [] for role in {*_ROLES.values(), "time", ""}}
    for k, column in enumerate(columns):
        where[column.role].append(k)
    if len(files := {tuple(row[k] for k in where["file"]) for row in table}) > 1:
        raise ValueError(
            f"{header.place}: the marks of {len(files)} recordings are in this table. "
            "Give each recording a file of its own."
        )
    numeric = [k for k in where[""] + where["time"] if is_time(table[0][k])]
    if numeric and not where["end"] + where["duration"]:
        warn(
            f"{header.place}: no column is headed 'end' or 'duration', so each row is "
            f"a point; {[header.cells[k] for k in numeric]} were not read."
        )
    texts = where["text"] or [k for k in where[""] if k not in numeric]
    is_raven = "Selection" in header.cells  # Raven counts channels from 1.
    for (place, _), cells in zip(data, table, strict=True):
        text = " ".join(cells[k] for k in texts if cells[k])
        tier = " ".join(cells[k] for k in where["tier"])
        stated = [cells[k] for k in where["channel"] if cells[k].isdecimal()]
        channel = int(stated[0]) - is_raven if stated else -1
        for subject, (start, end) in _spans(place, columns, cells).items():
            yield place, Label(start, end, f"{subject} {text}".strip(), tier, channel)


def _under(header: Row, columns: list[_Column], row: Row) -> list[str]:
    """Return one cell for each heading. A last text may have been split at spaces."""
    *cells, last = (row.cells + [""] * len(columns))[: len(columns)]
    if more := row.cells[len(columns) :]:
        if columns[-1].role != "text" or is_time(last):
            raise ValueError(
                f"{row.place}: {len(row.cells)} cells under {len(columns)} headings."
            )
        last = " ".join([last, *more])
    return ["" if is_missing(cell) else cell for cell in [*cells, last]]


def _spans(
    place: str, columns: list[_Column], cells: list[str]
) -> dict[str, tuple[float, float]]:
    """Return a row's span, and those of the phases if they have columns too."""
    times: dict[str, dict[str, float]] = {}
    for (role, subject, unit), cell in zip(columns, cells, strict=True):
        is_optional = _is_phase(subject) and times
        if role in ("start", "end", "duration") and (cell or not is_optional):
            time = parse_time(cell, place) * (unit if is_number(cell) else 1)
            # A time may be repeated in other units.
            if np.isnan(times.setdefault(subject, {}).setdefault(role, time)):
                raise ValueError(f"{place}: give the times in seconds or milliseconds.")
    first = min(own["start"] for own in times.values() if "start" in own)
    if len(times) > 1 and not any(map(_is_phase, times)):
        # As in "crackle onset" and "duration": all the columns speak of one thing.
        times = {max(times): {k: v for own in times.values() for k, v in own.items()}}
    spans: dict[str, tuple[float, float]] = {}
    for subject, own in times.items():
        turn = max((spans[s][1] for s in spans if _is_phase(s)), default=first)
        start = own.get("start", turn if "expiration" in topics(subject) else first)
        spans[subject] = start, own.get("end", start + own.get("duration", 0))
    if "" in spans and len(spans) > 1:
        spans["breath"] = spans.pop("")
    return spans


def _is_phase(subject: str) -> bool:
    return bool(topics(subject) & {"inspiration", "expiration"})
