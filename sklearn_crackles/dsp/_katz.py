"""Katz's fractal dimension in a sliding window."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import FloatArray
from ._jit import kernel

#: Katz's dimension mixes amplitude with time, so time has one unit at every rate.
_TICKS_PER_SECOND = 44_100


def sliding_katz(x: ArrayLike, window: int, *, step: float = 1.0) -> FloatArray:
    r"""Compute Katz's fractal dimension of every window, in O(N).

    .. math:: FD = \frac{\log n}{\log(d / L) + \log n}

    where :math:`L` is the length of the curve, :math:`d` the largest distance from
    its first point and :math:`n` its number of steps (Pal 2021, section 4.3).

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The signal. The result depends on its scale.
    window : int
        Samples in a window, at least 3.
    step : float, default=1.0
        Distance between samples on the time axis; ``n = (window - 1) * step``.

    Returns
    -------
    ndarray of shape (n_samples - window + 1,)
        The dimension of each full window; 1 for a straight line.

    Examples
    --------
    >>> from sklearn_crackles.dsp import sliding_katz
    >>> sliding_katz([0, 0, 0, 0, 1, 0], 4).round(3)
    array([1.   , 1.075, 1.285])
    """
    x = np.ascontiguousarray(x, dtype=np.float64)
    if window < 3 or (window - 1) * step <= 1:
        raise ValueError(f"window must span at least 3 samples; got {window}.")
    if x.size < window:
        return np.empty(0)
    log_ratio = _length_over_extent(x, window, float(step), float(np.ptp(x)))
    np.log1p(log_ratio, out=log_ratio)
    log_n = np.log((window - 1) * step)
    np.subtract(log_n, log_ratio, out=log_ratio)
    return np.divide(log_n, log_ratio, out=log_ratio)


def katz_profile(x: FloatArray, sample_rate: float, window_length: float) -> FloatArray:
    """Give each sample the dimension of the window around it, from a minimum of 1.

    ``x`` has a peak near 1 and ``window_length`` is in seconds. A signal shorter
    than the window has a dimension of 1 throughout.
    """
    window = max(int(window_length * sample_rate), 3)
    if x.size < window:
        return np.ones(x.size)
    dimension = sliding_katz(x, window, step=_TICKS_PER_SECOND / sample_rate)
    dimension -= dimension.min() - 1
    before = (window - 1) // 2
    return np.pad(dimension, (before, window - 1 - before), mode="edge")


@kernel
def _length_over_extent(
    x: FloatArray, window: int, step: float, span: float
) -> FloatArray:
    """Return L / d - 1 for each window."""
    n_steps, n_windows = window - 1, x.size - window + 1
    # Summing what each step adds to its width keeps the digits that matter.
    excess = np.empty(x.size - 1)
    for i in range(excess.size):
        rise = (x[i + 1] - x[i]) ** 2
        excess[i] = rise / (np.sqrt(step * step + rise) + step)

    width = n_steps * step
    extent = np.zeros(n_windows)
    # A point can be the farthest only if the amplitude makes up for its lost width.
    for lag in range(n_steps, 0, -1):
        reach = (lag * step) ** 2
        if lag < n_steps and reach + span * span <= width * width:
            break
        later = x[lag:]
        for i in range(n_windows):
            extent[i] = max(extent[i], reach + (later[i] - x[i]) ** 2)
    for i in range(n_windows):
        extent[i] = np.sqrt(extent[i])

    total = excess[: n_steps - 1].sum()
    entering = excess[n_steps - 1 :]
    for i in range(n_windows):
        total += entering[i]
        extent[i] = max((width - extent[i] + total) / extent[i], 0.0)
        total -= excess[i]
    return extent
