"""Envelopes of whitened frequency bands, and the background that each stands on."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._typing import FloatArray
from ._autoregression import whitening_filter
from ._filters import butterworth, resample, running_percentile, unit_peak

#: Lung sound is analysed at this rate, and its envelopes come at half of it.
ANALYSIS_RATE = 4000
ENVELOPE_RATE = ANALYSIS_RATE // 2
#: Envelope samples for each sample of a background.
BACKGROUND_STEP = 8

_WHITENING_ORDER = 20
_FRAME, _MARGIN = 4096, 256
_FRAMES_AT_ONCE = 32
_SAMPLES_AT_ONCE = 2**20


def analysis_sound(x: FloatArray, sample_rate: float) -> FloatArray:
    """Bring a sound to the analysis rate and a standard gain, without its rumble."""
    if sample_rate != ANALYSIS_RATE:
        x = resample(x, sample_rate, ANALYSIS_RATE)
    return butterworth(unit_peak(x)[0], ANALYSIS_RATE, low=50, order=2, overwrite=True)


def level_free_whitener(sound: FloatArray) -> FloatArray:
    """Fit a filter that flattens the sound's usual spectrum.

    Every 50 ms counts alike, however loud, so that a knock cannot shape the filter.
    """
    power, window = sound**2, ANALYSIS_RATE // 20
    _filter_in_place(power, partial(ndimage.uniform_filter1d, size=window), window)
    floor = 1e-3 * np.median(power[::100]) + 1e-9 * power.max()
    if sound.size <= 4 * _WHITENING_ORDER or floor == 0:
        return np.ones(1)
    # In place, since four hours of sound take 460 MB an array.
    level = np.abs(power, out=power)
    level += floor
    np.sqrt(level, out=level)
    return whitening_filter(np.divide(sound, level, out=level), _WHITENING_ORDER, 1e-6)


def band_envelopes(
    sound: FloatArray,
    bands: Sequence[tuple[float, float]],
    *,
    whitener: FloatArray | None = None,
    smoothing: float = 0.0025,
) -> FloatArray:
    """Compute the smoothed Hilbert envelope of each band, in linear time.

    Parameters
    ----------
    sound : ndarray of shape (n_samples,)
        The output of :func:`analysis_sound`.
    bands : sequence of (float, float)
        Edges in hertz, with the slopes of 4th-order Butterworth filters.
    whitener : ndarray, default=None
        Taps of a filter to apply first.
    smoothing : float, default=0.0025
        Window over which the envelope's power is averaged, in seconds.

    Returns
    -------
    ndarray of shape (n_bands, ceil(n_samples / 2))
        The envelopes, at ``ENVELOPE_RATE``.
    """
    frequency = np.maximum(fft.rfftfreq(_FRAME, 1 / ANALYSIS_RATE)[:-1], 1e-3)
    low, high = np.transpose(bands)[..., np.newaxis]
    gains = ((1 + (low / frequency) ** 8) * (1 + (frequency / high) ** 8)) ** -0.5
    if whitener is not None:
        gains = gains * fft.rfft(whitener, _FRAME)[:-1]

    # Overlap-save. Inverting the positive frequencies alone gives the analytic
    # signal, at half the rate.
    hop = _FRAME - 2 * _MARGIN
    n_frames = -(-sound.size // hop)
    power = np.empty((len(bands), n_frames, hop // 2))
    for first in range(0, n_frames, _FRAMES_AT_ONCE):
        stop = min(first + _FRAMES_AT_ONCE, n_frames)
        frames = sliding_window_view(
            _with_margins(sound, first * hop, stop * hop), _FRAME
        )
        spectra = fft.rfft(frames[::hop])[:, :-1]
        for row, gain in zip(power, gains, strict=True):
            analytic = fft.ifft(spectra * gain)[:, _MARGIN // 2 : -_MARGIN // 2]
            row[first:stop] = analytic.real**2 + analytic.imag**2
    envelopes = power.reshape(len(bands), -1)[:, : (sound.size + 1) // 2]
    n_taps = max(round(smoothing * ENVELOPE_RATE), 1)
    # A running sum would be faster, but its rounding can make a power negative.
    mean = partial(ndimage.correlate1d, weights=np.full(n_taps, 1 / n_taps))
    for row in envelopes:
        _filter_in_place(row, mean, n_taps)
    return np.sqrt(envelopes, out=envelopes)


def iter_band_envelopes(
    sound: FloatArray, bands: Sequence[tuple[float, float]], **options: Any
) -> Iterator[FloatArray]:
    """Yield the rows of :func:`band_envelopes`, one at a time for a long sound."""
    if sound.size <= _SAMPLES_AT_ONCE:
        yield from band_envelopes(sound, bands, **options)
    else:
        yield from (band_envelopes(sound, [band], **options)[0] for band in bands)


def _with_margins(sound: FloatArray, start: int, stop: int) -> FloatArray:
    """Cut a stretch and its margins. Past its ends the sound is mirrored, then 0."""
    # Twice the margin, so that a short last stretch has enough to mirror.
    first = max(start - 2 * _MARGIN, 0)
    piece = sound[first : stop + _MARGIN]
    piece = np.pad(piece, _MARGIN, mode="reflect", reflect_type="odd")[start - first :]
    size = stop - start + 2 * _MARGIN
    return np.pad(piece[:size], (0, max(size - piece.size, 0)))


def _filter_in_place(
    x: FloatArray, apply: Callable[[FloatArray], FloatArray], reach: int
) -> None:
    """Apply a filter that looks ``reach`` samples each way, with no copy of all x."""
    before = x[:0]
    for first in range(0, x.size, _SAMPLES_AT_ONCE):
        block = x[first : first + _SAMPLES_AT_ONCE]
        piece = np.concatenate([before, x[first : first + block.size + reach]])
        filtered = apply(piece)[before.size :]
        before = block[-reach:].copy()
        block[:] = filtered[: block.size]


def background(
    envelope: FloatArray, window_length: float = 0.1, percentile: float = 50
) -> FloatArray:
    """Return an envelope's running percentile, at every ``BACKGROUND_STEP``-th sample.

    It is never 0, so that digital silence can be divided by.
    """
    first = np.arange(0, envelope.size, BACKGROUND_STEP)
    coarse = np.add.reduceat(envelope, first) / np.diff(first, append=envelope.size)
    window = int(window_length * ENVELOPE_RATE / BACKGROUND_STEP) | 1
    running = running_percentile(coarse, window, percentile)
    return np.maximum(running, 1e-5 * coarse.max() + 1e-30)


def contrast(envelope: FloatArray, base: FloatArray) -> FloatArray:
    """Divide an envelope by its :func:`background`."""
    ratio = np.repeat(base, BACKGROUND_STEP)[: envelope.size]
    return np.divide(envelope, ratio, out=ratio)
