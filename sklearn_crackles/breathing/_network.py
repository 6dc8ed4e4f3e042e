"""The breath network, a one-dimensional U-Net, and its input of 16 bands.

``training/breath_network.py`` holds its twin in torch.
"""

from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import FloatArray
from ..dsp._networks import Float32Array, Weights, convolve, read_weights
from ._loudness import FRAME_RATE, power_between

# In hertz, as multiples of the spacing of the spectrum's bins.
_EDGES = 31.25 * np.array(
    [2, 3, 4, 5, 6, 8, 10, 12, 14, 17, 20, 24, 28, 33, 40, 48, 58]
)
BAND_CENTRES = (_EDGES[:-1] + _EDGES[1:]) / 2
N_BANDS = BAND_CENTRES.size

# Shares of the power of the loud frames: a silent frame, and an empty band.
_SILENT, _EMPTY = 1e-7, 1e-9
# The standard deviation of the log power, in the quarter of the bands where it is
# largest, is up to 0.145 in steady noise and 0.2 in the faintest public lung recording.
_STEADY = 0.15

WEIGHTS_FILE = Path(__file__).with_name("breath_network.npz")
#: Each level halves the frame rate: to 25, 12.5, 6.25 and 3.125 Hz.
N_LEVELS = 4
#: Dilations of the lowest level, which hears about ten seconds on either side.
DILATIONS = (1, 2, 4, 8)
#: Input frames for each frame of the output.
STRIDE = 4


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


def log_power(relative: Float32Array) -> Float32Array:
    """Take the logarithm, and compress it so that a knock cannot drown the breath."""
    return np.arcsinh(np.log(relative) / 2)


def is_steady(inputs: Float32Array) -> bool:
    """Tell whether the ``log_power`` varies as little as that of steady noise."""
    quarters = inputs.reshape(len(inputs), 4, -1).mean(axis=2)
    smoothed = uniform_filter1d(quarters, round(0.3 * FRAME_RATE), axis=0)
    return bool(smoothed.std(axis=0).max() < _STEADY)


def _quantile(values: Float32Array, share: float) -> Float32Array:
    # Several times faster than np.quantile, which matters in training.
    return np.sort(values, axis=0)[int(share * len(values))]


def shipped_weights() -> Weights:
    """Read the weights that come with the package."""
    return read_weights(WEIGHTS_FILE)


def run_network(inputs: Float32Array, weights: Weights) -> Float32Array:
    """Return a row for every ``STRIDE`` frames of ``log_power``.

    Its columns are the logits of the phases, the logits of breathing and of
    inspiration, and the logarithm of the period in seconds.
    """

    def linear(name: str, x: Float32Array, dilation: int = 1) -> Float32Array:
        weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        return convolve(x, weight, bias, dilation)

    def layer(name: str, x: Float32Array, dilation: int = 1) -> Float32Array:
        return np.maximum(linear(name, x, dilation), 0)

    x = np.pad(inputs, ((0, -len(inputs) % 2**N_LEVELS), (0, 0)))
    levels = []
    for k in range(N_LEVELS):
        x = layer(f"down{k}", x.reshape(len(x) // 2, -1))
        x = x + layer(f"across{k}", x)
        levels.append(x)
    for k, dilation in enumerate(DILATIONS):
        x = x + layer(f"context{k}", x, dilation)
        if k == 1:
            x = x + linear("whole", x.mean(axis=0, keepdims=True))
    for k in (2, 1):
        x = levels[k] + linear(f"up{k}", x).reshape(levels[k].shape)
        x = x + layer(f"merge{k}", x)
    return linear("head", x)[: -(-len(inputs) // STRIDE)]
