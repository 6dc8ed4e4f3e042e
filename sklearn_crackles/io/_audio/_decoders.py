"""Decoding a sound file block by block, with libsndfile or else FFmpeg."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._limits import check_sound_size
from ..._notices import warn
from ..._typing import FloatArray
from ._containers import (
    SIGNATURES,
    Content,
    check_container,
    foreign_format,
    identify,
    unreadable,
)
from ._frames import FrameAssembler, good_frames

_LOSSLESS_SUBTYPES = re.compile("PCM|FLOAT|DOUBLE|ALAC|DWVW|[UA]LAW")
# What libsndfile reports as the length of a stream whose header gives none.
_UNKNOWN_LENGTH = 2**62
#: Samples in a block, over all channels.
BLOCK_SIZE = 2**20


class Stream(NamedTuple):
    """An open sound file."""

    sample_rate: int
    n_channels: int
    #: Samples in each channel, if the header tells.
    n_samples: int | None
    is_lossy: bool
    #: Arrays of samples by channels, as they are stored; see :func:`full_scale`.
    blocks: Iterator[np.ndarray]


@contextmanager
def open_sound(name: str) -> Iterator[Stream]:
    """Open a file whose blocks, when all are read, are the whole of its sound.

    A bad frame of a compressed stream is read as silence, with a warning. Any other
    fault is a ValueError, raised as early as it shows.
    """
    import soundfile

    with ExitStack() as stack:
        file = stack.enter_context(Path(name).open("rb", buffering=0))
        if not file.read(1):
            raise ValueError(f"{name}: the file is empty.")
        kind, start = identify(file)
        if kind not in SIGNATURES and (advice := foreign_format(Path(name))):
            raise ValueError(f"{name}: {advice}")
        if kind is None:
            raise unreadable(name, "it starts like no known format; convert it to WAV")
        content, stream = check_container(name, file, kind, start), None
        if _suits_sndfile(content):
            file.seek(0)
            # A descriptor is quicker than a Python file, and keeps libsndfile from
            # guessing the format by the name. libsndfile closes it.
            source = os.dup(file.fileno()) if content.is_unchanged else content
            with suppress(soundfile.LibsndfileError):
                stream = _open_sndfile(content, source, stack)
        stream = stream or _open_ffmpeg(content, stack)
        _check_size(name, stream, stream.n_samples or 0)
        yield stream._replace(blocks=_counted(name, stream))


def full_scale(values: np.ndarray, out: FloatArray | None = None) -> FloatArray:
    """Convert stored samples to float64, with full scale at 1."""
    scale = 2.0 ** (1 - 8 * values.itemsize) if values.dtype.kind == "i" else 1.0
    return np.multiply(values, scale, out=out, dtype=np.float64)


def _suits_sndfile(content: Content) -> bool:
    if content.is_damaged:
        return False
    if content.kind == "ogg" and content[28:36] == b"OpusHead":
        # FFmpeg decodes all Opus at 48 kHz. libsndfile keeps a lower rate, but it
        # refuses the unfinished streams that phones write.
        return content.number(40, 4, "little") <= 24_000 and not content.is_open_ended
    if content.kind == "wav":
        # If the WAV file holds MP3, libsndfile guesses the length and stops there.
        return content[20:22] != b"\x55\0"
    return content.kind in ("aiff", "w64", "caf", "au", "flac", "ogg")


def _check_size(name: str, stream: Stream, n_samples: int) -> None:
    duration = n_samples / stream.sample_rate
    check_sound_size(name, duration, n_samples * stream.n_channels)


def _counted(name: str, stream: Stream) -> Iterator[np.ndarray]:
    n_samples = 0
    for block in stream.blocks:
        n_samples += len(block)
        _check_size(name, stream, n_samples)
        yield block
    if n_samples < (stated := stream.n_samples or 0):
        raise ValueError(
            f"{name}: truncated or damaged: only {n_samples / stream.sample_rate:.3g} "
            f"of {stated / stream.sample_rate:.3g} s can be decoded."
        )
    if n_samples == 0:
        raise ValueError(f"{name}: the recording is empty.")


def _open_sndfile(content: Content, source: int | Content, stack: ExitStack) -> Stream:
    import soundfile

    sound = stack.enter_context(soundfile.SoundFile(source))
    # soundfile seeks after each read, which fails in a stream of unknown length.
    sound.seekable = lambda: False

    def blocks() -> Iterator[np.ndarray]:
        left = sound.frames
        # NumPy converts 16-bit samples several times as fast as libsndfile.
        dtype = "int16" if sound.subtype == "PCM_16" else "float64"
        try:
            while size := min(BLOCK_SIZE // sound.channels, left):
                if len(block := sound.read(size, dtype, always_2d=True)) == 0:
                    return
                left -= len(block)
                yield block
        except soundfile.LibsndfileError as error:
            if content.kind != "flac":
                raise unreadable(content.path, error.error_string) from error
            # libsndfile stops at a bad frame; FFmpeg has the same samples and goes on.
            content.is_damaged = True
            yield from _after(_open_ffmpeg(content, stack).blocks, sound.frames - left)

    n_samples = sound.frames if sound.frames < _UNKNOWN_LENGTH else None
    is_lossy = not _LOSSLESS_SUBTYPES.match(sound.subtype)
    return Stream(sound.samplerate, sound.channels, n_samples, is_lossy, blocks())


def _open_ffmpeg(content: Content, stack: ExitStack) -> Stream:
    import av

    name = content.path
    content.seek(0)
    try:
        # Given an open file, its format and no protocol, FFmpeg can follow no
        # playlist or link to anything else.
        container = av.open(
            content,
            "r",
            format=content.kind,
            container_options={"protocol_whitelist": "none"},
            metadata_errors="ignore",
        )
    except av.FFmpegError as error:
        raise unreadable(name, str(error.strerror)) from error
    tracks = stack.enter_context(container).streams.audio
    if not tracks or tracks[0].codec_context is None:
        raise unreadable(name, "it has no sound track that can be decoded")
    if len(tracks) > 1:
        warn(f"{name}: only the first of its {len(tracks)} sound tracks was read.")
    frames, n_bad = good_frames(content, tracks[0]), 0
    while isinstance(first := next(frames, None), int):
        n_bad += 1
    if first is None and n_bad:
        raise unreadable(name, "none of its frames can be decoded")
    if first is None:
        raise ValueError(f"{name}: the recording is empty.")
    sound = FrameAssembler(content, tracks[0], first)
    blocks = sound.blocks(chain([0] * bool(n_bad), [first], frames), BLOCK_SIZE)
    return Stream(sound.sample_rate, sound.n_channels, None, sound.is_lossy, blocks)


def _after(blocks: Iterator[np.ndarray], n_samples: int) -> Iterator[np.ndarray]:
    for block in blocks:
        if n_samples < len(block):
            yield block[max(n_samples, 0) :]
        n_samples -= len(block)
