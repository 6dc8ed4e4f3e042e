"""Text, numbers and rows, as label files and study tables hold them."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from .._limits import check_table_size
from .._notices import warn
from .._typing import PathLike

#: Says how much the cells of a row look like what is expected; 0 for not at all.
Fit: TypeAlias = Callable[[list[str]], int]

_DELIMITERS = "\t;,|"
#: Lines, or rows of a sheet, that decide how a file is laid out.
SAMPLE = 200
# A character that no text holds, which is appended to mark the end of a table.
_END = "\uffff"
_MERGED = re.compile(rb"mergeCell ref=.([A-Z]+)(\d+):[A-Z]+(\d+)")

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# The minus sign, and the full-width forms of ASCII.
_PLAIN = {0x2212: "-"} | {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):([0-5]?\d(?:[.,]\d*)?)")
_MISSING = re.compile(
    r"NA|na|[Nn]/[Aa]|N\.A\.|n\.a\.|<NA>|NULL|null"  # R and databases
    r"|\.[a-z]?|\$SYSMIS"  # Stata and SPSS
    r"|-?(NaN|nan|NAN|1\.#IND|1\.#QNAN)|NaT|None"  # pandas
    r"|#[¡¿]?[^\W\d][\w/]*[!?]|#(N[/.]?[AVBD]|N/A N/A|Н/Д)"  # Excel's errors
)


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Decode a file, and return it with plain newlines and no byte-order mark.

    Without ``encoding`` it is UTF-8, UTF-16 or UTF-32, or failing those Windows-1252,
    with a warning because one code page cannot be told from another.
    """
    check_table_size(path, Path(path).stat().st_size)
    content = Path(path).read_bytes()
    encoding = encoding or _unicode_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not known.") from None
    except UnicodeError as error:
        if encoding is not None:
            raise ValueError(f"{path}: not valid {encoding} text: {error}.") from None
        text = _decode_code_page(path, content)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError(f"{path}: not a text file.")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """Replace the minus sign, and the wide letters of East Asian keyboards."""
    return text if text.isascii() else text.translate(_PLAIN)


def is_number(text: str) -> bool:
    """Tell whether :func:`parse_number` would take a text."""
    return _NUMBER.fullmatch(plain(text).strip()) is not None


def parse_number(text: object, place: str) -> float:
    """Read a finite number with a decimal point or comma."""
    if not is_number(str(text)):
        raise ValueError(f"{place}: {text!r} is not a number.")
    return float(plain(str(text)).replace(",", "."))


def is_time(text: str) -> bool:
    """Tell whether :func:`parse_time` would take a text."""
    return is_number(text) or _CLOCK.fullmatch(text) is not None


def parse_time(text: str, place: str) -> float:
    """Read seconds, given as a number or as on a clock: 01:02.5 or 00:01:02.5."""
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = clock.groups("0")
        return 3600 * int(hours) + 60 * int(minutes) + parse_number(seconds, place)
    if not text:
        raise ValueError(f"{place}: a time is missing.")
    return parse_number(text, place)


def is_missing(text: str) -> bool:
    """Tell whether a cell is how R, SPSS, Stata, pandas or Excel write no value."""
    return _MISSING.fullmatch(text) is not None


def _unicode_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 with no mark: Latin letters leave every second byte zero.
    head = content[:4096].rstrip(b"\x00")
    for offset, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[offset::2].count(0) > len(head) / 4:
            return encoding
    return None


def _decode_code_page(path: PathLike, content: bytes) -> str:
    if b"\x00" in content.rstrip(b"\x00\x1a"):
        raise ValueError(f"{path}: not a text file.")
    advice = "save it as UTF-8, or give its encoding"
    try:
        text = content.decode("cp1252")
    except UnicodeError:
        raise ValueError(f"{path}: not Unicode or Windows-1252; {advice}.") from None
    warn(f"{path}: read as Windows-1252. If letters look wrong, {advice}.")
    return text


class Row(NamedTuple):
    """Trimmed cells, none empty at the end, and where they stand, for messages."""

    place: str
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """Whether the row starts with a hash that is not part of a value."""
        is_lost_value = len(self.cells) > 1 and is_missing(self.cells[0])
        return self.cells[0].startswith("#") and not is_lost_value


def read_rows(
    path: PathLike,
    fit: Fit,
    *,
    spaces: bool = False,
    encoding: str | None = None,
    sheet: str | None = None,
    enough: int = 1,
) -> Iterator[Row]:
    """Read the rows that are not empty, with the delimiter or sheet that fits.

    Parameters
    ----------
    path : str or path-like
        Text or an xlsx workbook, told apart by content.
    fit : callable
        Says how much the cells of a row look like what is expected.
    spaces : bool, default=False
        Whether this is a list with a record to a line, which spaces may delimit and
        in which an unclosed quotation mark ends with its line.
    encoding : str, default=None
        The text's encoding, if it is not Unicode.
    sheet : str, default=None
        The title of the sheet to read.
    enough : int, default=1
        A sheet is a candidate if one of its rows fits this well.

    Returns
    -------
    iterator of Row
        Numbered as an editor or a spreadsheet shows them.
    """
    if is_workbook(path):
        return _sheet_rows(path, fit, enough, sheet)
    if sheet is not None:
        raise ValueError(f"{path}: not a workbook, so it has no sheet {sheet!r}.")
    text = read_text(path, encoding)
    if spaces:
        return split_list(path, text, fit)
    delimiter = _best_delimiter(text, fit, _DELIMITERS)
    return _tidy(f"{path}, row", _split_table(path, _lines(text), delimiter))


def is_workbook(path: PathLike) -> bool:
    """Tell xlsx from text, and refuse older workbooks and files over the limit."""
    check_table_size(path, Path(path).stat().st_size)
    with Path(path).open("rb") as file:
        magic = file.read(4)
    if magic == b"\xd0\xcf\x11\xe0":
        raise ValueError(
            f"{path}: an old or encrypted workbook; save it as xlsx or CSV."
        )
    return magic == b"PK\x03\x04"


def split_list(
    path: PathLike, text: str, fit: Fit, *, spaces: bool = True
) -> Iterator[Row]:
    """Split a decoded text with a record to a line, at spaces too if they fit best."""
    delimiter = _best_delimiter(text, fit, _DELIMITERS + " " * spaces)
    return _tidy(f"{path}, line", _split_lines(_lines(text), delimiter))


def _best_delimiter(text: str, fit: Fit, marks: str) -> str:
    head = list(islice(filter(str.strip, _lines(text)), SAMPLE))
    return max(
        marks,
        key=lambda mark: sum(fit(r.cells) for r in _tidy("", _split_lines(head, mark))),
    )


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r".*\n|.+", text))


def _tidy(prefix: str, rows: Iterable[Iterable[str]]) -> Iterator[Row]:
    for number, raw in enumerate(rows, start=1):
        cells = [
            unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()
            for cell in raw
        ]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(f"{prefix} {number}", cells)


def _split_table(
    path: PathLike, lines: Iterable[str], delimiter: str
) -> Iterator[list[str]]:
    # An unclosed quote would swallow the rest of the file, and this last line with it.
    rows = csv.reader(chain(lines, [_END]), delimiter=delimiter, skipinitialspace=True)
    try:
        for number, cells in enumerate(rows, start=1):
            if cells == [_END]:
                return
            place = f"{path}, row {number}"
            if cells and cells[-1].endswith(_END):
                raise ValueError(f"{place}: a quotation mark is not closed.")
            if any(
                cell.partition("\n")[2].count(delimiter) >= max(len(cells) - 1, 2)
                for cell in cells
            ):
                warn(
                    f"{place}: several lines were read as one cell, because they lie "
                    "between quotation marks. Check for a stray one."
                )
            yield cells
    except csv.Error as error:
        raise ValueError(f"{path}: not a readable table: {error}.") from error


def _split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    for line in lines:
        if delimiter == " ":
            yield line.split()
        else:
            # Cut to the csv module's limit on a field; no record comes near it.
            short = line[: csv.field_size_limit()]
            yield next(csv.reader([short], delimiter=delimiter, skipinitialspace=True))


def _sheet_rows(
    path: PathLike, fit: Fit, enough: int, wanted: str | None
) -> Iterator[Row]:
    """Read the sheet that is named, or else the only one that fits."""
    rows, fits, visible = {}, {}, []
    for title, is_visible, cells in _read_sheets(path):
        own = _tidy(f"{path}, sheet {title!r}, row", cells)
        if head := list(islice(own, SAMPLE)):
            rows[title] = chain(head, own)
            fits[title] = max(fit(row.cells) for row in head)
            visible += [title] * is_visible
    if wanted is not None:
        for title in rows:
            if title.strip().casefold() == str(wanted).strip().casefold():
                return rows[title]
        raise ValueError(f"{path}: no sheet {wanted!r}; its sheets are {list(rows)}.")
    advice = "Name a study's sheet with sheet= or --sheet, or save one sheet alone."
    if len(fitting := [title for title in visible if fits[title] >= enough]) > 1:
        raise ValueError(f"{path}: the sheets {fitting} could each be meant. {advice}")
    if not rows:
        return iter([])
    best = max(visible or rows, key=fits.__getitem__)
    if others := [title for title in rows if title != best]:
        warn(f"{path}: sheet {best!r} was read, and not {others}. {advice}")
    return rows[best]


def _read_sheets(path: PathLike) -> list[tuple[str, bool, Iterator[list[str]]]]:
    """List each sheet's title, whether it is visible, and its rows, read on demand."""
    import openpyxl

    content = io.BytesIO(Path(path).read_bytes())
    with _reporting_damage(path):
        archive = zipfile.ZipFile(content)
        check_table_size(path, sum(member.file_size for member in archive.infolist()))
        book = openpyxl.load_workbook(content, read_only=True, data_only=True)
    return [
        (sheet.title, sheet.sheet_state == "visible", _cells(path, archive, sheet))
        for sheet in book.worksheets
    ]


@contextmanager
def _reporting_damage(path: PathLike) -> Iterator[None]:
    try:
        yield
    # SyntaxError is the base of the XML parsers' errors.
    except (LookupError, OSError, SyntaxError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(
            f"{path}: a damaged workbook, or not xlsx; save it as xlsx or CSV: {error}."
        ) from error


def _cells(path: PathLike, archive: zipfile.ZipFile, sheet: Any) -> Iterator[list[str]]:
    """Give every row. A cell that is merged down several stands in each of them."""
    from openpyxl.utils import column_index_from_string

    with _reporting_damage(path):
        # openpyxl lists merged cells only if it holds the whole workbook in memory.
        merged = defaultdict(list)
        for letters, top, bottom in _MERGED.findall(
            archive.read(sheet._worksheet_path)
        ):
            column = column_index_from_string(letters.decode()) - 1
            merged[int(top)].append((column, int(bottom)))
        sheet.reset_dimensions()  # Some programs declare too few rows.
        running: dict[int, tuple[int, str]] = {}
        for number, row in enumerate(sheet.iter_rows(), start=1):
            cells = list(map(_as_shown, row))
            for column, (bottom, text) in running.items():
                if number <= bottom and any(cells):
                    cells += [""] * (column + 1 - len(cells))
                    cells[column] = text
            for column, bottom in merged.get(number, []):
                running[column] = bottom, "".join(cells[column : column + 1])
            yield cells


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
