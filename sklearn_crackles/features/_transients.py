"""Features of short sounds that stand out from their surroundings, as crackles do."""

from itertools import product

import numpy as np
from scipy.signal import find_peaks

from .._typing import FloatArray
from ..detection._candidates import (
    CUE_LIMITS,
    MIN_CONTRAST,
    MIN_SEPARATION,
)
from ..dsp._envelopes import (
    ENVELOPE_RATE,
    background,
    band_envelopes,
    contrast,
    level_free_whitener,
)
from ._analysis import Analysis

# In hertz; the last is the band in which crackles are looked for.
_BANDS = [
    (50, 130),
    (100, 250),
    (200, 450),
    (350, 700),
    (550, 1000),
    (1000, 1800),
    (100, 900),
]
_STATISTICS = [
    "rate2",
    "rate3",
    "rate5",
    "q90",
    "q99",
    "kurtosis",
    "third_peak",
    "top_peaks",
]
_N_TOP = 8
# The cues of a peak in plain noise, to which a sound with few peaks is drawn.
_NOISE_CUES = np.log([2.5, 1.5, 2, 1.2, 0.5, 1, 0.3, 0.5, 0.5, 2])
_NOISE_WEIGHT = 0.1

TRANSIENT_NAMES = [
    *(
        f"transient_{low}_{high}_{name}"
        for (low, high), name in product(_BANDS, _STATISTICS)
    ),
    *(f"transient_cue_{name}" for name in CUE_LIMITS),
    "transient_time",
    "transient_breath_time",
    "transient_breath_level",
]


def transient_features(analysis: Analysis) -> FloatArray:
    """Return the features in the order of ``TRANSIENT_NAMES``.

    They use the candidates of ``AdaptiveDetector`` but not its learned weights.
    """
    sound = analysis.lung_band
    envelopes = band_envelopes(sound, _BANDS, whitener=level_free_whitener(sound))
    contrasts = [contrast(envelope, background(envelope)) for envelope in envelopes]
    return np.concatenate(
        [
            *map(_band_statistics, contrasts),
            _mean_cues(analysis.candidates.cues),
            _timing(envelopes[-1]),
        ]
    )


def _band_statistics(ratio: FloatArray) -> FloatArray:
    """Describe one band's contrast. All are logarithms, to suit a linear model."""
    peaks, _ = find_peaks(ratio, height=1.5, distance=MIN_SEPARATION * ENVELOPE_RATE)
    top = np.sort(np.append(ratio[peaks], np.ones(_N_TOP)))[::-1][:_N_TOP]
    duration = ratio.size / ENVELOPE_RATE
    rates = [np.count_nonzero(ratio[peaks] > level) / duration for level in (2, 3, 5)]
    kurtosis = np.mean(ratio**4) / (np.mean(ratio**2) ** 2 + 1e-9)
    spread = np.append(np.quantile(ratio, [0.9, 0.99]), kurtosis)
    return np.r_[
        np.log1p(rates), np.log(spread + 1e-3), np.log(top[2]), np.log(top).mean()
    ]


def _mean_cues(cues: FloatArray) -> FloatArray:
    """Average the candidates' cues, giving the clearest most weight."""
    weight = np.maximum(cues[:, 0] - np.log(MIN_CONTRAST), 0) ** 2
    return np.average(
        np.vstack([cues, _NOISE_CUES]), axis=0, weights=np.append(weight, _NOISE_WEIGHT)
    )


def _timing(envelope: FloatArray) -> list[float]:
    """Say when the transients and the breath sound come, and whether together."""
    base = background(envelope)
    excess = np.maximum(contrast(envelope, base) - 2, 0) + 1e-3
    time = np.linspace(0, 1, envelope.size)
    power = np.interp(time, np.linspace(0, 1, base.size), base) ** 2
    return [
        np.average(time, weights=excess),
        np.average(time, weights=power),
        np.log(np.average(power, weights=excess) / power.mean()),
    ]
