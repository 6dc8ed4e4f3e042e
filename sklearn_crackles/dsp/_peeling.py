"""Katz's fractal dimension, the peeling of its peaks (FDPP), and when to stop."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._notices import warn
from .._typing import BoolArray, FloatArray
from ._jit import kernel

STOPPING_RULES = ("absolute", "relative")

#: Katz's dimension mixes amplitude with time, so time has one unit at every rate.
_TICKS_PER_SECOND = 44_100
# Windows computed at a time, so that a long recording works within the CPU's cache.
_BLOCK = 32_768

# A dimension that varies less than this is a straight line plus rounding.
_FLAT = 1e-13


class StoppingRule(NamedTuple):
    r"""Stop a loop when the mean square of its residue settles.

    The change is :math:`|E\{r_k^2\} - E\{r_{k-1}^2\}|` with :math:`r_0 = 0`.

    Parameters
    ----------
    name : str
        The parameter behind ``level``, for the warning.
    level : float
        The loop goes on while the change is at least this.
    kind : {"absolute", "relative"}
        ``"relative"`` divides the change by the energy that the loop started from.
    max_iterations : int
        The loop ends here in any case, with a ``ConvergenceWarning``.
    """

    name: str
    level: float
    kind: str
    max_iterations: int

    def is_met(self, energies: list[float]) -> bool:
        """Judge the mean squares at the start and after each iteration so far."""
        start, *left = energies
        change = abs(left[-1] - (left[-2] if len(left) > 1 else 0))
        scale = start if self.kind == "relative" else 1
        if change == 0 or change < self.level * scale:
            return True
        if len(left) < self.max_iterations:
            return False
        # Imported late: the rest of this layer has no need of scikit-learn.
        from sklearn.exceptions import ConvergenceWarning

        warn(
            f"the loop of {self.name}={self.level:g} did not settle in "
            f"max_iterations={self.max_iterations} iterations. Raise "
            f"max_iterations or {self.name}.",
            ConvergenceWarning,
        )
        return True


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


def _katz_profile(
    x: FloatArray, sample_rate: float, window_length: float
) -> FloatArray:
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


def peel_peaks(
    dimension: FloatArray,
    *,
    beta3: float = 0.01,
    stopping: str = "absolute",
    max_iterations: int = 100,
) -> tuple[BoolArray, int]:
    r"""Mark the peaks of a fractal dimension profile (Pal 2021, section 4.3).

    Each pass takes the samples where :math:`FD > 1 + \mathrm{SD}(FD)` and sets them
    to 1, until the mean square of what is left changes by less than ``beta3``.

    Parameters
    ----------
    dimension : ndarray of shape (n_samples,)
        The profile, with a minimum of 1.
    beta3 : float, default=0.01
        Stopping level.
    stopping : {"absolute", "relative"}, default="absolute"
        ``"relative"`` follows the energy of ``dimension - 1`` and divides each
        change by its starting value.
    max_iterations : int, default=100
        Most passes; reaching it gives a ``ConvergenceWarning``.

    Returns
    -------
    mask : ndarray of bool, shape (n_samples,)
        True on the peaks.
    n_iter : int
        Passes made.
    """
    rule = StoppingRule("beta3", beta3, stopping, max_iterations)
    return _peel_until(rule, dimension)


def fractal_mask(
    x: FloatArray, sample_rate: float, window_length: float, rule: StoppingRule
) -> tuple[BoolArray, int]:
    """Mark where a signal with a peak near 1 is jagged: Katz, then peak peeling."""
    return _peel_until(rule, _katz_profile(x, sample_rate, window_length))


def _peel_until(rule: StoppingRule, dimension: FloatArray) -> tuple[BoolArray, int]:
    height = np.asarray(dimension, dtype=np.float64) - 1
    mask = np.zeros(height.size, dtype=np.bool_)
    mean, square = _peel(height, mask, np.inf)
    energies = [square]
    while True:
        deviation = np.sqrt(max(square - mean * mean, 0))
        mean, square = _peel(height, mask, max(deviation, _FLAT))
        # The published rule follows the dimension itself, which is the height plus 1.
        energies.append(square if rule.kind == "relative" else 1 + 2 * mean + square)
        if rule.is_met(energies):
            return mask, len(energies) - 1


@kernel
def _peel(height: FloatArray, mask: BoolArray, level: float) -> tuple[float, float]:
    """Move what exceeds a level to the mask; give the rest's mean and mean square."""
    total = square = 0.0
    for i in range(height.size):
        is_peak = height[i] > level
        left = 0.0 if is_peak else height[i]
        mask[i] |= is_peak
        height[i] = left
        total += left
        square += left * left
    return total / height.size, square / height.size
