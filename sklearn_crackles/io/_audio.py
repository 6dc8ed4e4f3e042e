"""Reading sound files."""

import io
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from .._limits import check_sound_size
from .._typing import FloatArray, PathLike
from .._validation import check_number
from ..dsp._filters import resample
from ..events import BreathCycles
from ..recording import Recording
from ._integrity import inspect_container

_LOSSY = {"OGG", "MP3"}
_FORMATS = {"WAV", "WAVEX", "RF64", "AIFF", "FLAC", *_LOSSY}
# What libsndfile reports as the length of a stream whose header gives none.
_UNKNOWN_LENGTH = 2**62
_BLOCK = 2**16
# A channel, or the difference of two, is silent under this share of the loudest.
_SILENT_SHARE, _LOSSY_SILENT_SHARE = 0.001, 0.05
# So is one with only 16-bit dither, if the loudest is well above that.
_DITHER = 1.5 / 32_768


@dataclass(frozen=True)
class MarkedPath:
    """A path that carries how to read it, so that a study need not be in memory."""

    path: str
    channel: int | None = None
    cycles: BreathCycles | None = field(default=None, compare=False)
    marks_file: str = ""

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def read_recording(
    path: PathLike,
    *,
    channel: int | None = None,
    cycles: BreathCycles | ArrayLike | None = None,
) -> Recording:
    """Read a sound file as one channel.

    WAV, FLAC, AIFF, Ogg and MP3 are told by their content, whatever the file's name.
    A file that is cut short, or is over the limits on size, is refused.

    Parameters
    ----------
    path : str or path-like
        The file.
    channel : int, default=None
        The channel to take, counted from 0. It is needed only if the file has two
        that are neither silent nor equal.
    cycles : BreathCycles or array-like of shape (n_cycles, 2), default=None
        Marked breaths, in seconds.

    Returns
    -------
    Recording
        The sound with full scale at 1, named after ``path``.
    """
    if isinstance(path, MarkedPath):
        channel = path.channel if channel is None else channel
        cycles = path.cycles if cycles is None else cycles
    check_number("channel", channel, closed="left", integer=True, optional=True)
    name = os.fspath(path)
    frames, sample_rate, is_lossy = _decode(name)
    if frames.ndim == 2 or channel:
        channels = frames.reshape(len(frames), -1).T
        frames = channels[_choose_channel(name, channels, channel, is_lossy)]
    frames.flags.writeable = False
    ends = None
    if isinstance(cycles, BreathCycles):
        if not np.isnan(cycles.inspiration_end).any():
            ends = cycles.inspiration_end
        cycles = cycles.intervals
    return Recording(
        frames, sample_rate, cycles=cycles, name=name, inspiration_end=ends
    )


def read_resampled(path: PathLike, sample_rate: float) -> Recording:
    """Read a file as ``read_recording`` does, and resample it."""
    whole = read_recording(path)
    samples = resample(whole.samples, whole.sample_rate, sample_rate)
    return whole._with_samples(samples, sample_rate=sample_rate)


def sound_size(path: PathLike) -> tuple[int, int]:
    """Return a file's number of samples in each channel, and its sample rate."""
    frames, sample_rate, _ = _decode(os.fspath(path))
    return len(frames), sample_rate


def _decode(name: str) -> tuple[FloatArray, int, bool]:
    import soundfile

    with Path(name).open("rb", buffering=0) as file:
        if os.fstat(file.fileno()).st_size == 0:
            raise ValueError(f"{name}: the file is empty.")
        least, unpadded = inspect_container(name, file)
        try:
            # A descriptor keeps libsndfile from going by the name. It closes this one.
            source = (
                _padded(name, file, unpadded) if unpadded else os.dup(file.fileno())
            )
            with soundfile.SoundFile(source) as sound:
                if sound.format not in _FORMATS:
                    raise ValueError(
                        f"{name}: {sound.format} files are not read, as a truncated "
                        "one would go unnoticed. Convert it to WAV or FLAC."
                    )
                if sound.frames < _UNKNOWN_LENGTH:
                    least = sound.frames if least is None else least
                    _check_size(name, sound, sound.frames)
                    frames = sound.read(sound.frames)
                else:
                    frames = np.concatenate(list(_blocks(name, sound)))
                rate, is_lossy = sound.samplerate, sound.format in _LOSSY
        except soundfile.LibsndfileError as error:
            raise ValueError(
                f"{name}: not a readable sound file, or a damaged or truncated one "
                f"({error.error_string.strip(' .')})."
            ) from error
    if len(frames) < (least or 0):
        raise ValueError(
            f"{name}: truncated or damaged: only {len(frames) / rate:.3g} of "
            f"{(least or 0) / rate:.3g} s can be decoded."
        )
    if len(frames) == 0:
        raise ValueError(f"{name}: the recording is empty.")
    return frames, rate, is_lossy


def _padded(name: str, file: BinaryIO, offsets: tuple[int, ...]) -> io.BytesIO:
    """Put in the bytes that a careless writer left out, as libsndfile insists."""
    check_sound_size(name, 0, os.fstat(file.fileno()).st_size // 8)
    content = bytearray(file.read())
    for offset in reversed(offsets):
        content.insert(offset, 0)
    return io.BytesIO(content)


def _check_size(name: str, sound: Any, n_frames: int) -> None:
    check_sound_size(name, n_frames / sound.samplerate, n_frames * sound.channels)


def _blocks(name: str, sound: Any) -> Iterator[FloatArray]:
    # soundfile seeks after each read, which fails at the end of such a stream.
    sound.seekable = lambda: False
    n_frames = 0
    while n_frames % _BLOCK == 0:
        _check_size(name, sound, n_frames)
        yield (block := sound.read(_BLOCK))
        n_frames += len(block) or 1


def _choose_channel(
    name: str, channels: FloatArray, channel: int | None, is_lossy: bool
) -> int:
    if channel is not None:
        if channel >= len(channels):
            raise ValueError(
                f"{name}: there is no channel {channel}; the file has "
                f"{len(channels)}, counted from 0."
            )
        return channel
    if not np.isfinite(channels).all():
        raise ValueError(f"{name}: the sound contains NaN or infinity.")
    levels = [row.std() for row in channels]
    loudest = int(np.argmax(levels))
    share = _LOSSY_SILENT_SHARE if is_lossy else _SILENT_SHARE
    silence = max(share * levels[loudest], min(_DITHER, levels[loudest] / 10))
    for row, level in zip(channels, levels, strict=True):
        if level > silence and (row - channels[loudest]).std() > silence:
            raise ValueError(
                f"{name}: its {len(channels)} channels differ. Choose one, counted "
                "from 0, with read_recording(path, channel=0), --channel, or a "
                "'channel' column in the study table."
            )
    return loudest
