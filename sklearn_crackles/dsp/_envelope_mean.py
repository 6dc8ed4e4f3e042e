"""The envelope mean of Pal (2021), section 5.2, as compiled loops."""

import numpy as np

from .._typing import BoolArray, FloatArray, IntArray
from ._filters import (
    SAVGOL_ORDER,
    SAVGOL_WINDOW,
    filter_symmetric,
    odd_window,
    savgol_taps,
)
from ._jit import kernel

# Curvature below this, in a signal with a peak of 1, is rounding noise.
_FLAT = 1e-14


def subtract_envelope_mean(x: FloatArray, sample_rate: float) -> FloatArray:
    """Return a signal minus the mean of its two envelopes.

    The envelopes are natural cubic splines through the smoothed signal, one at the
    maxima of its slope and one at the minima. Both also pass through its two ends,
    and through digital silence, where a free spline would swing widely.
    """
    window = odd_window(SAVGOL_WINDOW, sample_rate, minimum=SAVGOL_ORDER + 1)
    if x.size < window:
        return np.zeros(x.size)
    padded = np.pad(x, window // 2, mode="reflect")
    curvature = filter_symmetric(padded, savgol_taps(window, SAVGOL_ORDER, 2), _FLAT)
    turns = 1 + np.flatnonzero(_may_turn(curvature[1:-1]))
    knots = np.empty((2, 2, turns.size + 2))
    counts = _find_knots(
        padded, savgol_taps(window, SAVGOL_ORDER, 0), curvature, turns, *knots
    )
    residue = curvature  # Its memory is used again.
    residue[:] = x
    for row, count in enumerate(counts):
        times, values = knots[:, row, :count]
        _add_spline(residue, times, -0.5 * values)
    return residue


@kernel
def _may_turn(curvature: FloatArray) -> BoolArray:
    """Mark each zero, and the sample before each change of sign."""
    marks = np.empty(curvature.size - 1, dtype=np.bool_)
    for i in range(marks.size):
        marks[i] = curvature[i] * curvature[i + 1] <= 0
    return marks


@kernel
def _find_knots(
    padded: FloatArray,
    smoothing: FloatArray,
    curvature: FloatArray,
    turns: IntArray,
    times: FloatArray,
    values: FloatArray,
) -> IntArray:
    """Fill row 0 at the slope's maxima and row 1 at its minima; count each."""
    window, size = smoothing.size, curvature.size
    counts = np.ones(2, dtype=np.intp)
    times[:, 0], values[:, 0] = 0.0, _smoothed(padded, smoothing, 0)
    for i in turns:
        here, after = curvature[i], curvature[i + 1]
        if here * after < 0:
            row = 0 if here > 0 else 1
            # The extremum lies between two samples, which matters at low rates.
            fraction = here / (here - after)
            left = _smoothed(padded, smoothing, i)
            right = _smoothed(padded, smoothing, i + 1)
            times[row, counts[row]] = i + fraction
            values[row, counts[row]] = left + fraction * (right - left)
            counts[row] += 1
        elif here == 0:
            before = curvature[i - 1]
            is_silent = before == 0 and after == 0 and i % window == 0
            for row in range(2):
                if is_silent or (before * after < 0 and (before > 0) == (row == 0)):
                    times[row, counts[row]] = i
                    values[row, counts[row]] = _smoothed(padded, smoothing, i)
                    counts[row] += 1
    for row in range(2):
        times[row, counts[row]] = size - 1
        values[row, counts[row]] = _smoothed(padded, smoothing, size - 1)
    return counts + 1


@kernel
def _smoothed(padded: FloatArray, taps: FloatArray, index: int) -> float:
    window = padded[index : index + taps.size]
    total = 0.0
    for k in range(taps.size):
        total += taps[k] * window[k]
    return total


@kernel
def _add_spline(out: FloatArray, times: FloatArray, values: FloatArray) -> None:
    """Add, at every index, the natural cubic spline through the knots."""
    widths = times[1:] - times[:-1]
    slopes = (values[1:] - values[:-1]) / widths
    # Thomas's algorithm for half the second derivative at each knot.
    bend = np.zeros(times.size)
    ratio = np.zeros(times.size)
    for k in range(1, widths.size):
        inverse = 1 / (2 * (widths[k - 1] + widths[k]) - widths[k - 1] * ratio[k - 1])
        ratio[k] = widths[k] * inverse
        turn = 3 * (slopes[k] - slopes[k - 1])
        bend[k] = (turn - widths[k - 1] * bend[k - 1]) * inverse
    for k in range(widths.size - 1, 0, -1):
        bend[k] -= ratio[k] * bend[k + 1]

    start = 0
    for k in range(widths.size):
        constant, quadratic = values[k], bend[k]
        linear = slopes[k] - widths[k] * (2 * quadratic + bend[k + 1]) / 3
        cubic = (bend[k + 1] - quadratic) / (3 * widths[k])
        stop = int(times[k + 1]) + 1
        piece, origin = out[start:stop], start - times[k]
        for i in range(piece.size):
            t = origin + i
            piece[i] += constant + t * (linear + t * (quadratic + t * cubic))
        start = stop
