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
from ...dsp._filters import butterworth, resample
from ...events import KINDS, BreathCycles, CrackleEvents
from ...recording import Recording
from ._vocabulary import Label

#: How their text starts. Stored files hold this, so neither it nor the form may change.
TITLE = "proposed (keep this label)"
#: In place of a digest, for what a user has marked or changed.
EDITED = "edited"
# Audacity drops a label of 260 characters from a saved project.
_PIECE = 200
_NUMBERED = re.compile(re.escape(TITLE) + r" (\d{1,9})/(\d{1,9}):(\S+)")
_FORM = re.compile(
    r"(s=(?P<signature>[0-9a-f]+)&)?(ch=(?P<channel>\d{1,9})&)?"
    r"(b=(?P<cycles>\w+)&)?(a=(?P<artefacts>\w+)&)?"
    r"(c=(?P<crackles>([0-9a-z]{1,8}\.)*)&)?sum=(?P<checksum>\w{8}|edited)"
)
# Stored files hold signatures, so these may not change either: a rate in hertz, the
# samples in a frame, and the number of frames (6.2 s).
_RATE, _FRAME, _N_FRAMES = 2000, 64, 193
# Unrelated sounds agree in about half of their bits, and copies in nearly all.
_LEAST_AGREEMENT = 0.72


class Record(NamedTuple):
    """The proposals of each kind; None for a kind of which none were made."""

    #: Digests, which only tell whether anything was changed.
    cycles: str | None = None
    artefacts: str | None = None
    #: Onsets and kinds, which also tell what was deleted.
    crackles: CrackleEvents | None = None
    #: Of all the other lines, as they were written.
    checksum: str = EDITED
    #: Of the sound that was exported, and its channel if one was chosen.
    signature: str | None = None
    channel: int | None = None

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
        channel = None if match["channel"] is None else int(match["channel"])
        fields: dict = match.groupdict() | {"crackles": crackles, "channel": channel}
        return cls(**fields)

    def texts(self) -> list[str]:
        """Give the labels' texts."""
        crackles = None if self.crackles is None else _pack(self.crackles)
        parts = {
            "s": self.signature,
            "ch": self.channel,
            "b": self.cycles,
            "a": self.artefacts,
            "c": crackles,
            "sum": self.checksum,
        }
        whole = "&".join(f"{key}={v}" for key, v in parts.items() if v is not None)
        pieces = [whole[k : k + _PIECE] for k in range(0, len(whole), _PIECE)]
        return [f"{TITLE} {k}/{len(pieces)}:{one}" for k, one in enumerate(pieces, 1)]


def signature_of(recording: Recording) -> str:
    """Sum up the start of a sound, in a way that survives a new gain, rate or format.

    Each bit tells whether a frame is louder than the last, from 200 to 800 Hz.
    """
    x, rate = recording.original.samples, recording.original.sample_rate
    sound = resample(x[: round(_N_FRAMES * _FRAME * rate / _RATE) + 1], rate, _RATE)
    sound = butterworth(sound, _RATE, low=200, high=800, order=4)
    power = np.add.reduceat(sound**2, range(0, sound.size, _FRAME))[:_N_FRAMES]
    # With these margins, rounding cannot decide in silence or in a steady tone.
    is_louder = power[1:] > 1.01 * power[:-1] + 1e-9 * power.max()
    return np.packbits(is_louder).tobytes().hex() or "00"


def has_signature(recording: Recording, signature: str) -> bool:
    """Tell whether a recording starts with the sound that a signature was taken of."""
    digits = list(zip(signature_of(recording), signature, strict=False))
    n_unlike = sum((int(a, 16) ^ int(b, 16)).bit_count() for a, b in digits)
    return 1 - n_unlike / (4 * len(digits)) >= _LEAST_AGREEMENT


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


def line_of(label: Label) -> str:
    """Return a label as an export writes it."""
    return f"{label.start:.6f}\t{label.end:.6f}\t{label.text}"


def untouched_export(path: PathLike) -> tuple[Record, list[str]] | None:
    """Return the record and other lines of an export, if all are still as written."""
    text = Path(path).read_bytes().decode("utf-8-sig", errors="replace")
    lines = list(filter(None, text.splitlines()))
    others = [line for line in lines if TITLE not in line]
    record = Record.parse(line.split("\t")[-1] for line in lines if TITLE in line)
    return (record, others) if record and record.checksum == checksum(others) else None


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
