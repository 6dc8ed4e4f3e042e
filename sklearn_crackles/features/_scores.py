"""What the scorers of ``AdaptiveDetector`` make of a whole sound."""

import numpy as np
from scipy.special import expit

from .._typing import FloatArray
from ..detection._network import Ensemble, score_candidates, shipped_ensemble
from ..detection._scorer import SHIPPED, Scorer
from ..dsp._envelopes import ANALYSIS_RATE
from ._analysis import Analysis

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
