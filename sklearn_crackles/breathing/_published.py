"""Breath cycles from the second derivative (Pal 2021, chapter 9)."""

from __future__ import annotations

import numpy as np
from scipy.signal import find_peaks

from .._typing import FloatArray, IntArray
from ..dsp._filters import butterworth, savgol, unit_peak
from ..events import BreathCycles

# The low-pass needs no more than this many envelope values a second.
_ENVELOPE_RATE = 200
_CLIP_PERCENTILE = 80
_MIN_ONSET_TO_PEAK = 0.2
_MIN_PHASE = 0.5


def published_cycles(
    x: FloatArray, sample_rate: float, *, cutoff: float = 1.2
) -> BreathCycles:
    """Find the breaths of one signal by the thesis's method.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The sound.
    sample_rate : float
        Its rate, in hertz.
    cutoff : float, default=1.2
        Edge of the envelope's low-pass, in hertz.

    Returns
    -------
    BreathCycles
        Each inspiration with the expiration after it.
    """
    sound, peak = unit_peak(np.asarray(x, dtype=np.float64))
    if peak == 0 or sound.size < 2 * _MIN_PHASE * sample_rate:
        return BreathCycles([], [], [])
    envelope, rate = _envelope(sound, sample_rate, cutoff)
    peaks = find_peaks(envelope)[0]
    peaks = peaks[envelope[peaks] > envelope.mean() + 0.5 * envelope.std()]
    if peaks.size == 0:
        return BreathCycles([], [], [])
    onsets = _onsets(envelope, peaks, rate)
    heights = np.zeros(max(onsets.size - 1, 0))
    for phase in range(heights.size):
        inside = peaks[(onsets[phase] < peaks) & (peaks < onsets[phase + 1])]
        heights[phase] = envelope[inside].max(initial=0)
    loud = heights[heights > 0]
    threshold = loud.mean() / 2 + loud.std() if loud.size else np.inf  # equation 73

    inspirations, phase = [], 0
    while phase + 1 < heights.size:
        if heights[phase] > threshold:
            inspirations.append(phase)
            phase += 1
        phase += 1
    first = np.array(inspirations, dtype=np.intp)
    # A rejected onset is dropped, so the expiration before it runs on to the next.
    last = np.append(first[1:], min(phase, onsets.size - 1))[: first.size]
    times = (onsets + 0.5) / rate
    return BreathCycles(times[first], times[first + 1], times[last])


def _envelope(
    sound: FloatArray, sample_rate: float, cutoff: float
) -> tuple[FloatArray, float]:
    """Apply sections 9.3.1 to 9.3.4. Their division by the maximum is not needed."""
    curvature = np.abs(savgol(sound, sample_rate, derivative=2))
    curvature -= curvature.min()
    np.minimum(curvature, np.percentile(curvature, _CLIP_PERCENTILE), out=curvature)
    block = max(int(sample_rate / _ENVELOPE_RATE), 1)
    means = curvature[: sound.size // block * block].reshape(-1, block).mean(axis=1)
    rate = sample_rate / block
    return butterworth(means, rate, high=cutoff, order=3), rate


def _onsets(envelope: FloatArray, peaks: IntArray, rate: float) -> IntArray:
    """Apply steps (ii) to (v) of section 9.3.5."""
    valleys = find_peaks(-envelope)[0]
    valleys = valleys[envelope[valleys] < envelope.mean()]
    valleys = np.concatenate([[0], valleys, [envelope.size - 1]])
    after = np.searchsorted(valleys, peaks)
    onsets: list[int] = []
    for valley in valleys[np.union1d(after - 1, after)]:
        clear_of_peaks = np.abs(peaks - valley).min() >= _MIN_ONSET_TO_PEAK * rate
        if clear_of_peaks and (not onsets or valley - onsets[-1] >= _MIN_PHASE * rate):
            onsets.append(valley)
    return np.array(onsets, dtype=np.intp)
