"""Finding and subtracting mains hum and buzz, whose frequency and level may drift."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._typing import FloatArray
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._jit import kernel
from ..dsp._spans import blocks
from ._harmonics import hum_in

# In hertz: the mains, how far it may be off, and the highest harmonic looked for.
_MAINS, _OFF, _TOP = (50, 60), 1.2, 1850
_FRAME = 2048
# Decibels that a bin of noise seldom reaches.
_NOISE = 5
# Decibels by which a few harmonics, or many, must stand out.
_LONE_LINE, _MANY_LINES = 12.0, 4.0
# The mains drifts slowly: by at most so many candidates a frame, at so many dB each.
_MAX_MOVE, _MOVE_COST = 8, 6
# Seconds: a long sound is treated in blocks that overlap.
_BLOCK, _OVERLAP, _SHORTEST = 30.0, 2.0, 1.5


class Hum(NamedTuple):
    """The rough course of the mains in one block of a sound."""

    #: The block, in seconds.
    start: float
    end: float
    #: Whether it overlaps another block at its start, and at its end.
    fades_in: bool
    fades_out: bool
    #: Its frequency in hertz, at times in seconds from the block's start.
    time: FloatArray
    frequency: FloatArray


def find_hum(sound: FloatArray, first: float, last: float) -> list[Hum]:
    """List the blocks that hum between two times, in a sound at ``ANALYSIS_RATE``."""
    if last - first < _SHORTEST:
        return []
    found = []
    for start, end in blocks(first, last, _BLOCK, _OVERLAP):
        block = sound[round(start * ANALYSIS_RATE) : round(end * ANALYSIS_RATE)]
        lines = _lines(block)
        courses = (_follow(lines, mains) for mains in _MAINS)
        along, frequency = max(
            courses, key=lambda course: (course[0] - _NOISE).clip(min=0).sum()
        )
        # A hum may last for only a part of the block.
        parts = [along, *(along[k : k + 16] for k in range(0, len(along) - 15, 8))]
        if any(map(_are_clear, parts)):
            time = (np.arange(frequency.size) + 1) * _FRAME / 2 / ANALYSIS_RATE
            found.append(Hum(start, end, start > first, end < last, time, frequency))
    return found


def _lines(sound: FloatArray) -> np.ndarray:
    """Return the decibels by which each bin of a frame tops those 8 to 20 Hz away."""
    sound = np.diff(sound)
    sound = (sound / (np.abs(sound).max() or 1)).astype(np.float32)
    frames = sliding_window_view(sound, _FRAME)[:: _FRAME // 2]
    spectra = fft.rfft(frames * np.hanning(_FRAME).astype(np.float32))
    level = 10 * np.log10(spectra.real**2 + spectra.imag**2 + np.float32(1e-12))
    wide, narrow = (n * ndimage.uniform_filter1d(level, n) for n in (21, 7))
    return level - (wide - narrow) / 14


def _follow(lines: np.ndarray, mains: float) -> tuple[np.ndarray, FloatArray]:
    """Return the harmonics' heights in each frame, and their likeliest fundamental."""
    candidates = mains + np.arange(-_OFF, _OFF, 0.04)
    orders = np.arange(1, _TOP // (mains + _OFF) + 1)
    bins = np.rint(np.outer(candidates, orders) * _FRAME / ANALYSIS_RATE).astype(
        np.intp
    )
    path = _best_path(lines, bins)
    frames = np.arange(len(lines))[:, np.newaxis]
    return lines[frames, bins[path]], ndimage.gaussian_filter1d(
        candidates[path], 1.5, mode="nearest"
    )


def _are_clear(lines: np.ndarray) -> bool:
    # A few frames may agree by chance.
    heights = np.sort(lines, axis=0)[len(lines) // 2] - 20 / np.sqrt(len(lines))
    best = np.sort(heights)[::-1]
    # One high line alone is some other tone.
    return (
        max(heights[:6].max(), best[2]) > _LONE_LINE or best[3:9].mean() > _MANY_LINES
    )


@kernel
def _best_path(lines: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Choose a row of bins in each frame for the most lines; moves cost."""
    n_rows, n_columns = len(lines), len(bins)
    origin = np.zeros((n_rows, n_columns), dtype=np.intp)
    total = np.zeros((n_rows, n_columns))
    for t in range(n_rows):
        for k in range(n_columns):
            for j in range(bins.shape[1]):
                total[t, k] += max(lines[t, bins[k, j]] - _NOISE, 0)
    for t in range(1, n_rows):
        for k in range(n_columns):
            best = -np.inf
            for j in range(max(k - _MAX_MOVE, 0), min(k + _MAX_MOVE + 1, n_columns)):
                score = total[t - 1, j] - _MOVE_COST * abs(j - k)
                if score > best:
                    best, origin[t, k] = score, j
            total[t, k] += best
    path = np.empty(n_rows, dtype=np.intp)
    path[-1] = total[-1].argmax()
    for t in range(n_rows - 1, 0, -1):
        path[t - 1] = origin[t, path[t]]
    return path


def subtract_hum(
    x: FloatArray, rate: float, sound: FloatArray, hums: list[Hum]
) -> None:
    """Subtract in place the hum found in ``sound``, which is ``x`` at 4 kHz."""
    waiting = slice(0), x[:0]
    for hum in hums:
        own = slice(round(hum.start * rate), round(hum.end * rate))
        block = sound[round(hum.start * ANALYSIS_RATE) : round(hum.end * ANALYSIS_RATE)]
        wave = hum_in(x[own], rate, block, hum.time, hum.frequency)
        ramp = np.linspace(0, 1, round(_OVERLAP * rate))
        if hum.fades_in:
            wave[: ramp.size] *= ramp
        if hum.fades_out:
            wave[-ramp.size :] *= ramp[::-1]
        # The block before overlaps this one, which had to be measured first.
        x[waiting[0]] -= waiting[1]
        waiting = own, wave
    x[waiting[0]] -= waiting[1]
