"""The breath network, a one-dimensional U-Net, in NumPy.

``training/breath_network.py`` holds its twin in torch.
"""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..dsp._convolution import Float32Array, convolve

Weights: TypeAlias = Mapping[str, Float32Array]

WEIGHTS_FILE = Path(__file__).with_name("breath_network.npz")
#: Each level halves the frame rate: to 25, 12.5, 6.25 and 3.125 Hz.
N_LEVELS = 4
#: Dilations of the lowest level, which hears about ten seconds on either side.
DILATIONS = (1, 2, 4, 8)
#: Input frames for each frame of the output.
STRIDE = 4


@functools.cache
def shipped_weights() -> Weights:
    """Read the weights that come with the package."""
    with np.load(WEIGHTS_FILE) as arrays:
        return dict(arrays)


def run_network(swings: Float32Array, weights: Weights) -> Float32Array:
    """Return a row for every ``STRIDE`` frames.

    Its columns are the logits of the phases, the logits of breathing and of
    inspiration, and the logarithm of the period in seconds.
    """

    def linear(name: str, x: Float32Array, dilation: int = 1) -> Float32Array:
        weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
        return convolve(x, weight, bias, dilation)

    def layer(name: str, x: Float32Array, dilation: int = 1) -> Float32Array:
        return np.maximum(linear(name, x, dilation), 0)

    x = np.pad(swings, ((0, -len(swings) % 2**N_LEVELS), (0, 0)))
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
    return linear("head", x)[: -(-len(swings) // STRIDE)]
