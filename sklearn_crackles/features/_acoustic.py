"""The 19 acoustic features of Pal (2021), Table 19, after Sgalla (2017).

The table gives little more than names; docs/methods.md defines each.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import welch

from .._typing import FloatArray
from ..dsp._emd import first_imfs
from ..dsp._filters import butterworth
from ._analysis import Analysis
from ._mfcc import mfcc_frames

ACOUSTIC_NAMES = [
    "c3_ew_200_500",
    "c4_ew_75_200",
    "c4_ew_200_500",
    "sig_zerocross",
    "sig_mfcc02",
    "sig_75_200_zerocross",
    "sig_75_200_centroid",
    "sig_200_500_rms",
    "sig_200_500_lowenergy",
    "sig_200_500_lowenergy_asr",
    "sig_200_500_zerocross",
    "sig_200_500_std_meanframes",
    "sig_200_500_std_medianframes",
    "sig_500_1000_zerocross",
    "sig_500_1000_rolloff85",
    "sig_500_1000_centroid",
    "c3_mfcc02",
    "c4_zerocross",
    "c4_mfcc02",
]

# Table A2's crossings per sample match its bands at this rate.
_RATE = 8000
_FRAME = 400  # 50 ms
_SPECTRUM_SIZE = 2048


def acoustic_features(analysis: Analysis) -> list[float]:
    """Return the features in the order of ``ACOUSTIC_NAMES``."""
    sound = analysis.at_rate(_RATE)
    imfs = first_imfs(sound, 4)
    c3, c4 = (sum(imfs[:count], np.zeros(sound.size)) for count in (3, 4))
    low, middle, high = (
        butterworth(sound, _RATE, low=edges[0], high=edges[1])
        for edges in [(75, 200), (200, 500), (500, 1000)]
    )
    frames = sliding_window_view(middle, min(_FRAME, middle.size))[:: _FRAME // 2]
    loudness = np.sqrt(np.mean(frames**2, axis=1))
    return [
        _energy_weight(c3, 200, 500),
        _energy_weight(c4, 75, 200),
        _energy_weight(c4, 200, 500),
        _crossing_rate(sound),
        _second_mfcc(sound),
        _crossing_rate(low),
        _centroid(low),
        analysis.gain * np.sqrt(np.mean(middle**2)),
        np.mean(loudness < loudness.mean()),
        np.mean(loudness < loudness.mean() / 2),
        _crossing_rate(middle),
        analysis.gain * frames.std(axis=1).mean(),
        analysis.gain * np.median(frames.std(axis=1)),
        _crossing_rate(high),
        _rolloff(high, 0.85),
        _centroid(high),
        _second_mfcc(c3),
        _crossing_rate(c4),
        _second_mfcc(c4),
    ]


def _spectrum(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return frequencies and the share of the power at each; all 0 for silence."""
    frequency, power = welch(
        x, _RATE, nperseg=min(_SPECTRUM_SIZE, x.size), nfft=_SPECTRUM_SIZE
    )
    return frequency, power / (power.sum() or 1)


def _energy_weight(x: FloatArray, low: float, high: float) -> float:
    frequency, share = _spectrum(x)
    return share[(low <= frequency) & (frequency < high)].sum()


def _centroid(x: FloatArray) -> float:
    frequency, share = _spectrum(x)
    return np.sum(frequency * share)


def _rolloff(x: FloatArray, level: float) -> float:
    frequency, share = _spectrum(x)
    return frequency[np.argmax(np.cumsum(share) >= level)]


def _crossing_rate(x: FloatArray) -> float:
    return np.count_nonzero(np.diff(x[x != 0] > 0)) * _RATE / x.size


def _second_mfcc(x: FloatArray) -> float:
    return mfcc_frames(x, _RATE, 3)[2].mean()
