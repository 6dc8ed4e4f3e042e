"""The envelope mean of Pal (2021), section 5.2, as compiled loops."""

import numpy as np

from .._typing import FloatArray
from ._filters import SAVGOL_ORDER, SAVGOL_WINDOW, odd_window, savgol_taps
from ._jit import kernel

# Samples filtered at a time, so that they stay in the first-level cache.
_BLOCK = 1024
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
    return _subtract_envelope_mean(
        np.pad(x, window // 2, mode="reflect"),
        savgol_taps(window, SAVGOL_ORDER, 0),
        savgol_taps(window, SAVGOL_ORDER, 2),
    )


@kernel
def _subtract_envelope_mean(
    padded: FloatArray, smoothing: FloatArray, second_derivative: FloatArray
) -> FloatArray:
    window = smoothing.size
    curvature = _filter_symmetric(padded, second_derivative)
    size = curvature.size
    # Row 0 is the envelope at the slope's maxima, row 1 at its minima.
    times = np.empty((2, size + 2))
    values = np.empty((2, size + 2))
    counts = np.ones(2, dtype=np.intp)
    times[:, 0], values[:, 0] = 0.0, _smoothed(padded, smoothing, 0)
    for i in range(1, size - 2):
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
    residue = curvature
    residue[:] = padded[window // 2 : window // 2 + size]
    for row in range(2):
        last = counts[row]
        times[row, last] = size - 1
        values[row, last] = _smoothed(padded, smoothing, size - 1)
        _add_spline(residue, times[row, : last + 1], -0.5 * values[row, : last + 1])
    return residue


@kernel
def _smoothed(padded: FloatArray, taps: FloatArray, index: int) -> float:
    window = padded[index : index + taps.size]
    total = 0.0
    for k in range(taps.size):
        total += taps[k] * window[k]
    return total


@kernel
def _filter_symmetric(padded: FloatArray, taps: FloatArray) -> FloatArray:
    """Correlate with symmetric taps, turning rounding noise into exact zeros."""
    half = taps.size // 2
    filtered = np.empty(padded.size - 2 * half)
    for start in range(0, filtered.size, _BLOCK):
        block = filtered[start : start + _BLOCK]
        centre = padded[start + half :]
        for i in range(block.size):
            block[i] = taps[half] * centre[i]
        # Four taps to a pass, since storing the block is what takes the time.
        for k in range(0, half - 3, 4):
            a, b, c, d = taps[k : k + 4]
            left, right = padded[start + k :], centre[half - k - 3 :]
            for i in range(block.size):
                block[i] += (
                    a * (left[i] + right[i + 3])
                    + b * (left[i + 1] + right[i + 2])
                    + c * (left[i + 2] + right[i + 1])
                    + d * (left[i + 3] + right[i])
                )
        for k in range(half - half % 4, half):
            tap, left, right = taps[k], padded[start + k :], centre[half - k :]
            for i in range(block.size):
                block[i] += tap * (left[i] + right[i])
        for i in range(block.size):
            block[i] = block[i] if abs(block[i]) > _FLAT else 0.0
    return filtered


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
