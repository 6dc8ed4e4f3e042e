"""Scaling, filtering and resampling that behave the same at any sample rate."""

import functools
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from .._typing import FloatArray
from ._jit import kernel

#: The thesis's Savitzky-Golay window, 89 samples at 44.1 kHz, in seconds.
SAVGOL_WINDOW = 89 / 44_100
SAVGOL_ORDER = 4

# Samples filtered at a time, so that a long sound needs no working copies.
_BLOCK = 2**16
# The same for the kernels, so that the samples stay in the first-level cache.
_KERNEL_BLOCK = 1024
# Samples on either side from which a new one is interpolated. The kernel needs the
# number of taps, 2 * _REACH + 1, to be a multiple of three.
_REACH = 10


def unit_peak(x: FloatArray) -> tuple[FloatArray, float]:
    """Remove the mean and scale to a peak of 1.

    Returns
    -------
    scaled : ndarray
        A new array; all zeros if ``x`` is constant.
    peak : float
        The factor that scales it back; 0 if ``x`` is constant.
    """
    low, high = x.min(), x.max()
    if low == high:
        return np.zeros(x.size), 0.0
    mean = x.mean()
    peak = float(max(high - mean, mean - low))
    scaled = x - mean
    scaled /= peak
    return scaled, peak


def odd_window(duration: float, sample_rate: float, minimum: int = 1) -> int:
    """Return the odd number of samples nearest to a duration in seconds."""
    return max(2 * int(duration * sample_rate / 2) + 1, minimum | 1)


@functools.lru_cache(maxsize=256)
def _butterworth(
    order: int, low: float | None, high: float | None, sample_rate: float
) -> tuple[FloatArray, FloatArray]:
    """Return the sections, and their state when the input has always been 1."""
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    edges = [low, high] if kind == "bandpass" else low or high
    sections = signal.butter(order, edges, kind, fs=sample_rate, output="sos")
    return sections, signal.sosfilt_zi(sections)


def butterworth(
    x: FloatArray,
    sample_rate: float,
    *,
    low: float | None = None,
    high: float | None = None,
    order: int = 6,
    overwrite: bool = False,
) -> FloatArray:
    """Filter forwards and backwards, so that no crackle is moved or smeared late.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The signal, of any length.
    sample_rate : float
        Its rate, in hertz.
    low, high : float, default=None
        Edges of the pass band, in hertz. An upper edge at or above half the sample
        rate has nothing to remove and is ignored.
    order : int, default=6
        Order of the Butterworth filter in each direction.
    overwrite : bool, default=False
        Whether to filter in ``x`` itself, which must then be float64.

    Returns
    -------
    ndarray of shape (n_samples,)
        The filtered signal.
    """
    if high is not None and high >= sample_rate / 2:
        high = None
    if low is not None and low >= sample_rate / 2:
        raise ValueError(
            f"a sample rate of {sample_rate:g} Hz holds no sound above {low:g} Hz."
        )
    x = x if overwrite else np.array(x, dtype=np.float64)
    lowest_edge = low or high
    if lowest_edge is None:
        return x
    if low is not None:
        x -= x[0]  # A constant then gives zeros, not rounding noise.
    # SciPy pads by a number of samples, which is far too short at high rates.
    padding = min(x.size - 1, round(3 * sample_rate / lowest_edge))
    _filter_both_ways(x, *_butterworth(order, low, high, sample_rate), padding)
    return x


def _filter_both_ways(
    x: FloatArray, sections: FloatArray, steady: FloatArray, padding: int
) -> None:
    """Compute ``sosfiltfilt`` in place, in a quarter of its memory."""
    before = 2 * x[0] - x[1 : padding + 1][::-1]
    after = 2 * x[-1] - x[::-1][1 : padding + 1]
    blocks = [x[first : first + _BLOCK] for first in range(0, x.size, _BLOCK)]
    backwards = [piece[::-1] for piece in [after, *blocks[::-1]]]
    for way in ([before, *blocks, after], backwards):
        pieces = [piece for piece in way if piece.size]
        state = steady * pieces[0][0]
        for piece in pieces:
            piece[:], state = signal.sosfilt(sections, piece, zi=state)


@functools.lru_cache(maxsize=64)
def savgol_taps(window: int, order: int, derivative: int) -> FloatArray:
    """Return Savitzky-Golay weights, for a time axis counted in samples."""
    # Scaled abscissae keep the fit well conditioned in long windows.
    half = window // 2
    powers = np.vander(np.arange(-half, half + 1) / half, order + 1, increasing=True)
    factorial = np.prod(np.arange(1, derivative + 1))
    return np.linalg.pinv(powers)[derivative] * factorial / half**derivative


def savgol(
    x: FloatArray,
    sample_rate: float,
    *,
    window_length: float = SAVGOL_WINDOW,
    order: int = SAVGOL_ORDER,
    derivative: Literal[0, 2] = 0,
) -> FloatArray:
    """Apply a Savitzky-Golay filter whose window is in seconds, mirroring the ends."""
    window = odd_window(window_length, sample_rate, minimum=order + 1)
    if window == 1:
        return x.copy()
    taps = savgol_taps(window, order, derivative)
    return filter_symmetric(np.pad(x, window // 2, mode="reflect"), taps)


def running_percentile(x: FloatArray, window: int, percentile: float) -> FloatArray:
    """Return a percentile of the odd window around each sample, mirroring the ends."""
    # SciPy's own padding mishandles a window that is longer than the signal.
    padded = np.pad(x, window // 2, mode="symmetric")
    running = ndimage.percentile_filter(padded, percentile, window)
    return running[window // 2 :][: x.size]


def resample(x: FloatArray, sample_rate: float, new_rate: float) -> FloatArray:
    """Resample with soxr, keeping the duration and at least one sample."""
    import soxr

    if new_rate == sample_rate:
        return x.copy()
    # soxr works in single precision, and takes the outside for zero.
    low, high, mean = x.min(), x.max(), x.mean()
    peak = max(high - mean, mean - low) if low < high else 0
    stream = soxr.ResampleStream(sample_rate, new_rate, 1, "float64")
    blocks = [
        stream.resample_chunk(
            (x[first : first + _BLOCK] - mean) / (peak or 1), first + _BLOCK >= x.size
        )
        for first in range(0, x.size, _BLOCK)
    ]
    resampled = np.concatenate(blocks)
    return (resampled if resampled.size else np.zeros(1)) * peak + mean


@functools.lru_cache(maxsize=16)
def _interpolation_taps(factor: int) -> FloatArray:
    """Return ``resample_poly``'s filter, with a row for each new sample of a step."""
    taps = signal.firwin(2 * _REACH * factor + 1, 1 / factor, window=("kaiser", 8.0))
    taps = np.pad(factor * taps, (0, factor - 1))
    return np.ascontiguousarray(taps.reshape(-1, factor).T[:, ::-1])


def upsample(
    x: FloatArray, sample_rate: float, minimum_rate: float = 16_000
) -> tuple[FloatArray, float]:
    """Raise a low rate by a whole factor, so that a fine crackle has a shape.

    Stretches of exact zeros, which a separator leaves between crackles, stay zero.
    Returns the signal and its new rate.
    """
    factor = int(np.ceil(minimum_rate / sample_rate))
    if factor == 1:
        return x, sample_rate
    dense, padded = np.empty((x.size, factor)), np.pad(np.asarray(x, float), _REACH)
    _interpolate(padded, _interpolation_taps(factor), dense)
    return dense.ravel(), sample_rate * factor


def filter_symmetric(
    padded: FloatArray, taps: FloatArray, flat: float = 0.0
) -> FloatArray:
    """Correlate wherever the taps fit. Results up to ``flat`` become exact zeros."""
    # NumPy gets the memory of a long array much faster than numba does.
    filtered = np.empty(padded.size - taps.size + 1)
    _correlate(padded, taps, flat, filtered)
    return filtered


@kernel
def _correlate(
    padded: FloatArray, taps: FloatArray, flat: float, filtered: FloatArray
) -> None:
    half = taps.size // 2
    total = np.empty(_KERNEL_BLOCK)
    for start in range(0, filtered.size, _KERNEL_BLOCK):
        block = filtered[start : start + _KERNEL_BLOCK]
        centre = padded[start + half :]
        for i in range(block.size):
            total[i] = taps[half] * centre[i]
        # Four taps to a pass, since storing the sums is what takes the time.
        for k in range(0, half - 3, 4):
            a, b, c, d = taps[k : k + 4]
            left, right = padded[start + k :], centre[half - k - 3 :]
            for i in range(block.size):
                total[i] += (
                    a * (left[i] + right[i + 3])
                    + b * (left[i + 1] + right[i + 2])
                    + c * (left[i + 2] + right[i + 1])
                    + d * (left[i + 3] + right[i])
                )
        for k in range(half - half % 4, half):
            tap, left, right = taps[k], padded[start + k :], centre[half - k :]
            for i in range(block.size):
                total[i] += tap * (left[i] + right[i])
        for i in range(block.size):
            block[i] = total[i] if abs(total[i]) > flat else 0.0


@kernel
def _interpolate(padded: FloatArray, taps: FloatArray, dense: FloatArray) -> None:
    """Fill a column of ``dense`` with each row of taps, summing three to a pass."""
    total = np.empty(_KERNEL_BLOCK)
    for start in range(0, len(dense), _KERNEL_BLOCK):
        block = dense[start : start + _KERNEL_BLOCK]
        own = padded[start + taps.shape[1] // 2 :]
        for phase in range(len(taps)):
            total[:] = 0
            for k in range(0, taps.shape[1], 3):
                a, b, c = taps[phase, k : k + 3]
                near = padded[start + k :]
                for i in range(len(block)):
                    total[i] += a * near[i] + b * near[i + 1] + c * near[i + 2]
            for i in range(len(block)):
                is_silent = own[i] == 0 and (phase == 0 or own[i + 1] == 0)
                block[i, phase] = 0.0 if is_silent else total[i]
