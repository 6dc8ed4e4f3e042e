"""The methods as they would be written well in NumPy and SciPy, with running sums."""

import numpy as np
from scipy import signal
from scipy.special import entr


def _window_sums(values: np.ndarray, window: int) -> np.ndarray:
    total = np.concatenate([[0], np.cumsum(values)])
    return total[window:] - total[:-window]


def katz(x: np.ndarray, window: int, step: float = 1.0) -> np.ndarray:
    """Take Katz's dimension. At a peak near 1, the farthest point is the last."""
    n = (window - 1) * step
    length = _window_sums(np.sqrt(step**2 + np.diff(x) ** 2), window - 1)
    extent = np.sqrt(n**2 + (x[window - 1 :] - x[: 1 - window]) ** 2)
    return np.log(n) / (np.log(extent / length) + np.log(n))


def higuchi(x: np.ndarray, window: int, k_max: int = 10) -> np.ndarray:
    """Take Higuchi's dimension from one running sum for each lag."""
    n_windows, lags = x.size - window + 1, np.arange(1, k_max + 1)
    lengths = np.zeros((k_max, n_windows))
    for lag, row in zip(lags, lengths, strict=True):
        strides = np.pad(np.abs(x[lag:] - x[:-lag]), (lag, -x.size % lag))
        walked = strides.reshape(-1, lag).cumsum(axis=0).ravel()
        for offset in range(lag):
            n = (window - 1 - offset) // lag
            length = (
                walked[offset + n * lag :][:n_windows] - walked[offset:][:n_windows]
            )
            row += length * ((window - 1) / (n * lag**3))
    abscissa = np.log(lags).mean() - np.log(lags)
    return abscissa / (abscissa @ abscissa) @ np.log(lengths)


def entropy(x: np.ndarray, window: int, n_levels: int = 6) -> np.ndarray:
    """Take the entropy from one running count for each level."""
    levels = np.minimum(
        ((x - x.min()) / np.ptp(x) * n_levels).astype(int), n_levels - 1
    )
    terms = entr(np.arange(window + 1) / window)
    return sum(terms[_window_sums(levels == k, window)] for k in range(n_levels))


def hee(x: np.ndarray, rate: float) -> np.ndarray:
    """Return the samples at which the Hilbert energy envelope crosses its threshold."""
    sections = signal.butter(3, 75, "highpass", fs=rate, output="sos")
    analytic = signal.hilbert(signal.sosfiltfilt(sections, x))
    energy = analytic.real**2 + analytic.imag**2
    return np.flatnonzero(np.diff(energy > 0.025 * energy.max()))
