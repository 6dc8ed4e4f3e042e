"""Fractal dimension peak peeling (FDPP)."""

import numpy as np

from .._typing import BoolArray, FloatArray
from ._jit import kernel
from ._katz import katz_profile
from ._stopping import EnergyCriterion

# A dimension that varies less than this is a straight line plus rounding.
_FLAT = 1e-13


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
    height = np.asarray(dimension, dtype=np.float64) - 1
    mask = np.zeros(height.size, dtype=np.bool_)
    mean, square = _peel(height, mask, np.inf)
    relative = stopping == "relative"
    criterion = EnergyCriterion(
        beta3, square if relative else 1, max_iterations, "beta3"
    )
    while True:
        deviation = np.sqrt(max(square - mean * mean, 0))
        mean, square = _peel(height, mask, max(deviation, _FLAT))
        if criterion.is_met(square if relative else 1 + 2 * mean + square):
            return mask, criterion.n_iter


def fractal_mask(
    x: FloatArray,
    sample_rate: float,
    *,
    window_length: float,
    beta3: float,
    stopping: str,
    max_iterations: int,
) -> tuple[BoolArray, int]:
    """Mark where a signal with a peak near 1 is jagged: Katz, then peak peeling."""
    return peel_peaks(
        katz_profile(x, sample_rate, window_length),
        beta3=beta3,
        stopping=stopping,
        max_iterations=max_iterations,
    )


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
