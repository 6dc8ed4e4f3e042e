"""Who marked what in each recording, and how much of it was left out."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu

from .._core import Batch, check_recordings
from .._core._clear import clear_duration
from .._core._input import mark_state
from .._notices import collect
from ..artefacts import ArtefactDetector
from ..recording import Recording
from ._participants import compare_shares

UNEDITED, CORRECTED = "with an unedited label file", "corrected by hand"
HAND_MADE, SPOILED = "with crackles marked by hand", "with artefacts"
LEFT_OUT = "seconds left out"


def survey(recording: Recording, steps: Sequence[Any]) -> dict[str, Any]:
    """Describe the marks of a recording, as a model with these steps meets them."""
    edits, cleaned = recording._edits, recording
    for step in steps:
        if isinstance(step, ArtefactDetector):
            with collect():  # Any warning was given when the sound was measured.
                (cleaned,) = step.transform([recording])
    return {
        "marks": mark_state(recording),
        "hand_made": edits.is_hand_made,
        "own_crackles": edits.crackles is not None,
        "own_breaths": edits.breaths is not None,
        "lacks_phases": edits.breaths is not None
        and np.isnan(edits.breaths.inspiration_end).all(),
        "own_artefacts": recording.artefacts is not None,
        "found_artefacts": recording.artefacts is None
        and cleaned.artefacts is not None,
        "duration": recording.duration,
        "left_out": recording.duration - clear_duration(cleaned),
    }


def survey_all(sounds: pd.Series, steps: Sequence[Any]) -> pd.DataFrame:
    """Describe the marks of each recording in a column of sounds."""
    rate = next(filter(None, (step.sample_rate for step in steps)), None)
    items = check_recordings(sounds.tolist(), rate)
    rows = Batch(items).map(partial(survey, steps=steps))
    return pd.DataFrame(rows, sounds.index)


def marks_table(
    surveyed: pd.DataFrame, patient: pd.Series, is_case: pd.Series
) -> pd.DataFrame:
    """Count each group's recordings with marks or artefacts, and the time left out.

    Each difference is tested with the patient as the unit.
    """
    marks, left_out = surveyed["marks"], surveyed["left_out"].round(6)
    kinds = {
        UNEDITED: marks == "unedited",
        CORRECTED: marks == "corrected",
        HAND_MADE: marks == "hand-made",
        SPOILED: left_out > 0,
        LEFT_OUT: left_out,
    }
    rows = []
    for kind, part in kinds.items():
        if not part.any():
            continue
        whole = surveyed["duration"] if kind == LEFT_OUT else 1
        totals = pd.DataFrame({"part": part, "whole": whole}, dtype=float)
        totals = totals.groupby(patient).sum().reindex(is_case.index)
        groups = totals[is_case], totals[~is_case]
        shares = [(own["part"] / own["whole"]).to_numpy() for own in groups]
        if kind == LEFT_OUT:
            p_value = mannwhitneyu(*shares).pvalue
        else:
            p_value = compare_shares(*(np.c_[own, 1 - own] for own in shares))
        rows.append((kind, *groups[0].sum(), *groups[1].sum(), p_value))
    columns = ["recordings", "cases", "cases_total", "controls", "controls_total"]
    return pd.DataFrame(rows, columns=[*columns, "p_value"])
