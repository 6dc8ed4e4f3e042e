"""Compiled filters with finite taps, several times as fast as SciPy's."""

import numpy as np

from .._typing import FloatArray
from ._jit import kernel

# Samples filtered at a time, so that they stay in the first-level cache.
_BLOCK = 1024


def filter_symmetric(
    padded: FloatArray, taps: FloatArray, flat: float = 0.0
) -> FloatArray:
    """Correlate wherever the taps fit. Results up to ``flat`` become exact zeros."""
    # NumPy gets the memory of a long array much faster than numba does.
    filtered = np.empty(padded.size - taps.size + 1)
    _correlate(padded, taps, flat, filtered)
    return filtered


@kernel
def _correlate(
    padded: FloatArray, taps: FloatArray, flat: float, filtered: FloatArray
) -> None:
    half = taps.size // 2
    total = np.empty(_BLOCK)
    for start in range(0, filtered.size, _BLOCK):
        block = filtered[start : start + _BLOCK]
        centre = padded[start + half :]
        for i in range(block.size):
            total[i] = taps[half] * centre[i]
        # Four taps to a pass, since storing the sums is what takes the time.
        for k in range(0, half - 3, 4):
            a, b, c, d = taps[k : k + 4]
            left, right = padded[start + k :], centre[half - k - 3 :]
            for i in range(block.size):
                total[i] += (
                    a * (left[i] + right[i + 3])
                    + b * (left[i + 1] + right[i + 2])
                    + c * (left[i + 2] + right[i + 1])
                    + d * (left[i + 3] + right[i])
                )
        for k in range(half - half % 4, half):
            tap, left, right = taps[k], padded[start + k :], centre[half - k :]
            for i in range(block.size):
                total[i] += tap * (left[i] + right[i])
        for i in range(block.size):
            block[i] = total[i] if abs(total[i]) > flat else 0.0


def interpolate(x: FloatArray, taps: FloatArray) -> FloatArray:
    """Make a sample with each row of taps for each of ``x``, keeping exact zeros.

    A row has an odd multiple of three taps, as they are summed three to a pass.
    """
    dense = np.empty((x.size, len(taps)))
    _interpolate(np.pad(np.asarray(x, np.float64), taps.shape[1] // 2), taps, dense)
    return dense.ravel()


@kernel
def _interpolate(padded: FloatArray, taps: FloatArray, dense: FloatArray) -> None:
    total = np.empty(_BLOCK)
    for start in range(0, len(dense), _BLOCK):
        block, own = dense[start : start + _BLOCK], padded[start + taps.shape[1] // 2 :]
        for phase in range(len(taps)):
            total[:] = 0
            for k in range(0, taps.shape[1], 3):
                a, b, c = taps[phase, k : k + 3]
                near = padded[start + k :]
                for i in range(len(block)):
                    total[i] += a * near[i] + b * near[i + 1] + c * near[i + 2]
            for i in range(len(block)):
                is_silent = own[i] == 0 and (phase == 0 or own[i + 1] == 0)
                block[i, phase] = 0.0 if is_silent else total[i]
