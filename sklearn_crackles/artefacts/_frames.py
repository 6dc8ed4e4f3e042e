"""What each 16 ms of a sound is like."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from .._typing import BoolArray, FloatArray
from ..dsp._envelopes import ANALYSIS_RATE

HOP = 64
FRAME_RATE = ANALYSIS_RATE / HOP
#: The bands. Heart sounds lie in the first two, and crackles in the others.
SWELL, LOW, MIDDLE, UPPER, HIGH, TOP = range(6)

# In bins of 31.25 Hz: the bands start at 31, 62, 156, 437, 812 and 1,187 Hz.
_EDGES = np.array([1, 2, 5, 14, 26, 38, 59])
# Frames of a median that outlasts a crackle or a heart sound.
_SUSTAINED = 7
# Bins of 15.6 Hz that hold a voice's harmonics, and its periods in samples.
_VOICE_BINS, _PERIODS = np.arange(4, 100), np.arange(12, 58)
# Decibels by which a line stands out of the spectrum; noise seldom does.
_LINE = 5
# As products, these take 300 Hz of neighbours from each bin, and give the cepstrum.
_LESS_NEIGHBOURS = np.eye(_VOICE_BINS.size, dtype=np.float32)
_LESS_NEIGHBOURS -= ndimage.uniform_filter1d(_LESS_NEIGHBOURS, 19)
_COMBS = np.cos(np.outer(_VOICE_BINS, _PERIODS) * np.pi / 128, dtype=np.float32) / 128


class Frames:
    """Measures with a row for each frame, of a sound at ``ANALYSIS_RATE``.

    Attributes
    ----------
    spectrum : ndarray
        The complex spectrum of 32 ms, with the low frequencies turned down.
    level : ndarray
        The decibels in each band, as a median over 0.1 s.
    attack : ndarray
        The decibels by which the level rises within 64 ms.
    spikiness : ndarray
        In decibels: about 2 for noise, less for a tone, and far more for crackles.
    """

    def __init__(self, sound: FloatArray) -> None:
        self._sound = _emphasised(sound)
        self.spectrum = _spectra(self._sound, 2 * HOP)
        self.level = _running_median(_band_levels(self.spectrum))
        padded = np.pad(self.level[:, MIDDLE:HIGH].mean(axis=1), 2, "edge")
        self.attack = padded[4:] - padded[:-4]
        self.spikiness = _spikiness(self._sound)

    def harmonics(self, is_normal: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Describe the spectral lines of each frame that the normal frames lack.

        Returns their number, and the depth of their comb in decibels.
        """
        power = _power(
            _spectra(self._sound, 4 * HOP)[:, _VOICE_BINS[0] : _VOICE_BINS[-1] + 1]
        )
        usual = quantile(power[np.flatnonzero(is_normal)[::3]], 0.5)
        lines = 10 * np.log10(np.maximum(power / usual, 1)) @ _LESS_NEIGHBOURS
        return _count_lines(lines), _voicing(lines)


def quantile(values: np.ndarray, share: float) -> np.ndarray:
    """Return the value at a share of each sorted column; NumPy's is far slower."""
    return np.sort(values, axis=0)[int(share * len(values))]


def _emphasised(sound: FloatArray) -> np.ndarray:
    """Differentiate, lest the rumble leak into bands that are 90 dB softer."""
    steps = np.diff(sound, prepend=sound[0])
    return (steps / (np.abs(steps).max() or 1)).astype(np.float32)


def _spectra(x: np.ndarray, size: int) -> np.ndarray:
    padded = np.pad(x, ((size - HOP) // 2, size), "reflect")
    frames = sliding_window_view(padded, size)[::HOP][: x.size // HOP]
    return fft.rfft(frames * np.hanning(size + 1)[:-1].astype(np.float32))


def _power(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.real**2 + spectrum.imag**2 + np.float32(1e-14)


def _band_levels(spectrum: np.ndarray) -> FloatArray:
    emphasis = 2 * np.sin(np.pi * np.arange(HOP + 1).clip(min=1) / (2 * HOP))
    is_in_band = np.digitize(np.arange(HOP + 1), _EDGES) == np.c_[1 : _EDGES.size]
    weights = (is_in_band / emphasis**2).astype(np.float32)
    return 10 * np.log10(_power(spectrum) @ weights.T)


def _running_median(level: FloatArray) -> FloatArray:
    size = _SUSTAINED
    padded = np.pad(level, [(size // 2, size // 2), (0, 0)], "symmetric")
    return np.sort(sliding_window_view(padded, size, axis=0))[..., size // 2]


def _voicing(lines: np.ndarray) -> FloatArray:
    """Return the cepstrum's highest peak that lasts for five frames.

    Two crackles make a comb too, but only while one frame holds both.
    """
    cepstrum = lines.clip(-6, 6) @ _COMBS
    near = np.maximum(np.maximum(cepstrum[:, :-2], cepstrum[:, 2:]), cepstrum[:, 1:-1])
    for lag in (1, 1, 2):
        near = np.minimum(near[lag:], near[:-lag])
    return np.pad(near.max(axis=1), 2)


def _count_lines(lines: np.ndarray) -> FloatArray:
    lines = (lines[:-2] + lines[1:-1] + lines[2:]) / 3
    own = lines[:, 1:-1]
    is_line = (own > _LINE) & (own >= lines[:, 2:]) & (own > lines[:, :-2])
    return ndimage.uniform_filter1d(np.pad(is_line.sum(axis=1, dtype=np.float64), 1), 5)


def _spikiness(x: np.ndarray) -> FloatArray:
    """Compare the mean and the geometric mean of the power of 2 ms, over 0.1 s."""
    blocks = x[: x.size // HOP * HOP].reshape(-1, HOP // 8, 8)
    power = np.einsum("ijk,ijk->ij", blocks, blocks) + 1e-14
    mean, log = (
        np.convolve(np.pad(values.mean(axis=1), 3, "edge"), np.ones(7) / 7, "valid")
        for values in (power, np.log10(power))
    )
    return 10 * (np.log10(mean) - log)
