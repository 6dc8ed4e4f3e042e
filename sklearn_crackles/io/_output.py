"""Writing files whole or not at all, and tables that stay text in a spreadsheet."""

import math
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from .._typing import PathLike

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet may also start a cell after a semicolon, a tab or a line break.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")
_NEGATIVE_NUMBER = re.compile(r"-\d+([.,]\d+)?(e[-+]\d+)?")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces ``path`` only once it is complete."""
    target = Path(path).resolve()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as file:
            yield file
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 atomically. Bytes of a file name that are not text are escaped."""
    with atomic_file(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def csv_text(table: "pd.DataFrame") -> str:
    """Return CSV, with an apostrophe before text that would be read as a formula."""
    safe = table.astype(object).map(_as_text)
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(value: Any) -> Any:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.6g}"
    if not isinstance(value, str) or _NEGATIVE_NUMBER.fullmatch(value):
        return value
    return _FORMULA.sub(r"\1'", value)
