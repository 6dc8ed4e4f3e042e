"""Mel-frequency cepstral coefficients with settings for lung sound."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from .._typing import FloatArray
from ..dsp._jit import ensure_cache_folder
from ._analysis import Analysis

N_MELS = 24
_RATE = 4000
_BAND = (50, 1800)
_FRAME = 0.064
_HOP = 0.016
# Against the background, the band is the whitening's and frames are as short as a fine
# crackle. Longer ones resolve the crackles' pitch, which differs between populations.
_WHITE_BAND = (150, 700)
_SHORT_FRAME = 0.004
SHORT_FRAME_RATE = 500


def mfcc_frames(sound: FloatArray, sample_rate: int, n_mfcc: int) -> FloatArray:
    """Return the coefficients of each frame, of shape ``(n_mfcc, n_frames)``."""
    ensure_cache_folder()
    import librosa

    n_fft = round(_FRAME * sample_rate)
    return librosa.feature.mfcc(
        y=np.pad(sound, (0, max(n_fft - sound.size, 0))),
        sr=sample_rate,
        n_mfcc=n_mfcc,
        n_fft=n_fft,
        hop_length=round(_HOP * sample_rate),
        # Whole frames only: a padded edge would look like a click.
        center=False,
        n_mels=N_MELS,
        fmin=_BAND[0],
        fmax=_BAND[1],
        htk=True,
    )


def short_mel_frames(sound: FloatArray) -> FloatArray:
    """Return the power of whitened 4 kHz sound, of shape ``(n_frames, N_MELS)``.

    Each band is far narrower than a frame can resolve, so its centre stands for it.
    """
    size = round(_SHORT_FRAME * _RATE)
    # The HTK mel scale is the logarithm of the frequency plus 700 Hz.
    low, high = _WHITE_BAND
    centres = np.geomspace(low + 700, high + 700, N_MELS + 2)[1:-1] - 700
    phase = 2 * np.pi * np.outer(np.arange(size) / _RATE, centres)
    padded = np.pad(sound, (size // 2, size // 2 - 1), mode="reflect")
    frames = sliding_window_view(padded, size)[:: _RATE // SHORT_FRAME_RATE]
    frames = frames * signal.get_window("hann", size)
    return (frames @ np.cos(phase)) ** 2 + (frames @ np.sin(phase)) ** 2


def mfcc_names(n_mfcc: int) -> list[str]:
    """Name the columns of :func:`mfcc_statistics`."""
    return [f"mfcc{k:02d}_{name}" for name in ("mean", "std") for k in range(n_mfcc)]


def mfcc_statistics(analysis: Analysis) -> FloatArray:
    """Return each coefficient's mean over time, then its standard deviation."""
    frames = mfcc_frames(analysis.at_rate(_RATE), _RATE, analysis.n_mfcc)
    return np.concatenate([frames.mean(axis=1), frames.std(axis=1)])
