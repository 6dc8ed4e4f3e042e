"""What the crackle network is told about each transient of a sound.

Every input is a ratio of levels, so none depends on the gain or the polarity.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal
from scipy.ndimage import uniform_filter1d

from ..._typing import BoolArray, FloatArray, IntArray
from ...dsp._envelopes import (
    ANALYSIS_RATE,
    BACKGROUND_STEP,
    ENVELOPE_RATE,
    analysis_sound,
    background,
    band_envelopes,
    contrast,
    level_free_whitener,
)
from ...dsp._filters import butterworth, unit_peak
from ...dsp._networks import Float32Array
from ...dsp._spans import spans_of
from . import _candidates
from ._candidates import TAIL_SHARE, around, drop_echoes, height, measure_cues

#: The number of other moments with which each candidate is compared.
N_MATCHES = 3
#: The groups of inputs, in order, and the number of columns of each.
GROUPS = {
    "cues": 10,  # Those of the linear scorer.
    "envelopes": 70,  # Each band from 30 ms before to 35 ms after.
    "breath": 7,  # Each band's background, against its loud moments.
    "spectrum": 6,  # Each band's peak, against that of the main band.
    "surroundings": 24,  # Three backgrounds, up to 0.8 s before and after.
    "colour": 6,  # What whitening did to each band.
    "waveform": 40,  # Ten milliseconds of the whitened sound.
    "movement": 12,  # Swells of low sound, as a moving stethoscope makes.
    "recurrence": N_MATCHES,  # How well other moments resemble this one.
}

_BANDS = [*_candidates.BANDS, (80, 240), (380, 620)]
_MAIN, _RUMBLE, _MIDDLE, _HIGH, _TOP, _LOW, _UPPER = range(len(_BANDS))
_BACKGROUND_RATE = ENVELOPE_RATE // BACKGROUND_STEP
# Dense crackles fill half of the time, and would raise a median.
_BACKGROUND_PERCENTILE = 30
_ENVELOPE_EDGES_MS = np.array([-30, -15, -8, -4.5, -1.5, 1.5, 4.5, 8, 13, 20, 35])
_SURROUNDING_LAGS = np.array([-0.8, -0.4, -0.2, -0.1, 0.1, 0.2, 0.4, 0.8])
_MOVEMENT_EDGES = np.array([8, 31, 62, 156, 469])
_MOVEMENT_FRAME, _MOVEMENT_RATE = 512, 25
# Digital silence has steps under this share of the median step, lasts at least this
# many seconds, and rules out the candidates within this many seconds of it.
_SILENT, _SHORTEST_SILENCE, _SILENCE_REACH = 0.003, 0.03, 0.05

# Frames a second in which moments are compared.
_MOMENT_RATE = 10
# Frames on either side of a moment that are compared, and that its matches avoid.
_REACH = 8
_TAPER = np.sqrt(np.hanning(2 * _REACH + 5)[2:-2])
# Below any likeness, so it marks the moments that may not be matched again.
_TAKEN = -2.0


class Descriptions(NamedTuple):
    """The candidates of a sound. Times are in seconds."""

    time: FloatArray
    #: A row for each candidate, with the columns of ``GROUPS``.
    inputs: Float32Array
    #: For each candidate, the same moment in the breaths that are most like its own.
    matches: FloatArray
    #: Whether a candidate is the tallest within the linear scorer's separation.
    is_tallest: BoolArray
    duration: float


def describe(x: FloatArray) -> Descriptions:
    """Find and describe the candidates in up to a minute at ``ANALYSIS_RATE``."""
    sound = analysis_sound(x, ANALYSIS_RATE)
    whitener = level_free_whitener(sound)
    envelopes = band_envelopes(sound, _BANDS, whitener=whitener)
    bases = np.array(
        [background(row, percentile=_BACKGROUND_PERCENTILE) for row in envelopes]
    )
    peaks = _find_peaks(envelopes, bases)
    peaks = peaks[~_borders_silence(x, peaks / ENVELOPE_RATE)]
    time, at = peaks / ENVELOPE_RATE, peaks // BACKGROUND_STEP
    duration = x.size / ANALYSIS_RATE
    if peaks.size == 0:
        inputs = np.empty((0, sum(GROUPS.values())), dtype=np.float32)
        return Descriptions(time, inputs, np.empty((0, N_MATCHES)), time > 0, duration)

    main, heights = envelopes[_MAIN], height(envelopes, peaks)
    loud = np.quantile(bases, 0.8, axis=1, keepdims=True)
    levels = np.log(np.clip(bases / loud, 0.08, 6))
    nearby = at + np.round(_SURROUNDING_LAGS * _BACKGROUND_RATE).astype(int)[:, None]
    likeness, matches = similar_moments(
        levels[[_LOW, _MIDDLE, _UPPER, _HIGH]], _BACKGROUND_RATE, time
    )
    floors = np.maximum(bases[:, at], TAIL_SHARE * heights)
    groups = {
        "cues": measure_cues(peaks, main, background(main), iter(envelopes[1:])).T,
        "envelopes": _envelope_shapes(envelopes, peaks, floors),
        "breath": levels[:, at],
        "spectrum": np.log(np.clip(heights[1:] / heights[_MAIN], 0.02, 4)),
        "surroundings": levels[[_MAIN, _RUMBLE, _HIGH]].take(nearby, 1, mode="clip"),
        "colour": np.repeat(_colour(whitener), peaks.size),
        "waveform": _waveforms(sound, whitener, peaks),
        "movement": _movement(x, time),
        "recurrence": likeness,
    }
    rows = [groups[name].reshape(width, -1) for name, width in GROUPS.items()]
    inputs = np.vstack(rows, dtype=np.float32).T
    return Descriptions(time, inputs, matches.T, _is_tallest(main, peaks), duration)


def _find_peaks(envelopes: FloatArray, bases: FloatArray) -> IntArray:
    """Take the main band's peaks, and those of coarse crackles that lie below it."""
    per_ms = ENVELOPE_RATE // 1000
    main, low = (
        signal.find_peaks(
            contrast(envelopes[band], bases[band]), least, distance=gap_ms * per_ms
        )[0]
        for band, least, gap_ms in [(_MAIN, 2.2, 3.5), (_LOW, 3.0, 10)]
    )
    first, stop = np.searchsorted(main, [low - 6 * per_ms, low + 6 * per_ms])
    return drop_echoes(envelopes[_MAIN], np.union1d(main, low[first == stop]))


def _borders_silence(x: FloatArray, time: FloatArray) -> BoolArray:
    """Tell where sound sets in after digital silence, or ends: that is no crackle."""
    step = np.abs(np.diff(x, append=x[-1]))
    start, stop = spans_of(step < _SILENT * np.median(step)).T / ANALYSIS_RATE
    is_long = stop - start >= _SHORTEST_SILENCE
    n_started = np.searchsorted(start[is_long], time + _SILENCE_REACH)
    return n_started > np.searchsorted(stop[is_long], time - _SILENCE_REACH)


def _is_tallest(main: FloatArray, peaks: IntArray) -> BoolArray:
    spikes = np.zeros_like(main)
    spikes[peaks] = main[peaks]
    reach = 1000 * _candidates.MIN_SEPARATION
    return main[peaks] == around(spikes, peaks, -reach, reach).max(axis=1)


def _envelope_shapes(
    envelopes: FloatArray, peaks: IntArray, floors: FloatArray
) -> FloatArray:
    edges = np.round(_ENVELOPE_EDGES_MS * ENVELOPE_RATE / 1000).astype(np.intp)
    totals = envelopes.cumsum(axis=1).take(peaks + edges[:, None] - 1, 1, mode="clip")
    means = np.diff(totals, axis=1) / np.diff(edges)[:, np.newaxis]
    return np.log(np.clip(means / floors[:, np.newaxis], 0.4, 50))


def _colour(whitener: FloatArray) -> FloatArray:
    step = 10  # hertz
    gain = np.log(np.abs(fft.rfft(whitener, ANALYSIS_RATE // step)))
    bands = np.array([gain[low // step : high // step].mean() for low, high in _BANDS])
    return bands[1:] - bands[_MIDDLE]


def _waveforms(sound: FloatArray, whitener: FloatArray, peaks: IntArray) -> FloatArray:
    """Cut the whitened sound at each peak, scaled to a largest deflection of +1."""
    white = np.convolve(sound, whitener)[: sound.size]
    white = butterworth(white, ANALYSIS_RATE, low=100, high=1000, order=2)
    centres = peaks * (ANALYSIS_RATE // ENVELOPE_RATE)
    waves = white.take(centres + np.arange(-14, 26)[:, np.newaxis], mode="clip")
    core = waves[8:20]
    largest = core[np.abs(core).argmax(axis=0), np.arange(peaks.size)]
    return np.clip(waves / np.where(largest == 0, 1, largest), -2, 2)


def _movement(x: FloatArray, time: FloatArray) -> FloatArray:
    """Compare four low bands with their medians, over 0.04, 0.3 and 1 s."""
    padded = np.pad(unit_peak(x)[0], _MOVEMENT_FRAME // 2, "reflect")
    hop = ANALYSIS_RATE // _MOVEMENT_RATE
    frames = sliding_window_view(padded, _MOVEMENT_FRAME)[::hop]
    power = np.abs(fft.rfft(frames * np.hanning(_MOVEMENT_FRAME))) ** 2
    edges = np.round(_MOVEMENT_EDGES * _MOVEMENT_FRAME / ANALYSIS_RATE).astype(np.intp)
    bands = np.add.reduceat(power, edges, axis=1)[:, :-1].T
    levels = np.log(bands + 1e-7 * power.mean()) / 2
    levels = np.clip(levels - np.median(levels, axis=1, keepdims=True), -1.5, 3.5)
    smoothed = np.vstack([uniform_filter1d(levels, size) for size in (1, 7, 25)])
    return smoothed.take(np.round(time * _MOVEMENT_RATE).astype(int), 1, mode="clip")


def similar_moments(
    levels: FloatArray, rate: int, time: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find where else the loudness takes the course that it has around some times.

    No period is assumed, so irregular breathing does no harm.

    Parameters
    ----------
    levels : ndarray of shape (n_bands, n_frames)
        The logarithm of the breath's loudness.
    rate : int
        Frames a second, a multiple of 10.
    time : ndarray of shape (n_times,)
        The moments, in seconds.

    Returns
    -------
    likeness, matches : ndarray of shape (N_MATCHES, n_times)
        The likeness from 0 to 1, and the time in seconds, best first. Where the
        sound is too short for another match, they are 0 and the time itself.
    """
    step = rate // _MOMENT_RATE
    coarse = uniform_filter1d(levels, step)[:, min(step, levels.shape[1]) // 2 :: step]
    coarse = coarse - coarse.mean(axis=1, keepdims=True)
    padded = np.pad(coarse, [(0, 0), (_REACH, _REACH)], "reflect")
    courses = np.hstack(list(sliding_window_view(padded, _TAPER.size, 1) * _TAPER))
    energy = np.sum(courses**2, axis=1)
    table = 2 * courses @ courses.T / (np.add.outer(energy, energy) + 1e-3)

    frames = best = np.arange(len(table))
    at = np.minimum((time * _MOMENT_RATE).astype(np.intp), frames[-1])
    likeness, matches = np.empty((2, N_MATCHES, time.size))
    for k in range(N_MATCHES):
        table[np.abs(frames - best[:, np.newaxis]) <= _REACH] = _TAKEN
        top = table.max(axis=1)
        best = np.where(top == _TAKEN, frames, table.argmax(axis=1))
        likeness[k] = np.maximum(top, 0)[at]
        matches[k] = time + (best - frames)[at] / _MOMENT_RATE
    return likeness, matches
