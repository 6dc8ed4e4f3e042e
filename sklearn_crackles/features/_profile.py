"""The crackle profile: how many crackles there are, when they come, and their shape."""

import numpy as np

from .._typing import FloatArray
from ..detection._measures import ANY_MEASURE, Findings, summary
from ..recording import Recording
from ._table import crackle_rows

_MEDIANS = ("pitch", "amplitude", "zero_crossings", "t2_t1", "a2_a1", "a3_a1")
PROFILE_NAMES = [
    "crackles_per_breath",
    "crackles_per_second",
    "early_inspiratory_share",
    "middle_inspiratory_share",
    "late_inspiratory_share",
    "expiratory_share",
    "crackling_start",
    "crackling_end",
    "median_spacing",
    "repeatability",
    "breathing_rate",
    "fine_share",
    "positive_share",
    "pitch_spread",
    *(f"median_{name}" for name in _MEDIANS),
]

# Breaths are compared by their counts in this many equal parts.
_N_PARTS = 12


def crackle_profile(found: Findings, recording: Recording) -> list[float]:
    """Return the features in the order of ``PROFILE_NAMES``; NaN where undefined."""
    rows = crackle_rows(found, recording)
    same_breath = np.diff(rows["breath"]) == 0
    own = {
        **_timing(rows),
        "median_spacing": summary(np.median, np.diff(rows["onset"])[same_breath]),
        "repeatability": _repeatability(found),
        "positive_share": summary(lambda sign: np.mean(sign > 0), rows["polarity"]),
        "pitch_spread": summary(_relative_spread, rows["pitch"]),
        **{f"median_{name}": summary(np.median, rows[name]) for name in _MEDIANS},
    }
    return [
        own[name] if name in own else ANY_MEASURE[name](found) for name in PROFILE_NAMES
    ]


def _timing(rows: dict[str, np.ndarray]) -> dict[str, float]:
    """Describe where in the breath the crackles of known phase fall."""
    n_placed = np.count_nonzero(~np.isnan(rows["position"])) or np.nan
    inspiratory = rows["phase"] == "inspiration"
    position, breath = rows["position"][inspiratory], rows["breath"][inspiratory]
    early, middle, late = np.histogram(position, 3, (0, 1))[0] / n_placed
    is_first = np.diff(breath, prepend=-1) != 0
    is_last = np.diff(breath, append=-1) != 0
    return {
        "early_inspiratory_share": early,
        "middle_inspiratory_share": middle,
        "late_inspiratory_share": late,
        "expiratory_share": np.sum(rows["phase"] == "expiration") / n_placed,
        "crackling_start": summary(np.median, position[is_first]),
        "crackling_end": summary(np.median, position[is_last]),
    }


def _repeatability(found: Findings) -> float:
    """Correlate each breath's pattern with the next one's: 0 by chance, 1 if equal."""
    breaths = found.clear_breaths
    edges = np.linspace(breaths.start, breaths.end, _N_PARTS + 1, axis=1)
    counts = np.diff(np.searchsorted(found.crackles.onset, edges))
    pattern = counts - counts.mean(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):  # A breath without crackles has no pattern.
        pattern /= np.linalg.norm(pattern, axis=1, keepdims=True)
    return summary(np.mean, (pattern[1:] * pattern[:-1]).sum(axis=1))


def _relative_spread(values: FloatArray) -> float:
    low, median, high = np.percentile(values, [25, 50, 75])
    return float((high - low) / median)
