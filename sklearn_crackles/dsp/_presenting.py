"""Preparing a recording for the eye and the ear."""

import numpy as np

from .._typing import FloatArray
from ._filters import butterworth, resample, unit_peak

#: Sound below this frequency, in hertz, is rumble, which would hide the crackles.
RUMBLE = 75
#: A rate that every browser plays, and that holds the band of lung sound.
PLAYING_RATE = 8000

_BLOCK = 0.05
_HEADROOM = 2.5


def without_rumble(x: FloatArray, sample_rate: float) -> FloatArray:
    """Remove the sound below ``RUMBLE``."""
    return butterworth(x, sample_rate, low=RUMBLE, order=3)


def extremes(x: FloatArray, block: int) -> tuple[FloatArray, FloatArray]:
    """Return the lowest and the highest of every ``block`` samples."""
    first = np.arange(0, x.size, block)
    return np.minimum.reduceat(x, first), np.maximum.reduceat(x, first)


def usual_peak(x: FloatArray, sample_rate: float) -> float:
    """Return the peak, or less where a few knocks stand far above all the rest.

    The limit is 2.5 times the peak that a tenth of the 50 ms blocks exceed.
    Silence gives 1, so that the result can be divided by.
    """
    peaks = extremes(np.abs(x), max(round(_BLOCK * sample_rate), 1))[1]
    # Padding, and the gaps that a separator leaves, say nothing about the level.
    peaks = peaks[peaks > 1e-4 * peaks.max()]
    if peaks.size == 0:
        return 1.0
    return float(min(peaks.max(), _HEADROOM * np.quantile(peaks, 0.9)))


def audible(x: FloatArray, sample_rate: float) -> FloatArray:
    """Return the sound at ``PLAYING_RATE``: loud, without rumble, and within ±0.9."""
    sound = resample(unit_peak(x)[0], sample_rate, PLAYING_RATE)
    sound = without_rumble(sound, PLAYING_RATE)
    # Rounding off the knocks sounds gentler than clipping them.
    return 0.9 * np.tanh(1.5 * sound / usual_peak(sound, PLAYING_RATE))
