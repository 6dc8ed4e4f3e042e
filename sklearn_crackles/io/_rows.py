"""The one reader of rows, from delimited text or a workbook."""

import csv
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .._limits import check_table_size
from .._typing import PathLike
from ._text import is_number, read_text

_DELIMITERS = "\t;,|"
# Lines, or rows of a sheet, that decide how a file is laid out.
_SAMPLE = 200
_END = "\uffff"
# What a spreadsheet leaves of a lost value; it looks like a comment, but is data.
_ERROR_VALUE = re.compile(r"#([A-Z/0]+[!?]|N/?[AVBD])")


class Row(NamedTuple):
    """Trimmed cells, none empty at the end, and where they stand, for messages."""

    place: str
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Whether the row starts with a hash that is not part of a value."""
        is_lost_value = len(self.cells) > 1 and _ERROR_VALUE.fullmatch(self.cells[0])
        return self.cells[0].startswith("#") and not is_lost_value


def read_rows(
    path: PathLike,
    fit: Callable[[list[str]], int],
    *,
    spaces: bool = False,
    encoding: str | None = None,
) -> list[Row]:
    """Read the rows that are not empty, with the delimiter or sheet that fits best.

    Parameters
    ----------
    path : str or path-like
        Text or an xlsx workbook, told apart by content.
    fit : callable
        Says how much the cells of a row look like what is expected.
    spaces : bool, default=False
        Whether this is a list with a record to a line, which spaces may delimit and
        in which a stray quote is only a letter.
    encoding : str, default=None
        The text's encoding, if it is not Unicode.

    Returns
    -------
    list of Row
        Numbered as an editor or a spreadsheet shows them.
    """

    def total_fit(rows: Iterable[Row]) -> int:
        return sum(fit(row.cells) for row in rows)

    check_table_size(path, Path(path).stat().st_size)
    with Path(path).open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError(
            f"{path}: an old or encrypted workbook; save it as xlsx or CSV."
        )
    if magic == b"PK\x03\x04":
        sheets = _sheets(path)
        return max(sheets, key=lambda rows: total_fit(rows[:_SAMPLE]), default=[])
    text = read_text(path, encoding)
    split = _split_lines if spaces else _split_table
    head = "\n".join(text.split("\n", _SAMPLE)[:_SAMPLE])
    delimiter = max(
        _DELIMITERS + " " * spaces,
        key=lambda mark: total_fit(_tidy("", _split_lines(path, head, mark))),
    )
    return _tidy(f"{path}, {'line' if spaces else 'row'}", split(path, text, delimiter))


def read_numeric_rows(path: PathLike, encoding: str | None = None) -> list[Row]:
    """Read a list whose rows start with times, less any title, header or comment."""
    rows = read_rows(path, _leading_numbers, spaces=True, encoding=encoding)
    rows = [row for row in rows if not (row.is_comment or row.cells[0][:1] == "\\")]
    bare = [row for row in rows if re.fullmatch(r"\d+,\d+", ",".join(row.cells))]
    if rows and bare == rows and "," in read_text(path, encoding):
        raise ValueError(
            f"{rows[0].place}: {','.join(rows[0].cells)} could be one time or two. "
            "Use decimal points, or tabs between the times."
        )
    # A row in which a number stands early is data, even if it is faulty.
    for first, (_, cells) in enumerate(rows):
        if re.match(r"[+-]?[.,]?\d", cells[0]) or any(map(is_number, cells[1:2])):
            return rows[first:]
    if rows and not re.match(r"start|begin|onset", rows[-1].cells[0], re.IGNORECASE):
        raise ValueError(f"{path}: no line starts with a time.")
    return []


def _leading_numbers(cells: list[str]) -> int:
    return is_number(cells[0]) * (1 + any(map(is_number, cells[1:2])))


def _tidy(prefix: str, rows: Iterable[Iterable[str]]) -> list[Row]:
    tidied = []
    for number, raw in enumerate(rows, start=1):
        cells = [
            unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()
            for cell in raw
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            tidied.append(Row(f"{prefix} {number}", cells))
    return tidied


def _split_table(path: PathLike, text: str, delimiter: str) -> list[list[str]]:
    # An unclosed quote would swallow the rest of the file, and this last line with it.
    lines = io.StringIO(f"{text}\n{_END}")
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"{path}: not a readable table: {error}.") from error
    if rows[-1] != [_END]:
        raise ValueError(f"{path}, row {len(rows)}: a quotation mark is not closed.")
    return rows[:-1]


def _split_lines(path: PathLike, text: str, delimiter: str) -> Iterator[list[str]]:
    for line in text.split("\n"):
        if delimiter == " ":
            yield line.split()
        else:
            # Cut to the csv module's limit on a field; no record comes near it.
            short = line[: csv.field_size_limit()]
            yield next(csv.reader([short], delimiter=delimiter, skipinitialspace=True))


def _sheets(path: PathLike) -> list[list[Row]]:
    import openpyxl

    with Path(path).open("rb") as file:
        try:
            members = zipfile.ZipFile(file).infolist()
        except zipfile.BadZipFile as error:
            raise ValueError(f"{path}: a damaged workbook: {error}.") from error
        check_table_size(path, sum(member.file_size for member in members))
        try:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = [
                sheet for sheet in book.worksheets if sheet.sheet_state == "visible"
            ]
            return [
                _sheet_rows(f"{path}, sheet {sheet.title!r}, row", sheet)
                for sheet in sheets
            ]
        # SyntaxError is the base of the XML parsers' errors.
        except (KeyError, OSError, SyntaxError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"{path}: not a readable xlsx workbook: {error}."
            ) from error


def _sheet_rows(prefix: str, sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs declare too few rows.
    return _tidy(prefix, (map(_as_shown, row) for row in sheet.iter_rows()))


def _as_shown(cell: Any) -> str:
    """Give a cell's text, with the leading zeros of a format such as 000."""
    value = cell.value
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if type(value) is int and re.fullmatch("0+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))
    if hasattr(value, "isoformat"):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)
