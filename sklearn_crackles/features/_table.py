"""A row for each crackle: where it falls in the breath, and what it looks like."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core._chains import run_to_last_step
from .._typing import FloatArray, Signals
from ..detection import AdaptiveDetector, BaseDetector
from ..detection._base import measuring_sound
from ..detection._measures import Findings
from ..dsp._deflections import measure_deflections
from ..dsp._envelopes import ANALYSIS_RATE
from ..events import BreathCycles
from ..recording import Recording

if TYPE_CHECKING:
    import pandas as pd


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
