"""What the crackle and breath networks need to run in NumPy, without torch."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Float32Array: TypeAlias = NDArray[np.float32]
Weights: TypeAlias = Mapping[str, Float32Array]


@functools.cache
def read_weights(path: Path) -> Weights:
    """Read the arrays of an ``.npz`` file, once in each process."""
    with np.load(path) as arrays:
        return dict(arrays)


def convolve(
    x: Float32Array, weight: Float32Array, bias: Float32Array, dilation: int = 1
) -> Float32Array:
    """Compute ``torch.nn.Conv1d`` with ``padding="same"``, one frame to a row.

    Parameters
    ----------
    x : ndarray of shape (n_frames, n_inputs)
        The input. Frames beyond its ends count as 0.
    weight : ndarray of shape (n_outputs, n_inputs, n_taps)
        The kernel, with an odd number of taps.
    bias : ndarray of shape (n_outputs,)
        Added to each frame.
    dilation : int, default=1
        Frames from one tap to the next.

    Returns
    -------
    ndarray of shape (n_frames, n_outputs)
        The output.
    """
    taps = np.ascontiguousarray(weight.T)
    middle = len(taps) // 2
    y = x @ taps[middle] + bias
    for k in range(1, middle + 1):
        lag = k * dilation
        y[lag:] += x[:-lag] @ taps[middle - k]
        y[:-lag] += x[lag:] @ taps[middle + k]
    return y
