"""The input of the breath network: how each of 16 bands swings about its median."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from .._typing import BoolArray, FloatArray
from ..dsp._convolution import Float32Array
from ..dsp._envelopes import ANALYSIS_RATE
from ._loudness import FRAME_RATE

_WINDOW = signal.get_window("hann", 128).astype(np.float32)
_BINS = np.array([2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 33, 40, 48, 58])
#: The middle of each band in hertz, from 62 to 1,640.
BAND_CENTRES = (_BINS[:-1] + _BINS[1:] - 1) / 2 * ANALYSIS_RATE / _WINDOW.size
N_BANDS = BAND_CENTRES.size

# Shares of the power of the loud frames: a silent frame, and an empty band.
_SILENT, _EMPTY = 1e-7, 1e-9


def band_power(sound: FloatArray, frame_rate: int = FRAME_RATE) -> Float32Array:
    """Return the power of the bands, of shape ``(n_frames, N_BANDS)``.

    ``sound`` comes from ``analysis_sound``. Frame k is centred on k + 1/2 hops.
    """
    hop = ANALYSIS_RATE // frame_rate
    padding = ((_WINDOW.size - hop) // 2, _WINDOW.size)
    padded = np.pad(sound.astype(np.float32), padding, mode="reflect")
    frames = sliding_window_view(padded, _WINDOW.size)[::hop]
    spectra = fft.rfft(frames[: max(sound.size // hop, 1)] * _WINDOW)
    return np.add.reduceat(spectra.real**2 + spectra.imag**2, _BINS, axis=1)[:, :-1]


def relative_power(power: Float32Array) -> tuple[Float32Array, BoolArray]:
    """Divide each band by its median, which removes the gain and the stethoscope.

    Also returns which frames hold any sound; only those count towards the median.
    """
    total = power.sum(axis=1)
    loud = _quantile(total, 0.9) or total.max() or np.float32(1)
    sounding = total > _SILENT * loud
    power = power / loud + np.float32(_EMPTY)
    return power / _quantile(
        power[sounding] if sounding.any() else power, 0.5
    ), sounding


def swings(relative: Float32Array) -> Float32Array:
    """Take the logarithm, and compress it so that a knock cannot drown the breath."""
    return np.arcsinh(np.log(relative) / 2)


def _quantile(values: Float32Array, share: float) -> Float32Array:
    # Several times faster than np.quantile, which training would wait for.
    return np.sort(values, axis=0)[int(share * len(values))]
