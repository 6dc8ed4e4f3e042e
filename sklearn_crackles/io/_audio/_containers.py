"""Checking the bytes of a sound file before it is decoded.

The format is told by the first bytes, whatever the file's name. The container is then
walked, because decoders do not report a file that is cut short, joined or unfinished.
"""

import io
import re
import zlib
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple

from ..._notices import warn

#: How each container starts, under the name of FFmpeg's reader for it.
SIGNATURES = {
    name: re.compile(pattern, re.DOTALL)
    for name, pattern in {
        "wav": rb"R(IF[FX]|F64)....WAVE",
        "aiff": rb"FORM....AIF[FC]",
        "w64": rb"riff\.\x91\xcf\x11",
        "caf": rb"caff\0\x01\0\0",
        "au": rb"\.snd\0\0",
        "flac": rb"fLaC[\0\x80]\0\0\x22",
        "ogg": rb"OggS\0",
        "mp4": rb"\0\0\0.ftyp(?!hei|mif1|avif|crx)",  # Not these: they are photos.
        "webm": rb"\x1aE\xdf\xa3.{1,40}B\x82",
        "amr": rb"#!AMR(-WB)?\n",
        "asf": rb"0&\xb2u\x8ef\xcf\x11",
    }.items()
}
# These have no header, only a few bits at the start of every frame.
_FRAME_STARTS = {
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "mp3": rb"\xff[\xe2\xe3\xf2-\xf5\xfa-\xfd][\x10-\xef]",
}
# Files of signals that do not say which is the sound, and what reads them.
_FOREIGN = {
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB", "scipy.io.loadmat"),
    rb"0 {7}[ -~]{48}|\xffBIOSEMI": ("an EDF or BDF", "pyedflib"),
    rb"\x89HDF\r\n": ("an HDF5", "h5py"),
    rb"\x93NUMPY": ("a NumPy", "numpy.load"),
}
_HEAD_BYTES = 64
# Bytes in which the first whole frame is sought, and the frames that must follow it.
_SYNC_BYTES, _SYNC_FRAMES = 2**11, 4
# In kbit/s, for MPEG-1's layers III and II, and for both at the lower sample rates.
_BIT_RATES = (
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
    (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160),
)


class _Layout(NamedTuple):
    """How a format strings chunks together, each with a name and a size."""

    first: int
    order: Literal["little", "big"]
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    #: Bytes of a chunk's own header that its size includes.
    included: int = 0


_LAYOUTS = {
    b"RIFF": _Layout(12, "little"),
    b"RF64": _Layout(12, "little"),
    b"RIFX": _Layout(12, "big"),
    b"FORM": _Layout(12, "big"),
    b"riff": _Layout(40, "little", 16, 8, alignment=8, included=24),
    b"caff": _Layout(8, "big", 4, 8, alignment=1),
}
# Bytes after the sound that are too few to be a lost part of it.
_PADDING = 512
# Bytes that are searched at a time, and the most that an Ogg page can hold.
_SCAN, _LONGEST_PAGE = 2**22, 2**16
_MIRRORED_BITS = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def identify(file: BinaryIO) -> tuple[str | None, int]:
    """Return a sound file's format or None, and where it starts after any ID3 tags."""
    start = file.seek(0)
    while re.match(rb"ID3[\2-\4]", head := file.read(_HEAD_BYTES)):
        size = sum(digit << 7 * k for k, digit in enumerate(reversed(head[6:10])))
        start = file.seek(start + 10 + size)
    for name, pattern in (SIGNATURES | _FRAME_STARTS).items():
        if re.match(pattern, head):
            return name, start
    head += file.read(_SYNC_BYTES * (_SYNC_FRAMES + 1))
    for name, pattern in _FRAME_STARTS.items():
        for match in re.finditer(pattern, head[:_SYNC_BYTES]):
            if _starts_frames(head[match.start() :]):
                return name, start
    return "mp3" if start else None, start


def frame_size(data: bytes) -> int:
    """Return the length of the MP3 or AAC frame that starts here, or 0 if none does."""
    if re.match(_FRAME_STARTS["aac"], data):
        return int.from_bytes(data[3:6]) >> 5 & 0x1FFF
    if not re.match(_FRAME_STARTS["mp3"], data) or data[2] & 12 == 12:
        return 0
    version, is_layer_2 = data[1] >> 3 & 3, data[1] >> 2 & 1
    bit_rate = 1000 * _BIT_RATES[is_layer_2 if version == 3 else 2][data[2] >> 4]
    sample_rate = (44_100, 48_000, 32_000)[data[2] >> 2 & 3] // (4, 0, 2, 1)[version]
    n_samples = 1152 if version == 3 or is_layer_2 else 576
    return n_samples // 8 * bit_rate // sample_rate + (data[2] >> 1 & 1)


def _starts_frames(data: bytes) -> bool:
    """Tell whether several frames follow one another, which chance does not give."""
    start = data[:2]
    for _ in range(_SYNC_FRAMES):
        if (size := frame_size(data)) < 8 or data[:2] != start:
            return False
        data = data[size:]
    return True


def looks_like_sound(path: Path) -> bool:
    """Tell whether a file starts like one that can be read."""
    with path.open("rb") as file:
        return identify(file)[0] is not None


def foreign_format(path: Path) -> str | None:
    """Say how to get the sound out of a MATLAB, EDF or like file; None for others."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    found = [advice for start, advice in _FOREIGN.items() if re.match(start, head)]
    if path.suffix in (".dat", ".hea") and path.with_suffix(".hea").is_file():
        found.append(("a WFDB", "wfdb.rdrecord"))
    if not found:
        return None
    kind, reader = found[0]
    return (
        f"{kind} file, which is not read as sound. Load its signal with {reader}, and "
        "make a Recording(samples, sample_rate) of it or save it as WAV."
    )


def unreadable(name: str, cause: str) -> ValueError:
    """Make the error for a file that cannot be decoded."""
    return ValueError(
        f"{name}: not a readable sound file, or a damaged or truncated one "
        f"({cause.strip(' .')})."
    )


def truncated(name: str, evidence: str) -> ValueError:
    """Make the error for a file that ends too soon."""
    return ValueError(
        f"{name}: the file is truncated: {evidence}. Copy or export it again."
    )


def joined(name: str) -> ValueError:
    """Make the error for files that were appended to one another byte by byte."""
    return ValueError(
        f"{name}: several recordings or streams are joined in this file. Use the "
        "originals, or export them as one sound."
    )


def check_container(name: str, file: BinaryIO, kind: str, start: int) -> "Content":
    """Refuse a cut or joined file. Return any other, with its header repaired."""
    content = Content(name, file, kind, start)
    if layout := _LAYOUTS.get(content[:4]):
        _check_chunks(content, layout)
    elif kind == "au":
        _check_sound(content, content.number(4, 4), 8, _Layout(0, "big"))
    elif kind == "ogg":
        _check_pages(content)
    elif kind in SIGNATURES:
        content.check_single(1)
        if kind == "mp4":
            _check_boxes(content)
        elif kind == "webm":
            _check_elements(content)
    content.seek(0)
    return content


class Content(io.RawIOBase):
    """A file that can be sliced, and whose start can be changed in memory."""

    def __init__(self, name: str, file: BinaryIO, kind: str, start: int) -> None:
        self.path, self.kind = name, kind
        self._file, self._head, self._rest, self._at = file, b"", start, 0
        self.size = file.seek(0, io.SEEK_END) - start
        #: Whether this is an Ogg stream with no end flag.
        self.is_open_ended = False
        #: Whether some of the frames are known to be bad.
        self.is_damaged = False

    @property
    def is_unchanged(self) -> bool:
        """Whether this is the file as it is stored."""
        return not (self._head or self._rest)

    def __getitem__(self, span: slice) -> bytes:
        start, stop, _ = span.indices(max(self.size, 0))
        known = self._head[start:stop]
        self._file.seek(self._rest + max(start - len(self._head), 0))
        return known + self._file.read(max(stop - start - len(known), 0))

    def __setitem__(self, span: slice, new: bytes) -> None:
        head = self[: span.start] + new + self._head[span.stop :]
        self._rest += max(span.stop - len(self._head), 0)
        self.size += len(new) - (span.stop - span.start)
        self._head = head

    def number(self, at: int, width: int, order: Any = "big") -> int:
        """Read an unsigned integer of some bytes."""
        return int.from_bytes(self[at : at + width], order)

    def holds(self, pattern: bytes | re.Pattern[bytes], start: int) -> bool:
        """Search from an offset to the end, a part at a time."""
        return any(
            re.search(pattern, self[at : at + _SCAN + 64])
            for at in range(start, self.size, _SCAN)
        )

    def check_single(self, start: int) -> None:
        """Raise ValueError if another file of this format begins after an offset."""
        if self.holds(SIGNATURES[self.kind], start):
            raise joined(self.path)

    def readinto(self, buffer: Any) -> int:
        part = self[self._at : self._at + len(buffer)]
        buffer[: len(part)] = part
        self._at += len(part)
        return len(part)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._at = max(offset + (0, self._at, self.size)[whence], 0)
        return self._at

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True


def _check_chunks(content: Content, layout: _Layout) -> None:
    at, header = layout.first, layout.name_bytes + layout.size_bytes
    while content[at : at + 4] not in (b"data", b"SSND"):
        size = _chunk_size(content, at, layout)
        if size < 0 or not content[at : at + 1].strip(b"\0"):
            return  # The decoder refuses a file in which it cannot find the sound.
        at += header + size
        padding = -size % layout.alignment
        if padding and _is_chunk(content, at, layout):
            content[at:at] = bytes(padding)  # Left out by a careless writer.
        at += padding
    if at + header > content.size:
        raise truncated(content.path, "it ends in its header")
    if content[12:16] == b"ds64":
        _check_sound(content, at + header, 28, layout, width=8)
    else:
        _check_sound(content, at + header, at + layout.name_bytes, layout)


def _chunk_size(content: Content, at: int, layout: _Layout) -> int:
    size = content.number(at + layout.name_bytes, layout.size_bytes, layout.order)
    return size - layout.included


def _is_chunk(content: Content, at: int, layout: _Layout) -> bool:
    """Tell whether a chunk starts here: a known one, or one whose size fits."""
    name = content[at : at + 4]
    return bool(
        re.match(rb"data|fmt |SSND|COMM|LIST|ID3|TAG|APET", name)
        or (
            re.fullmatch(rb"[A-Za-z_][ -~]{3}", name)
            and _chunk_size(content, at, layout) < content.size - at
        )
    )


def _check_sound(
    content: Content, start: int, field: int, layout: _Layout, width: int = 0
) -> None:
    """Compare the bytes from ``start`` on with the size that stands at ``field``."""
    width = width or layout.size_bytes
    stated = content.number(field, width, layout.order)
    size, present = max(stated - layout.included, 0), content.size - start
    is_piped = size > present and _is_placeholder(stated, width)
    content.check_single(start if is_piped else start + size)
    if size in (content.size, content.size - 8):
        fault = "counts itself as sound"
    elif size > present and not is_piped:
        raise truncated(
            content.path, f"it holds {present:,} of {size:,} bytes of sound"
        )
    elif is_piped:
        fault = ""
    elif _is_sound(content, start + size, layout, least=_PADDING if size else 1):
        fault = f"leaves out {present - size:,} bytes after the sound that it declares"
    else:
        return
    if present + layout.included >= 256**width:
        raise ValueError(f"{content.path}: too long for its format; save it as FLAC.")
    if fault:
        warn(
            f"{content.path}: the header is unfinished: it {fault}. The file was read "
            "to its end; listen to check that it is whole."
        )
    mended = (present + layout.included).to_bytes(width, layout.order)
    content[field : field + width] = mended


def _is_placeholder(size: int, width: int) -> bool:
    """Recognise the huge size that a program writes when it streams to a pipe."""
    top = size >> 8 * (width - 4)
    return 0x7EFF_0000 <= top <= 0x8001_0000 or top >= 0xFFFF_0000


def _is_sound(content: Content, at: int, layout: _Layout, least: int) -> bool:
    """Tell whether the rest of a file is more than chunks, tags, text or padding."""
    starts = (at, at + -at % layout.alignment)
    return (
        content.size - at >= least
        and not any(_is_chunk(content, start, layout) for start in starts)
        and (least == 1 or content.holds(rb"[^\0\t\n\r -~]", at))
    )


def _check_pages(content: Content) -> None:
    """Walk an Ogg file. Both decoders would stop at its last whole page."""
    at, flags, n_streams, number = 0, 0, 0, -1
    while (header := content[at : at + 27])[:4] == b"OggS"[: len(header) or 4]:
        n_parts, is_first = int.from_bytes(header[26:]), header[5:6] == b"\2"
        if flags & 4 and not is_first:
            break  # Stray bytes follow the last page.
        end = at + 27 + n_parts + sum(content[at + 27 : at + 27 + n_parts])
        number, expected = int.from_bytes(header[18:22], "little"), number + 1
        flags, n_streams = int.from_bytes(header[5:6]), n_streams + is_first
        if not _is_intact(content[at:end]) or (number != expected and not is_first):
            content.is_damaged = True
        if content[end : end + 4] != b"OggS" and not flags & 4:
            # The next page may be elsewhere, if bytes were lost or added.
            found = content[at + 4 : at + 2 * _LONGEST_PAGE].find(b"OggS\0")
            if found >= 0:
                end, content.is_damaged = at + 4 + found, True
        at = end
    if n_streams > 1:
        raise joined(content.path)
    if at > content.size:
        raise truncated(content.path, "its last Ogg page is incomplete")
    if not flags & 4:
        # Phones and browsers leave off the end flag, and they write only Opus.
        if at < content.size or content[28:36] != b"OpusHead":
            raise truncated(content.path, "its Ogg stream does not end")
        content.is_open_ended = True
        warn(
            f"{content.path}: the Ogg stream is unfinished: it has no end flag. The "
            "file was read to its end; listen to check that it is whole."
        )


def _is_intact(page: bytes) -> bool:
    """Check an Ogg page's CRC, which is zlib's with the bits in the other order."""
    mirrored = (page[:22] + bytes(4) + page[26:]).translate(_MIRRORED_BITS)
    total = zlib.crc32(mirrored, 0xFFFF_FFFF) ^ 0xFFFF_FFFF
    return total.to_bytes(4).translate(_MIRRORED_BITS) == page[22:26]


def _check_boxes(content: Content) -> None:
    """Walk the top level of an MP4 file."""
    at = 0
    while content[at + 4 : at + 8].isalpha() and (size := content.number(at, 4)):
        at += max(content.number(at + 8, 8) if size == 1 else size, 8)
    if at > content.size or 0 < content.size - at < 8:
        raise truncated(content.path, "its last MP4 box is incomplete")


def _check_elements(content: Content) -> None:
    """Walk a WebM file, into the elements whose size a live recorder left open."""
    at, is_live = 0, False
    while at < content.size and (first := content.number(at, 1)):
        is_segment = content[at : at + 4] == b"\x18\x53\x80\x67"
        at += 9 - first.bit_length()  # Leading zeros tell the length of a number.
        width = 9 - content.number(at, 1).bit_length()
        unknown = 2 ** (7 * width) - 1
        size = content.number(at, width) & unknown
        at += width + (0 if size == unknown else size)
        is_live |= size == unknown
        if is_segment and not is_live:
            break  # It holds all the sound.
    if at > content.size and not is_live:
        raise truncated(content.path, "its last WebM element is incomplete")
    content.is_damaged = is_live and (at > content.size or content.holds(rb"[^\0]", at))
