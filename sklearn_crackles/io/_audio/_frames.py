"""Decoding FFmpeg's frames past any damage, with silence where some were lost.

A splice would click like a crackle, and move every later mark. So a gap keeps its
length as digital silence, which nothing counts, and the sound fades on either side.
"""

import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from ..._notices import warn
from ...dsp._spans import SHORTEST_SILENCE
from ._containers import Content, frame_size, joined, truncated, unreadable

# Up to this many frames that do not belong are damage; more are another recording.
_MOST_STRAY_FRAMES = 35
_LONGEST_FRAME = 2**13
# An MP3 that lacks more than this share of its frames was cut short.
_MOST_MISSING = 0.05
_MP3_INDEX = rb"(?:Xing|Info)\0\0\0(.)(....)"
_MP3_START = re.compile(rb"ID3[\2-\4]\0|" + _MP3_INDEX, re.DOTALL)
_TAG_OR_PADDING = re.compile(rb"\0*(TAG|ID3|APETAGEX|LYRICS|\Z)")

# Seconds of a fade, and those in which a decoder recovers from a bad frame.
_FADE, _RECOVERY = 0.05, 0.1
# Seconds by which a recorder's clock may jitter, and a jump that means a pause.
_JITTER, _PAUSE = 0.1, 10.0
# Frames over which the clock's jitter is measured before small jumps count as losses.
_WARM_UP_FRAMES = 10
# A codec's padding lies within this many frames of either end, and has at least this
# many samples.
_PADDED_FRAMES, _LEAST_PADDING = 3, 64
# Seconds of the fade beside padding. A longer one would lower the background there.
_PADDING_FADE = 0.01
# As shares of those frames' peak, padding stays under the first level, and the sound
# starts where it exceeds the second.
_SILENT, _SOUNDING = 0.02, 0.2
# Seconds of sound that must be left of a file that is mostly lost.
_LEAST_LEFT = 1.0
# These store no times, so FFmpeg only counts the frames that it finds.
_UNTIMED = ("mp3", "aac", "amr", "wav")

_Spans = list[tuple[int, int]]


def good_frames(content: Content, track: Any) -> Iterator[Any]:
    """Give a track's frames, and in place of bad ones their number of bytes."""
    import av

    codec = track.codec_context
    if codec.name == "flac":
        codec.options = {"err_detect": "crccheck+explode"}
    packets = _packets(content, track)
    if content.kind in ("mp3", "wav") and codec.name.startswith("mp"):
        packets = _whole_mp3_frames(content, packets)
    form, n_unlike = None, 0
    for packet in packets:
        try:
            frames = None if isinstance(packet, int) else packet.decode()
        except av.FFmpegError:
            frames, packet = None, packet.size
        if frames is None:
            codec.flush_buffers()  # An MP3 frame borrows bits from those before it.
            yield packet
            continue
        for frame in frames:
            own = frame.sample_rate, len(frame.layout.channels)
            n_unlike = 0 if own == (form := form or own) else n_unlike + 1
            if n_unlike > _MOST_STRAY_FRAMES:
                raise joined(content.path)
            yield packet.size if n_unlike else frame


def _packets(content: Content, track: Any) -> Iterator[Any]:
    """Give packets, and the number of any bytes that FFmpeg passes over in silence."""
    import av

    if content.kind in ("mp3", "aac") and content[:1] not in b"\0\xff":
        yield 0  # It starts in the middle of a frame.
    end = 0
    try:
        for packet in track.container.demux(track):
            if content.kind in ("aac", "amr") and packet.size:
                if 0 < end < packet.pos and content[end : end + 3] != b"ID3":
                    yield packet.pos - end
                end = packet.pos + packet.size
            yield packet
    except av.FFmpegError as error:
        if not end or content.size - end > _LONGEST_FRAME:
            raise unreadable(content.path, str(error.strerror)) from error
    if end and not _TAG_OR_PADDING.match(content[end:]):
        yield content.size - end


def _whole_mp3_frames(content: Content, packets: Iterable[Any]) -> Iterator[Any]:
    """Hold back all but the whole frames. FFmpeg would fill up a cut one."""
    index = re.search(_MP3_INDEX, content[:64], re.DOTALL)
    stated = int.from_bytes(index[2]) if index and index[1][0] & 1 else 0
    n_frames, end, rest, is_damaged = 0, stated, bytearray(), False
    for packet in packets:
        if isinstance(packet, int):
            yield packet
            continue
        data = bytes(packet)
        if n_frames and not end and _MP3_START.search(data):
            end = n_frames
        is_whole = frame_size(data) == packet.size > 0
        n_frames += is_whole
        if end and n_frames > end + _MOST_STRAY_FRAMES:
            raise joined(content.path)
        if not is_whole or 0 < end < n_frames:
            rest += data
            continue
        if rest:
            yield len(rest)
            rest, is_damaged = bytearray(), True
        yield packet
    # Writers differ on whether the index counts as a frame.
    if n_frames < (1 - _MOST_MISSING) * stated - 1 and not is_damaged:
        raise truncated(content.path, f"it holds {n_frames} of {stated} MP3 frames")
    if _TAG_OR_PADDING.match(rest):
        if n_frames < stated - 1 and not is_damaged:
            yield 0
    elif 0 < end <= n_frames:
        warn(f"{content.path}: {len(rest):,} bytes after the sound were skipped.")
    else:
        yield len(rest)


class FrameAssembler:
    """Turns the output of :func:`good_frames` into blocks of samples."""

    def __init__(self, content: Content, track: Any, first: Any) -> None:
        self._content, self._track = content, track
        self.sample_rate = first.sample_rate
        self.n_channels = len(first.layout.channels)
        codec = track.codec_context
        self.is_lossy = not codec.codec.lossless and "law" not in codec.name
        # FFmpeg mistimes the first page of FLAC in Ogg, whose checksums tell enough.
        is_whole = codec.name == "flac" and content.kind == "ogg"
        is_whole &= not content.is_damaged
        self._is_timed = content.kind not in _UNTIMED and not is_whole
        # The first and the last sample of each stretch to silence.
        self._gaps: _Spans = []
        # The same for the codec's own silence around the sound, which is no damage.
        self._padding: _Spans = []
        self._n_samples = 0

    def blocks(self, frames: Iterable[Any], size: int) -> Iterator[np.ndarray]:
        """Give about ``size`` samples at a time, and at the end warn of any gaps."""
        blocks, start = _in_blocks(self._noting_padding(self._parts(frames)), size), 0
        # A block waits for the next, since a gap there may reach back into it.
        for block, _ in pairwise(chain(blocks, [np.empty(0)])):
            _silence(block, start, self._gaps, _FADE * self.sample_rate)
            _silence(block, start, self._padding, _PADDING_FADE * self.sample_rate)
            start += len(block)
            yield block
        self._report()

    def _noting_padding(self, parts: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Find the padding that no header told FFmpeg to cut. Its edge would click."""
        ends = deque(islice(parts, _PADDED_FRAMES), _PADDED_FRAMES)
        least = round(1.2 * SHORTEST_SILENCE * self.sample_rate)  # To count as silence.
        if self.is_lossy and (n_padded := _n_silent(np.concatenate(ends))):
            self._padding.append((0, max(n_padded, least)))
        yield from ends
        for part in parts:
            ends.append(part)
            yield part
        if self.is_lossy and (n_padded := _n_silent(np.concatenate(ends)[::-1])):
            end = self._n_samples
            self._padding.append((end - max(n_padded, least), end))

    def _parts(self, frames: Iterable[Any]) -> Iterator[np.ndarray]:
        clock, skipped, last = _Clock(), None, None
        for frame in frames:
            if isinstance(frame, int):
                skipped = (skipped or 0) + frame
                continue
            if last is not None:
                yield self._counted(_samples(last))
            jump = clock.jump_to(frame) if self._is_timed else None
            if jump is not None or skipped is not None:
                yield self._gap(self._n_lost(jump, skipped or 0, frame), last or frame)
            skipped, last = None, frame
        yield self._counted(_samples(last)[: self._unpadded_length(last)])
        if skipped is not None or self._ends_early(clock.time):
            yield self._gap(0, last)

    def _counted(self, values: np.ndarray) -> np.ndarray:
        self._n_samples += len(values)
        return values

    def _n_lost(self, jump: float | None, n_bytes: int, frame: Any) -> int:
        """Count the lost samples by the clock, or else by the bytes passed over."""
        if jump is not None:
            return round(jump * self.sample_rate) if 0 < jump < _PAUSE else 0
        if self._content.kind not in _UNTIMED or not self._track.bit_rate:
            return 0
        seconds = min(8 * n_bytes / self._track.bit_rate, _PAUSE)
        return round(seconds * self.sample_rate / frame.samples) * frame.samples

    def _gap(self, n_lost: int, last: Any) -> np.ndarray:
        # With no checksum, a frame whose end is damaged is decoded all the same.
        doubtful = last.samples * self.is_lossy
        recovery = max(round(_RECOVERY * self.sample_rate), 2 * doubtful)
        first = max(self._n_samples - doubtful, 0)
        if self._gaps and first <= self._gaps[-1][1]:
            first = self._gaps.pop()[0]
        self._gaps.append((first, self._n_samples + n_lost + recovery))
        return self._counted(np.zeros((n_lost, self.n_channels), _samples(last).dtype))

    def _unpadded_length(self, last: Any) -> int | None:
        """Tell where the sound ends in the last frame, if an MP4's index says so."""
        track = self._track
        if self._content.kind != "mp4" or not (track.frames and track.duration):
            return None
        end = ((track.start_time or 0) + track.duration) * track.time_base
        length = round((float(end) - (last.time or 0)) * self.sample_rate)
        return length if length > 0 else None

    def _ends_early(self, time: float | None) -> bool:
        """Tell whether FFmpeg gave up on the rest of a WebM file."""
        container = self._track.container
        if self._content.kind != "webm" or len(container.streams) > 1:
            return False
        return (container.duration or 0) / 1e6 > (time or 0) + 2 * _JITTER

    def _report(self) -> None:
        name, duration = self._content.path, self._n_samples / self.sample_rate
        if not self._gaps:
            if self._content.is_damaged:
                warn(f"{name}: damaged at its start or end, which was skipped.")
            return
        gaps = np.minimum(np.divide(self._gaps, self.sample_rate), duration)
        lost = np.diff(gaps).sum()
        if duration - lost < min(lost, _LEAST_LEFT):
            raise unreadable(name, f"{lost:.2f} of its {duration:.2f} s are lost")
        places = ", ".join(f"{first:.2f}" for first in gaps[:5, 0])
        warn(
            f"{name}: damaged or paused at {places} s{' and later' * (len(gaps) > 5)}. "
            f"What was skipped there is read as silence, {lost:.2f} s in all."
        )


class _Clock:
    """Tells lost frames from the jitter of a recorder's clock."""

    def __init__(self) -> None:
        #: When the next frame is due, in seconds.
        self.time: float | None = None
        self._n_frames, self._longest, self._jitter = 0, 0.0, 0.0

    def jump_to(self, frame: Any) -> float | None:
        """Return the seconds by which a frame is late, or None if it is on time."""
        start = self.time if frame.time is None else frame.time
        if start is None:
            return None
        jump = 0.0 if self.time is None else start - self.time
        duration = frame.samples / frame.sample_rate
        self.time, self._n_frames = start + duration, self._n_frames + 1
        self._longest = max(self._longest, duration)
        # A clock that has been steady shows the loss of a single frame.
        least = max(0.9 * self._longest, 10 * self._jitter)
        if abs(jump) > _JITTER or (jump > least and self._n_frames > _WARM_UP_FRAMES):
            return jump
        self._jitter = max(self._jitter, abs(jump))
        return None


def _samples(frame: Any) -> np.ndarray:
    values = frame.to_ndarray()
    values = values.T if frame.format.is_planar else values.reshape(frame.samples, -1)
    return values / 128 - 1 if values.dtype == np.uint8 else values


def _silence(block: np.ndarray, start: int, spans: _Spans, fade: float) -> None:
    """Zero the spans in a block from sample ``start``, and fade around them."""
    for first, last in np.reshape(spans, (-1, 2)) - start:
        at = np.arange(max(first - int(fade), 0), min(last + int(fade), len(block)))
        distance = np.clip(np.maximum(first - at, at - last) / fade, 0, 1)
        block[at] = block[at] * np.sin(np.pi / 2 * distance[:, None]) ** 2


def _n_silent(values: np.ndarray) -> int:
    """Count the samples before a sound sets in, unless it merely starts near zero."""
    level = np.abs(values, dtype=float).max(axis=1)
    if level[:_LEAST_PADDING].max() > _SILENT * level.max():
        return 0
    return int(np.argmax(level > _SOUNDING * level.max()))


def _in_blocks(parts: Iterable[np.ndarray], size: int) -> Iterator[np.ndarray]:
    waiting, n_waiting = [], 0
    for part in parts:
        waiting.append(part)
        if (n_waiting := n_waiting + part.size) >= size:
            yield np.concatenate(waiting)
            waiting, n_waiting = [], 0
    if n_waiting:
        yield np.concatenate(waiting)
