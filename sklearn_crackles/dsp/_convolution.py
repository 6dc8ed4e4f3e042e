"""The convolution from which the learned detectors are built."""

import numpy as np
from numpy.typing import NDArray

Float32Array = NDArray[np.float32]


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
