"""Mel-frequency cepstral coefficients with settings for lung sound."""

import numpy as np

from .._typing import FloatArray
from ..dsp._jit import ensure_cache_folder
from ._analysis import Analysis

N_MELS = 24
_RATE = 4000
_BAND = (50, 1800)
_FRAME = 0.064
_HOP = 0.016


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


def mfcc_names(n_mfcc: int) -> list[str]:
    """Name the columns of :func:`mfcc_statistics`."""
    return [f"mfcc{k:02d}_{name}" for name in ("mean", "std") for k in range(n_mfcc)]


def mfcc_statistics(analysis: Analysis) -> FloatArray:
    """Return each coefficient's mean over time, then its standard deviation."""
    frames = mfcc_frames(analysis.at_rate(_RATE), _RATE, analysis.n_mfcc)
    return np.concatenate([frames.mean(axis=1), frames.std(axis=1)])
