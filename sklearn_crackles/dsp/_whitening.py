"""Flattening a sound's usual spectrum and its slow changes of level."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from .._typing import FloatArray
from ._background import Background
from ._envelopes import ANALYSIS_RATE

# In hertz. Below this band lie heart sounds, and many stethoscopes stop above it.
_LOW, _HIGH = 150, 700
# The share of the spectrum's range in decibels that is removed. What is left favours
# the low tones, where the coarse crackles of adults lie.
_STRENGTH = 0.8
_FRAME, _N_TAPS = 128, 65
_MOST_FRAMES = 600
# No band is raised by more than the inverse of this, against the loudest.
_FAINTEST = 1e-4


def whiten(sounds: list[FloatArray]) -> list[FloatArray]:
    """Bring the first sound, at ``ANALYSIS_RATE``, to a flat spectrum and level.

    Any others, such as its crackle part, go through the same filter and gain.
    """
    if sounds[0].size < _FRAME or np.ptp(sounds[0]) == 0:
        return [np.zeros(x.size) for x in sounds]
    taps = _minimum_phase(_flattening_filter(sounds[0]))
    white = [
        np.convolve(np.pad(x, (taps.size - 1, 0), "reflect"), taps, "valid")
        for x in sounds
    ]
    background = Background.of(white[0], ANALYSIS_RATE, None)
    level = np.sqrt(background.along(white[0].size, ANALYSIS_RATE))
    return [x / level for x in white]


def _flattening_filter(sound: FloatArray) -> FloatArray:
    """Invert the median spectrum, which neither crackles nor knocks can shape."""
    hop = max(_FRAME // 2, sound.size // _MOST_FRAMES)
    frames = sliding_window_view(sound, _FRAME)[::hop]
    spectrum = np.median(np.abs(fft.rfft(frames * np.hanning(_FRAME))), axis=0)
    spectrum = spectrum / (spectrum.max() or 1) + _FAINTEST
    frequency = fft.rfftfreq(_FRAME, 1 / ANALYSIS_RATE)
    low, high = (frequency / _LOW) ** 4, (frequency / _HIGH) ** 4
    band = np.sqrt(low / (1 + low) / (1 + high))
    band[-1] = 0
    gain = band / spectrum**_STRENGTH
    return signal.firwin2(_N_TAPS, frequency, gain, fs=ANALYSIS_RATE)


def _minimum_phase(taps: FloatArray) -> FloatArray:
    """Keep the gains, but ring only after a crackle, so that its onset stays sharp."""
    size = 4 * _FRAME
    gain = np.abs(fft.rfft(taps, size))
    cepstrum = fft.irfft(np.log(gain + 1e-3 * gain.max()))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return fft.irfft(np.exp(fft.rfft(cepstrum)))[: taps.size]
