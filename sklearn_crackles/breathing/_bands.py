"""The input of the breath network: how each of 16 bands swings about its median."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import FloatArray
from ..dsp._convolution import Float32Array
from ._loudness import FRAME_RATE, power_between

# In hertz, as multiples of the spacing of the spectrum's bins.
_EDGES = 31.25 * np.array(
    [2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 33, 40, 48, 58]
)
BAND_CENTRES = (_EDGES[:-1] + _EDGES[1:]) / 2
N_BANDS = BAND_CENTRES.size

# Shares of the power of the loud frames: a silent frame, and an empty band.
_SILENT, _EMPTY = 1e-7, 1e-9
# Steady noise swings by up to 0.145, and the faintest public lung recording by 0.2.
_STEADY = 0.15


def band_power(sound: FloatArray, frame_rate: int = FRAME_RATE) -> Float32Array:
    """Return the power of the bands, of shape ``(n_frames, N_BANDS)``."""
    return power_between(sound.astype(np.float32), _EDGES, frame_rate)


def relative_power(power: Float32Array) -> Float32Array:
    """Divide each band by its median, which removes the gain and the stethoscope.

    Silent frames do not count towards the median.
    """
    total = power.sum(axis=1)
    loud = _quantile(total, 0.9) or total.max() or np.float32(1)
    sounding = total > _SILENT * loud
    power = power / loud + np.float32(_EMPTY)
    return power / _quantile(power[sounding] if sounding.any() else power, 0.5)


def swings(relative: Float32Array) -> Float32Array:
    """Take the logarithm, and compress it so that a knock cannot drown the breath."""
    return np.arcsinh(np.log(relative) / 2)


def is_steady(swung: Float32Array) -> bool:
    """Tell whether no quarter of the bands' ``swings`` exceeds that of steady noise."""
    quarters = swung.reshape(len(swung), 4, -1).mean(axis=2)
    smoothed = uniform_filter1d(quarters, round(0.3 * FRAME_RATE), axis=0)
    return bool(smoothed.std(axis=0).max() < _STEADY)


def _quantile(values: Float32Array, share: float) -> Float32Array:
    # Several times faster than np.quantile, which training would wait for.
    return np.sort(values, axis=0)[int(share * len(values))]
