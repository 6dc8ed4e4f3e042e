"""How loud the breath sound is over time, in several bands."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from .._typing import FloatArray
from ..dsp._envelopes import ANALYSIS_RATE

FRAME_RATE = 50
#: A breath has at least this ``modulation_depth``, and steady noise has less.
MIN_DEPTH = 0.3
#: The shortest and the longest breath, in seconds.
PERIOD_RANGE = (0.6, 8.0)

_BAND_EDGES = np.array([100, 150, 220, 320, 460, 660, 950])
_FRAME = 128
_FRAMES_AT_ONCE = 8192
# A running median of this many frames removes crackles, heart sounds and knocks.
_MEDIAN_FRAMES = 9


def power_between(
    sound: np.ndarray, edges: np.ndarray, frame_rate: int = FRAME_RATE
) -> np.ndarray:
    """Return the power between edges in hertz, of shape ``(n_frames, n_bands)``.

    ``sound`` comes from ``analysis_sound``. Frame k is centred on k + 1/2 hops.
    """
    hop = ANALYSIS_RATE // frame_rate
    padded = np.pad(sound, ((_FRAME - hop) // 2, _FRAME), mode="reflect")
    frames = sliding_window_view(padded, _FRAME)[::hop][: max(sound.size // hop, 1)]
    window = signal.get_window("hann", _FRAME).astype(sound.dtype)
    bins = np.ceil(edges * _FRAME / ANALYSIS_RATE).astype(np.intp)
    blocks = np.array_split(frames, 1 + len(frames) // _FRAMES_AT_ONCE)
    powers = (np.abs(fft.rfft(block * window)) ** 2 for block in blocks)
    return np.concatenate([np.add.reduceat(p, bins, axis=1)[:, :-1] for p in powers])


def band_loudness(sound: FloatArray) -> FloatArray:
    """Return the log power, less transients, with a row for each of six bands."""
    loudness = np.log(power_between(sound, _BAND_EDGES).T + 1e-12)
    return ndimage.median_filter(loudness, (1, _MEDIAN_FRAMES), mode="nearest")


def modulation_depth(loudness: FloatArray) -> float:
    """Measure how much the loudness swings, as a standard deviation of log power."""
    return float(loudness.mean(axis=0).std())


def as_ranks(loudness: FloatArray) -> FloatArray:
    """Rank each band over time, so that a cough weighs no more than a loud breath."""
    return np.array(
        [np.searchsorted(np.sort(row), row) for row in loudness], dtype=np.float64
    )


def autocorrelation(bands: FloatArray) -> FloatArray:
    """Correlate the bands with themselves at each lag in frames, less slow drift."""
    n_frames = bands.shape[1]
    swings = bands - ndimage.uniform_filter1d(bands, 6 * FRAME_RATE)
    size = fft.next_fast_len(2 * n_frames, real=True)
    power = np.sum(np.abs(fft.rfft(swings, size)) ** 2, axis=0)
    covariance = fft.irfft(power, size)[:n_frames]
    return covariance / (covariance[0] + 1e-9)


def rhythm(loudness: FloatArray) -> float:
    """Return the highest autocorrelation at a period that a breath can have."""
    shortest, longest = (round(period * FRAME_RATE) for period in PERIOD_RANGE)
    return float(autocorrelation(as_ranks(loudness))[shortest:longest].max())
