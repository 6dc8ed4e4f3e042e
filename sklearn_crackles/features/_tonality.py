"""Features of sustained tones, as wheezes are."""

from itertools import pairwise, product

import numpy as np
from scipy import ndimage, signal

from .._typing import FloatArray
from ..dsp._envelopes import ANALYSIS_RATE
from ._analysis import Analysis

_BANDS = list(pairwise([80, 200, 400, 800, 1600]))
_QUANTILES = {"median": 0.5, "q90": 0.9, "max": 1.0}
_FRAME, _HOP = 320, 80  # 80 and 20 ms
# Bins of 12.5 Hz that a tone is compared with, and frames for which it must last.
_NEIGHBOURS, _SUSTAIN = 15, 5

TONALITY_NAMES = [
    f"tonality_{low}_{high}_{name}" for (low, high), name in product(_BANDS, _QUANTILES)
]


def tonality_features(analysis: Analysis) -> FloatArray:
    """Measure how far each band's clearest spectral line rises, in log power."""
    sound = analysis.lung_band
    sound = np.pad(sound, (0, max(_FRAME + 2 * _HOP - sound.size, 0)))
    frequency, _, power = signal.spectrogram(
        sound, ANALYSIS_RATE, "hann", _FRAME, _FRAME - _HOP
    )
    level = ndimage.uniform_filter1d(np.log(power + 1e-14), 3, axis=1)
    level -= ndimage.median_filter(level, (_NEIGHBOURS, 1))
    lines = [
        level[(low <= frequency) & (frequency < high)].max(axis=0)
        for low, high in _BANDS
    ]
    sustained = ndimage.uniform_filter1d(lines, _SUSTAIN, axis=1)
    return np.quantile(sustained, list(_QUANTILES.values()), axis=1).T.ravel()
