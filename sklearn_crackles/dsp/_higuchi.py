"""Higuchi's fractal dimension in a sliding window."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._typing import FloatArray
from ._jit import kernel

# Windows for each pass: few enough to stay in cache and keep the running sums exact.
_BLOCK = 4096
# A curve shorter than this share of the signal's range is flat.
_FLAT = 1e-10


def sliding_higuchi(x: ArrayLike, window: int, *, k_max: int = 10) -> FloatArray:
    r"""Compute Higuchi's fractal dimension of every window, in O(N).

    It is the slope of :math:`\log L(k)` against :math:`\log(1 / k)`, where
    :math:`L(k)` is the mean over offsets :math:`m` of

    .. math:: L_m(k) = \frac{W - 1}{n_m k^2} \sum_{i=1}^{n_m} |x_{m+ik} - x_{m+(i-1)k}|

    Equations 9 and 10 of Mendes et al. lack two of these divisions by :math:`k`.

    On a smooth curve the estimate scatters about 1, and can fall below it. Long strides
    skip the ends of the window, and the formula scales them up as if the ends were as
    steep as the rest. Flat ends give 0.958 with 101 samples and ``k_max=10``.

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The signal.
    window : int
        Samples in a window, :math:`W`; at least ``2 * k_max``.
    k_max : int, default=10
        The largest lag, at least 2.

    Returns
    -------
    ndarray of shape (n_samples - window + 1,)
        The dimension of each full window: 1 if it is flat, and 2 if it repeats
        exactly at one of the lags.

    Examples
    --------
    >>> from sklearn_crackles.dsp import sliding_higuchi
    >>> sliding_higuchi(range(22), 20).round(6)
    array([1., 1., 1.])
    """
    x = np.array(x, dtype=np.float64)
    if not 2 <= k_max <= window // 2:
        raise ValueError(
            f"k_max must be from 2 to half the window of {window} samples; got {k_max}."
        )
    dimension = np.empty(max(x.size - window + 1, 0))
    if dimension.size == 0:
        return dimension
    floor = _FLAT * (np.ptp(x) or 1)
    for start in range(0, dimension.size, _BLOCK):
        lengths = _curve_lengths(x[start : start + _BLOCK + window - 1], window, k_max)
        block = dimension[start : start + _BLOCK]
        block[:] = _slope(np.maximum(lengths, floor / 1e6))
        block[(lengths == 0).any(axis=0)] = 2
        block[lengths[0] <= floor] = 1
    return dimension


def higuchi_over_noise(
    x: FloatArray, window: int, k_max: int, noise_step: float
) -> FloatArray:
    """Compute :func:`sliding_higuchi` with the curve lengths of white noise added.

    ``noise_step`` is the noise's mean step from one sample to another. The dimension
    is 2 where the signal is faint beside it, and the signal's own where it is loud.
    """
    lags = np.arange(1, k_max + 1)[:, np.newaxis]
    noise = noise_step * (window - 1) / lags**2
    starts = range(0, x.size - window + 1, _BLOCK)
    blocks = (x[start : start + _BLOCK + window - 1] for start in starts)
    return np.concatenate(
        [_slope(_curve_lengths(block, window, k_max) + noise) for block in blocks]
    )


def _slope(lengths: FloatArray) -> FloatArray:
    """Fit log L(k) against log(1 / k) in each column, whose rows are lags from 1."""
    abscissa = -np.log(np.arange(1, len(lengths) + 1))
    abscissa -= abscissa.mean()
    return np.einsum("k,kn", abscissa / np.sum(abscissa**2), np.log(lengths))


@kernel
def _curve_lengths(x: FloatArray, window: int, k_max: int) -> FloatArray:
    lengths = np.zeros((k_max, x.size - window + 1))
    walked = np.empty(x.size)
    for lag in range(1, k_max + 1):
        # The distance walked to each sample in strides of this lag.
        walked[:lag] = 0
        for i in range(lag, x.size):
            walked[i] = walked[i - lag] + abs(x[i] - x[i - lag])
        row = lengths[lag - 1]
        for offset in range(lag):
            n_strides = (window - 1 - offset) // lag
            weight = (window - 1) / (n_strides * lag**3)
            first, last = walked[offset:], walked[offset + n_strides * lag :]
            for i in range(row.size):
                row[i] += weight * (last[i] - first[i])
    return lengths
