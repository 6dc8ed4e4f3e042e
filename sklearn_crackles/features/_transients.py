"""Features of what stands out from the breath: transients, crackles and tones."""

from itertools import pairwise, product

import numpy as np
from scipy import ndimage, signal
from scipy.signal import find_peaks
from scipy.special import expit

from .._typing import FloatArray
from ..detection._learned._candidates import (
    CUE_LIMITS,
    MIN_CONTRAST,
    MIN_SEPARATION,
    SHIPPED,
    Scorer,
)
from ..detection._learned._network import Ensemble, score_candidates, shipped_ensemble
from ..dsp._envelopes import (
    ANALYSIS_RATE,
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

_SUMMARIES = (
    "rate_strict",
    "rate",
    "rate_lenient",
    "top1",
    "top3",
    "top8",
    "densest",
    "total",
)
SCORE_NAMES = [f"score_{name}" for name in _SUMMARIES]
NETWORK_NAMES = [f"network_{name}" for name in _SUMMARIES]

# The log odds that stand in for candidates that a sound does not have.
_NO_CANDIDATE = -8.0
_DENSE_RADIUS = 0.25

_TONE_BANDS = list(pairwise([80, 200, 400, 800, 1600]))
_QUANTILES = {"median": 0.5, "q90": 0.9, "max": 1.0}
_FRAME, _HOP = 320, 80  # 80 and 20 ms
# Bins of 12.5 Hz that a tone is compared with, and frames for which it must last.
_NEIGHBOURS, _SUSTAIN = 15, 5

TONALITY_NAMES = [
    f"tonality_{low}_{high}_{name}"
    for (low, high), name in product(_TONE_BANDS, _QUANTILES)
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


def score_features(analysis: Analysis, scorer: Scorer = SHIPPED) -> FloatArray:
    """Return the linear scorer's features, in the order of ``SCORE_NAMES``."""
    time, cues = analysis.candidates
    return _summarise(time, scorer.log_odds(cues), analysis)


def network_features(
    analysis: Analysis, ensemble: Ensemble | None = None
) -> FloatArray:
    """Return the networks' features, in the order of ``NETWORK_NAMES``."""
    sound = analysis.at_rate(ANALYSIS_RATE)
    time, log_odds = score_candidates(sound, ensemble or shipped_ensemble())
    return _summarise(time, log_odds, analysis)


def _summarise(
    time: FloatArray, log_odds: FloatArray, analysis: Analysis
) -> FloatArray:
    duration = analysis.samples.size / analysis.sample_rate
    rates = [expit(log_odds + shift).sum() / duration for shift in (-2, 0, 2)]
    ranked = np.sort(np.append(log_odds, np.full(8, _NO_CANDIDATE)))[::-1]
    total = np.append(0, np.cumsum(expit(log_odds)))
    first, stop = np.searchsorted(time, [time - _DENSE_RADIUS, time + _DENSE_RADIUS])
    counts = [np.max(total[stop] - total[first], initial=0), total[-1]]
    return np.r_[
        np.log1p(rates), [ranked[:n].mean() for n in (1, 3, 8)], np.log1p(counts)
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
        for low, high in _TONE_BANDS
    ]
    sustained = ndimage.uniform_filter1d(lines, _SUSTAIN, axis=1)
    return np.quantile(sustained, list(_QUANTILES.values()), axis=1).T.ravel()
