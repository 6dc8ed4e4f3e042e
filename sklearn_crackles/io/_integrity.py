"""Finding sound files that were cut short, which libsndfile reads without a word."""

import mmap
import re
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

from .._notices import warn

# Sizes that programs write when they stream a sound whose length they do not know.
_STREAMED = {0xFFFFFFFF, 0x7FFFFFFF, 0x7FFFF000, 0x80000000}
# The chunk that holds the sound, and the byte order, of WAV and AIFF.
_CHUNKED: dict[bytes, tuple[bytes, Literal["little", "big"]]] = {
    b"RIFF": (b"data", "little"),
    b"RF64": (b"data", "little"),
    b"RIFX": (b"data", "big"),
    b"FORM": (b"SSND", "big"),
}
_CHUNK_NAME = re.compile(rb"\x00?([A-Za-z_][ -~]{3}|ID3|TAG)")
_SIGNATURE = re.compile(
    rb"(RIF[FX]|RF64)....WAVE|FORM....AIF|fLaC|OggS|ID3[\2-\4]", re.DOTALL
)
# Bytes after the sound that are too few to be a lost part of it.
_PADDING = 512

# MPEG layer III: kbit/s by index for MPEG-1 and for the later versions, and hertz.
_MPEG1_BITRATES = (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0)
_MPEG2_BITRATES = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_MPEG1_RATES = (44_100, 48_000, 32_000, 0)
# Samples that a decoder may drop as the encoder's delay and padding.
_MP3_SLACK = 4 * 1152


class Inspection(NamedTuple):
    """What a file's container says that libsndfile would not."""

    #: For MP3, whose length libsndfile may only estimate: samples that must come out.
    least_samples: int | None = None
    #: Offsets at which an odd-sized chunk lacks the byte that should pad it.
    unpadded: tuple[int, ...] = ()


def inspect_container(name: str, file: BinaryIO) -> Inspection:
    """Raise ValueError if a file ends before its container does."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        start = _after_id3(content)
        magic = content[start : start + 4]
        if magic in _CHUNKED:
            return Inspection(
                unpadded=_check_chunks(name, content, start, *_CHUNKED[magic])
            )
        if _mp3_frame(content, start)[0]:
            return Inspection(least_samples=_check_mp3(name, content, start))
        if magic == b"OggS":
            _check_ogg(name, content)
    return Inspection()


def looks_like_sound(path: Path) -> bool:
    """Tell by its first bytes whether a file is WAV, AIFF, FLAC, Ogg or MP3."""
    with path.open("rb") as file:
        head = file.read(12)
    return bool(_SIGNATURE.match(head) or _mp3_frame(head, 0)[0])


def _truncated(name: str, evidence: str) -> ValueError:
    return ValueError(
        f"{name}: the file is truncated: {evidence}. Copy or export it again."
    )


def _after_id3(content: mmap.mmap) -> int:
    start = 0
    while content[start : start + 3] == b"ID3":
        digits = content[start + 6 : start + 10]
        start += 10 + sum(digit << 7 * k for k, digit in enumerate(reversed(digits)))
    return start


def _check_chunks(
    name: str,
    content: mmap.mmap,
    start: int,
    wanted: bytes,
    order: Literal["little", "big"],
) -> tuple[int, ...]:
    at, unpadded = start + 12, []
    while at + 8 <= len(content):
        size = int.from_bytes(content[at + 4 : at + 8], order)
        if content[at : at + 4] == wanted:
            break
        at += 8 + size
        if size % 2 and _lacks_padding(content, at, order):
            unpadded.append(at)
        else:
            at += size % 2
    else:
        return ()  # libsndfile refuses a file in which the sound cannot be found.
    if content[start + 12 : start + 16] == b"ds64":
        size = int.from_bytes(content[start + 28 : start + 36], "little")
    present = len(content) - at - 8
    if size > present and size not in _STREAMED:
        raise _truncated(name, f"it holds {present:,} of {size:,} bytes of sound")
    after = content[at + 8 + size : at + 8 + size + _PADDING]
    if size and len(after) == _PADDING and any(after) and not _CHUNK_NAME.match(after):
        warn(
            f"{name}: {present - size:,} bytes after the declared sound were not read. "
            "The recorder may have stopped before it finished the header."
        )
    return tuple(unpadded)


def _lacks_padding(
    content: mmap.mmap, at: int, order: Literal["little", "big"]
) -> bool:
    """Tell whether the next chunk starts at once, with a name and a size that fits."""
    name, size = content[at : at + 4], int.from_bytes(content[at + 4 : at + 8], order)
    return name in (b"data", b"fmt ", b"SSND", b"COMM") or (
        name.isalpha() and size < len(content)
    )


def _check_ogg(name: str, content: mmap.mmap) -> None:
    at, is_closed, n_streams = 0, False, 0
    while content[at : at + 4] == b"OggS" and at + 27 <= len(content):
        flags, n_segments = content[at + 5], content[at + 26]
        is_closed, n_streams = bool(flags & 4), n_streams + bool(flags & 2)
        at += 27 + n_segments + sum(content[at + 27 : at + 27 + n_segments])
    if at > len(content) or not is_closed:
        raise _truncated(name, "its Ogg stream does not end")
    if n_streams > 1:
        raise ValueError(f"{name}: holds {n_streams} Ogg streams; export it as one.")


def _mp3_frame(content: mmap.mmap | bytes, at: int) -> tuple[int, int]:
    """Return the bytes and samples of the frame at an offset, or zeros."""
    header = content[at : at + 3]
    if len(header) < 3 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2:
        return 0, 0
    version = header[1] >> 3 & 3
    bitrate = (_MPEG1_BITRATES if version == 3 else _MPEG2_BITRATES)[header[2] >> 4]
    rate = _MPEG1_RATES[header[2] >> 2 & 3] >> {3: 0, 2: 1}.get(version, 2)
    if not (bitrate and rate):
        return 0, 0
    n_samples = 1152 if version == 3 else 576
    return n_samples * 125 * bitrate // rate + (header[2] >> 1 & 1), n_samples


def _check_mp3(name: str, content: mmap.mmap, start: int) -> int:
    at, n_frames = start, 0
    while size := _mp3_frame(content, at)[0]:
        at, n_frames = at + size, n_frames + 1
    if at > len(content) or 0 < len(content) - at < 3:
        raise _truncated(name, "its last MP3 frame is incomplete")
    index = re.search(
        rb"(Xing|Info)\0\0\0.(....)", content[start : start + 64], re.DOTALL
    )
    if index and index[0][7] & 1 and (declared := int.from_bytes(index[2])) > n_frames:
        raise _truncated(name, f"it holds {n_frames} of {declared} MP3 frames")
    return n_frames * _mp3_frame(content, start)[1] - _MP3_SLACK
