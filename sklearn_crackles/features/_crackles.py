"""Describing detected crackles: a row for each, and a profile of the recording."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._chains import run_to_last_step
from .._typing import FloatArray, Signals
from ..detection import AdaptiveDetector, BaseDetector
from ..detection._base import measuring_sound
from ..detection._measures import ANY_MEASURE, Findings, summary
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._shape import measure_deflections
from ..events import BreathCycles, CrackleEvents
from ..recording import Recording

if TYPE_CHECKING:
    import pandas as pd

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


def crackle_table(X: Signals, detector: Any = None) -> "pd.DataFrame":
    """Make a table with a row for each crackle of each recording.

    Marks and corrections act as in a detector's ``transform``, and artefacts are left
    out. The waveform measures are after Flietstra et al. (Pulmonary Medicine 2011,
    590506, Table 1). A crackle's deflections, or half-periods, have the widths T1,
    T2, ... and the heights A1, A2, ..., counted from its start.

    Parameters
    ----------
    X : sequence of Recording, path or 1-D array, or 2-D array-like
        The sounds, of any lengths and rates.
    detector : detector or Pipeline, default=None
        Finds the crackles and breaths that are not marked; a Pipeline must end in a
        detector. None means ``AdaptiveDetector()``.

    Returns
    -------
    DataFrame
        In order of recording and time. A value that cannot be known is missing.

        - ``recording`` and ``name``: the sound's row in ``X``, from 0, and its name.
        - ``onset`` and ``offset``: in seconds.
        - ``breath``: the number of its full breath, from 0.
        - ``phase`` and ``position``: ``"inspiration"`` or ``"expiration"``, and how far
          into it the crackle starts, from 0 to 1. Marked breaths need
          ``inspiration_end`` for these.
        - ``kind``, ``score``, ``idw``, ``two_cycle_duration`` and ``ldw``: as in
          :class:`CrackleEvents`.
        - ``pitch``: 2 / (T1 + T2 + T3 + T4), in hertz.
        - ``polarity``: +1 if the highest peak points up, and -1 if down.
        - ``amplitude``: that peak over the RMS of the breath sound within 50 ms.
        - ``zero_crossings``: how often it crosses zero before its deflections fall to
          a fifth of that peak, or to twice that RMS.
        - ``t2_t1``, ``a2_a1`` and ``a3_a1``: T2 / T1, A2 / A1 and A3 / A1.

    Examples
    --------
    >>> from sklearn_crackles import crackle_table
    >>> from sklearn_crackles.datasets import make_ipf_cohort
    >>> table = crackle_table(make_ipf_cohort(2, n_sites=1, random_state=0).data)
    >>> table["phase"].mode().item()
    'inspiration'
    """
    import pandas as pd

    is_given = detector is not None
    detector, X = run_to_last_step(
        detector if is_given else AdaptiveDetector(), X, "detect"
    )
    if not isinstance(detector, BaseDetector):
        raise TypeError(f"detector must be a detector of crackles; got {detector!r}.")
    parts = detector._map(partial(_named_rows, detector, is_given), X)
    columns = {
        name: np.concatenate([part[name] for part in parts]) for name in parts[0]
    }
    rows = np.repeat(np.arange(len(parts)), [part["onset"].size for part in parts])
    return pd.DataFrame({"recording": rows, **columns}).astype({"breath": "Int64"})


def _named_rows(
    detector: BaseDetector, is_given: bool, recording: Recording
) -> dict[str, np.ndarray]:
    recording = recording if is_given else as_chosen(recording)
    rows = crackle_rows(detector._findings(recording), recording)
    return {"name": np.full(rows["onset"].size, recording.name, dtype=object), **rows}


def as_chosen(recording: Recording) -> Recording:
    """Let the result of a detector's ``detect`` count as it is.

    This is for whoever describes crackles without having been given a detector.
    """
    marks = recording.crackles
    if marks is None or marks.marked_kind is not None:  # Label files give the kinds.
        return recording
    return replace(recording, crackles=marks._correcting(None))


def are_detected(marks: CrackleEvents | None) -> bool:
    """Tell a detector's crackles, which have shapes, from onsets or a label file's."""
    if marks is None or marks.marked_kind is not None:
        return False
    return not np.isnan(marks.two_cycle_duration).all()


def crackle_rows(found: Findings, recording: Recording) -> dict[str, np.ndarray]:
    """Return the columns of :func:`crackle_table` for one recording, from ``onset``."""
    crackles = found.crackles
    width = crackles.two_cycle_duration
    deflections = measure_deflections(
        measuring_sound(recording) if len(crackles) else np.empty(0),
        ANALYSIS_RATE,
        crackles.deflection_start,
        crackles.idw,
        width,
    )
    return {
        "onset": crackles.onset,
        "offset": crackles.offset,
        **_place(crackles.onset, found.clear_breaths),
        "kind": crackles.kind,
        "score": crackles.score,
        "idw": crackles.idw,
        "two_cycle_duration": width,
        "ldw": crackles.ldw,
        "pitch": 2 / np.where(width > 0, width, np.nan),
        **deflections._asdict(),
    }


def _place(onset: FloatArray, cycles: BreathCycles) -> dict[str, np.ndarray]:
    """Give each time its breath, phase and position; of two breaths, the later."""
    breath, position = np.full((2, onset.size), np.nan)
    phase = np.full(onset.size, None, dtype=object)
    bounds = zip(cycles.start, cycles.inspiration_end, cycles.end, strict=True)
    for number, (start, turn, end) in enumerate(bounds):
        own = slice(*np.searchsorted(onset, [start, end]))
        breath[own], phase[own], position[own] = number, None, np.nan
        if np.isnan(turn):
            continue
        for name, low, high in ("inspiration", start, turn), ("expiration", turn, end):
            own = slice(*np.searchsorted(onset, [low, high]))
            phase[own], position[own] = name, (onset[own] - low) / (high - low)
    return {"breath": breath, "phase": phase, "position": position}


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
