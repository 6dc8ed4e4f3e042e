"""Katz's fractal dimension in a sliding window."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import FloatArray
from ._jit import kernel

#: Katz's dimension mixes amplitude with time, so time has one unit at every rate.
_TICKS_PER_SECOND = 44_100
# Windows computed at a time, so that a long recording works within the CPU's cache.
_BLOCK = 32_768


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
    return _fill_katz(np.empty(max(x.size - window + 1, 0)), x, window, step)


def katz_profile(x: FloatArray, sample_rate: float, window_length: float) -> FloatArray:
    """Give each sample the dimension of the window around it, from a minimum of 1.

    ``x`` has a peak near 1 and ``window_length`` is in seconds. A signal shorter
    than the window has a dimension of 1 throughout.
    """
    window = max(int(window_length * sample_rate), 3)
    if x.size < window:
        return np.ones(x.size)
    first, stop = (window - 1) // 2, x.size - window // 2
    dimension = np.empty(x.size)
    _fill_katz(dimension[first:stop], x, window, _TICKS_PER_SECOND / sample_rate)
    dimension[:first], dimension[stop:] = dimension[first], dimension[stop - 1]
    dimension -= dimension.min() - 1
    return dimension


def _fill_katz(out: FloatArray, x: FloatArray, window: int, step: float) -> FloatArray:
    if window < 3 or (window - 1) * step <= 1:
        raise ValueError(f"window must span at least 3 samples; got {window}.")
    log_n, size = np.log((window - 1) * step), max(_BLOCK, 8 * window)
    for start in range(0, out.size, size):
        part = x[start : start + size + window - 1]
        log_ratio = _length_over_extent(part, window, float(step), float(np.ptp(part)))
        np.log1p(log_ratio, out=log_ratio)
        np.subtract(log_n, log_ratio, out=log_ratio)
        np.divide(log_n, log_ratio, out=out[start : start + size])
    return out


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

    # The running sum has a loop of its own, so that the divisions are vectorised.
    total = excess[: n_steps - 1].sum()
    entering = excess[n_steps - 1 :]
    for i in range(n_windows):
        change = entering[i] - excess[i]
        excess[i] = total + entering[i]
        total += change
    for i in range(n_windows):
        distance = np.sqrt(extent[i])
        extent[i] = max((width - distance + excess[i]) / distance, 0.0)
    return extent
