"""Tones that switch on, hold their pitch and level, and switch off."""

import numpy as np

from .._typing import IntArray
from ..dsp._spans import spans_of
from ._frames import quantile

# The bins of 31.25 Hz in which alarms lie: from 250 Hz up.
_BINS = slice(8, -2)
# A tone has this many times the usual amplitude of its bin.
_AUDIBLE = 8
# The share by which a machine's tone may waver. Wheezes waver more.
_WAVER = 0.15
# Shares of a tone's amplitude: where it ends, what it has reached one frame inside
# its ends, and what is left two frames outside them.
_EDGE, _FULL, _OFF = 0.5, 0.8, 0.25
# Frames in the shortest beep, and in one that no squawk matches.
_SHORTEST, _LONG = 5, 15
# How far a long tone's turns of phase may fall short of perfect agreement.
_DRIFT = 0.02


def find_beeps(spectrum: np.ndarray) -> IntArray:
    """Return the spans, in frames, of the beeps in ``Frames.spectrum``."""
    spectrum = spectrum[:, _BINS]
    size = np.abs(spectrum)
    rise = size / (quantile(size[::3], 0.25) + 1e-7)
    time = np.arange(1, len(size) - 1)
    line = rise[time].argmax(axis=1)
    before, own, after = (spectrum[time + k, line] for k in (-1, 0, 1))
    # A steady tone turns by the same angle from each frame to the next.
    is_steady = np.abs(before * after - own**2) < _WAVER * np.abs(own) ** 2
    is_steady &= np.abs(np.abs(after) - np.abs(before)) < _WAVER * np.abs(own)
    found: list[tuple[int, int]] = []
    for first, stop in spans_of(is_steady & (rise[time, line] > _AUDIBLE)):
        if stop - first > 1 and not (found and first < found[-1][1]):
            middle = (first + stop) // 2
            if span := _plateau(spectrum[:, line[middle]], middle + 1):
                found.append(span)
    return np.array(found, dtype=np.intp).reshape(-1, 2)


def _plateau(tone: np.ndarray, middle: int) -> tuple[int, int] | None:
    """Return the frames of a tone around one, if it is as even as a machine's."""
    size = np.abs(tone) / np.abs(tone[middle])
    gaps = np.r_[-1, np.flatnonzero(size < _EDGE), size.size]
    after = np.searchsorted(gaps, middle)
    first, stop = gaps[after - 1] + 1, gaps[after]
    if stop - first < _SHORTEST:
        return None
    inner = tone[first + 1 : stop - 1]
    turns = inner[1:] * inner[:-1].conj()
    # A squawk has little time to change, so a short tone must be all the steadier.
    drift = _DRIFT * min(inner.size / _LONG, 1) ** 2
    is_even = (
        abs(turns.sum()) > (1 - drift) * np.abs(turns).sum()
        and np.abs(inner).std() < _WAVER * np.abs(inner).mean()
        and np.abs(inner[[0, -1]]).min() > _FULL * np.median(np.abs(inner))
    )
    is_switched = size.take([first - 2, stop + 1], mode="clip").max() < _OFF
    return (first, stop) if is_even and is_switched else None
