"""The labels in which an exported track records what the detectors proposed.

They are ordinary point labels, so Audacity keeps them. Times count to the millisecond.
"""

import re
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ..._edits import milliseconds
from ..._typing import FloatArray, PathLike
from ...events import KINDS, BreathCycles, CrackleEvents

#: How their text starts. Stored files hold this, so neither it nor the form may change.
TITLE = "proposed (keep this label)"
#: In place of a digest, for what a user has marked or changed.
EDITED = "edited"
# Audacity drops a label of 260 characters from a saved project.
_PIECE = 200
_NUMBERED = re.compile(re.escape(TITLE) + r" (\d{1,9})/(\d{1,9}):(\S+)")
_FORM = re.compile(
    r"(b=(?P<cycles>\w+)&)?(a=(?P<artefacts>\w+)&)?"
    r"(c=(?P<crackles>([0-9a-z]{1,8}\.)*)&)?sum=(?P<checksum>\w{8}|edited)"
)


class Record(NamedTuple):
    """The proposals of each kind; None for a kind of which none were made."""

    #: Digests, which only tell whether anything was changed.
    cycles: str | None = None
    artefacts: str | None = None
    #: Onsets and kinds, which also tell what was deleted.
    crackles: CrackleEvents | None = None
    #: Of all the other lines, as they were written.
    checksum: str = EDITED

    @classmethod
    def parse(cls, texts: Iterable[str]) -> Self | None:
        """Read the labels' texts, in any order; None if they are not whole."""
        matches = filter(None, map(_NUMBERED.fullmatch, set(texts)))
        pieces = sorted((int(one[1]), int(one[2]), one[3]) for one in matches)
        if any(one[:2] != (k, len(pieces)) for k, one in enumerate(pieces, 1)):
            return None
        if (match := _FORM.fullmatch("".join(one[2] for one in pieces))) is None:
            return None
        crackles = None if match["crackles"] is None else _unpack(match["crackles"])
        return cls(match["cycles"], match["artefacts"], crackles, match["checksum"])

    def texts(self) -> list[str]:
        """Give the labels' texts."""
        crackles = None if self.crackles is None else _pack(self.crackles)
        parts = {
            "b": self.cycles,
            "a": self.artefacts,
            "c": crackles,
            "sum": self.checksum,
        }
        whole = "&".join(f"{key}={v}" for key, v in parts.items() if v is not None)
        pieces = [whole[k : k + _PIECE] for k in range(0, len(whole), _PIECE)]
        return [f"{TITLE} {k}/{len(pieces)}:{one}" for k, one in enumerate(pieces, 1)]


def digest_of_cycles(cycles: BreathCycles) -> str:
    """Sum up breaths, so that any change to them shows."""
    turn = np.nan_to_num(cycles.inspiration_end)
    return digest_of_spans(np.column_stack([cycles.start, turn, cycles.end]))


def digest_of_spans(spans: FloatArray) -> str:
    """Sum up rows of times, in any order."""
    return checksum(" ".join(map(str, milliseconds(row))) for row in spans)


def checksum(lines: Iterable[str]) -> str:
    """Sum up lines of text, in any order."""
    return f"{zlib.crc32(chr(10).join(sorted(lines)).encode()):08x}"


def is_export(path: PathLike) -> bool:
    """Tell whether a file holds a record."""
    return TITLE.encode() in Path(path).read_bytes()


def is_untouched(path: PathLike) -> bool:
    """Tell whether a file is an export whose every line is still as written."""
    text = Path(path).read_bytes().decode("utf-8-sig", errors="replace")
    lines = list(filter(None, text.splitlines()))
    others = [line for line in lines if TITLE not in line]
    record = Record.parse(line.split("\t")[-1] for line in lines if TITLE in line)
    return record is not None and record.checksum == checksum(others)


def _pack(crackles: CrackleEvents) -> str:
    """Write each gap, in milliseconds, and the kind as one number in base 36."""
    crackles = crackles[np.argsort(crackles.onset)]
    gaps = np.diff(milliseconds(crackles.onset), prepend=0)
    return "".join(
        f"{np.base_repr(gap * len(KINDS) + KINDS.index(kind), 36).lower()}."
        for gap, kind in zip(gaps, crackles.kind, strict=True)
    )


def _unpack(text: str) -> CrackleEvents:
    codes = np.array([int(code, 36) for code in text.split(".")[:-1]], dtype=np.int64)
    gaps, kinds = np.divmod(codes, len(KINDS))
    onset = gaps.cumsum() / 1000
    return CrackleEvents(onset, onset, marked_kind=np.take(KINDS, kinds))
