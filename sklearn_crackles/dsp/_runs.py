"""Runs of true values, and the zero crossings of a signal."""

import numpy as np

from .._typing import BoolArray, FloatArray, IntArray


def true_runs(mask: BoolArray) -> tuple[IntArray, IntArray]:
    """Return the first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2]


def deflections(x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Split a signal into its stretches of one sign.

    Exact zeros, which a separator leaves between crackles, belong to no deflection.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The signal.

    Returns
    -------
    start, end : ndarray of shape (n_deflections,)
        The bounding zero crossings in samples, interpolated linearly.
    height : ndarray of shape (n_deflections,)
        The largest magnitude in each.
    """
    x = np.asarray(x, dtype=np.float64)
    sign = (x > 0).view(np.int8) - (x < 0).view(np.int8)
    first = np.concatenate([[0], np.flatnonzero(sign[1:] != sign[:-1]) + 1])
    before, after = x[first[1:] - 1], x[first[1:]]
    crossing = first[1:] - 1 + before / (before - after)
    bounds = np.concatenate([[0], crossing, [x.size - 1]])
    height = np.maximum.reduceat(np.abs(x), first)
    signed = height > 0
    return bounds[:-1][signed], bounds[1:][signed], height[signed]
