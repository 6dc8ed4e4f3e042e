"""Local entropy in a sliding window."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from .._typing import FloatArray, IntArray
from ._jit import kernel


def sliding_entropy(x: ArrayLike, window: int, *, n_levels: int = 6) -> FloatArray:
    r"""Compute the entropy of every window of a quantised signal, in O(N).

    .. math:: H = -\sum_v \frac{g_v}{W} \log \frac{g_v}{W}

    where :math:`g_v` counts the window's samples at level :math:`v` (equation 13 of
    Mendes et al.). The levels divide the range of the whole signal evenly.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The signal.
    window : int
        Samples in a window, :math:`W`.
    n_levels : int, default=6
        Number of levels.

    Returns
    -------
    ndarray of shape (n_samples - window + 1,)
        The entropy of each full window, in nats.

    Examples
    --------
    >>> from sklearn_crackles.dsp import sliding_entropy
    >>> sliding_entropy([0, 0, 1], 2).round(4)
    array([0.    , 0.6931])
    """
    x = np.asarray(x, dtype=np.float64)
    if window < 1 or n_levels < 1 or not np.isfinite(x).all():
        raise ValueError("window and n_levels must be positive, and x finite.")
    if x.size < window:
        return np.empty(0)
    return entropy_in_range((x - x.min()) / (np.ptp(x) or 1), window, n_levels)


def entropy_in_range(x: FloatArray, window: int, n_levels: int) -> FloatArray:
    """Compute :func:`sliding_entropy` with levels from 0 to 1, clipping the rest."""
    levels = (x * n_levels).clip(0, n_levels - 1).astype(np.intp)
    return _slide(levels, n_levels, entr(np.arange(window + 1) / window))


@kernel
def _slide(levels: IntArray, n_levels: int, terms: FloatArray) -> FloatArray:
    window = terms.size - 1
    counts = np.zeros(n_levels, dtype=np.intp)
    for i in range(window - 1):
        counts[levels[i]] += 1
    entropy = np.zeros(levels.size - window + 1)
    for i in range(entropy.size):
        counts[levels[i + window - 1]] += 1
        for count in counts:
            entropy[i] += terms[count]
        counts[levels[i]] -= 1
    return entropy
