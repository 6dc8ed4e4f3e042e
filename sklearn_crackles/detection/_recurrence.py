"""The same moment in other breaths: crackles come back there, and rubbing does not."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from .._typing import FloatArray

N_MATCHES = 3

_RATE = 10
# Frames on either side of a moment that are compared, and that its matches avoid.
_REACH = 8
_TAPER = np.sqrt(np.hanning(2 * _REACH + 5)[2:-2])
_TAKEN = -2.0


def similar_moments(
    levels: FloatArray, rate: int, time: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find where else the loudness takes the course that it has around some times.

    No period is assumed, so irregular breathing does no harm.

    Parameters
    ----------
    levels : ndarray of shape (n_bands, n_frames)
        The logarithm of the breath's loudness.
    rate : int
        Frames a second, a multiple of 10.
    time : ndarray of shape (n_times,)
        The moments, in seconds.

    Returns
    -------
    likeness, matches : ndarray of shape (N_MATCHES, n_times)
        The likeness from 0 to 1, and the time in seconds, best first. Where the
        sound is too short for another match, they are 0 and the time itself.
    """
    step = rate // _RATE
    coarse = uniform_filter1d(levels, step)[:, min(step, levels.shape[1]) // 2 :: step]
    coarse = coarse - coarse.mean(axis=1, keepdims=True)
    padded = np.pad(coarse, [(0, 0), (_REACH, _REACH)], "reflect")
    courses = np.hstack(list(sliding_window_view(padded, _TAPER.size, 1) * _TAPER))
    energy = np.sum(courses**2, axis=1)
    table = 2 * courses @ courses.T / (np.add.outer(energy, energy) + 1e-3)

    frames = best = np.arange(len(table))
    at = np.minimum((time * _RATE).astype(np.intp), frames[-1])
    likeness, matches = np.empty((2, N_MATCHES, time.size))
    for k in range(N_MATCHES):
        table[np.abs(frames - best[:, np.newaxis]) <= _REACH] = _TAKEN
        top = table.max(axis=1)
        best = np.where(top == _TAKEN, frames, table.argmax(axis=1))
        likeness[k] = np.maximum(top, 0)[at]
        matches[k] = time + (best - frames)[at] / _RATE
    return likeness, matches
