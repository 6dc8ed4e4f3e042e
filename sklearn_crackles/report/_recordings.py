"""The tables with a row for each recording, and for each of their crackles."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from .._core._chains import run_to_last_step
from .._core._clear import shrunk
from .._core._input import mark_state
from ..detection._measures import ANY_MEASURE, MEASURES, Findings
from ..quality import FLAGS, assess
from ..recording import Recording

#: The columns of a study table that say whose recording it is.
DETAILS = ("patient", "label", "site", "visit", "channel")
# Programs rely on the places of these. Later columns follow them.
_FIRST_COLUMNS = [
    "file",
    "duration",
    "sample_rate",
    "n_crackles",
    "n_breaths",
    *(name for name in MEASURES if not name.startswith("n_")),
    *FLAGS[:4],
    "expected_crackles_per_breath",
    "expected_crackles_per_second",
    "breathing_rate",
    *FLAGS[4:6],
]
_REPAIRS = ("hum_removed", "dropouts_mended")


class Analysis(NamedTuple):
    """What a counter makes of one recording."""

    recording: Recording
    #: After the artefact step, if there is one, with only the user's own marks.
    cleaned: Recording
    #: The sound that the detector was given.
    heard: Recording
    found: Findings
    row: dict[str, Any]


def analyse(counter: Pipeline, recording: Recording) -> Analysis:
    """Run the steps of ``make_counter`` once, and take every measure and flag."""
    cleaned = recording
    if is_cleaned := "artefacts" in counter.named_steps:
        (cleaned,), counter = counter[0].transform([recording]), counter[1:]
    detector, (heard,) = run_to_last_step(counter, [cleaned], "detect")
    found, quality = detector._findings(heard), assess(recording)
    row = {
        "duration": recording.duration,
        "sample_rate": recording.sample_rate,
        **{name: measure(found) for name, measure in ANY_MEASURE.items()},
        **{flag: quality[flag] for flag in FLAGS},
        "usable_share": found.clear_duration / found.duration,
        **{name: is_cleaned and quality[name] for name in _REPAIRS},
        "mark_state": mark_state(recording),
    }
    own: dict = {"crackles": None if found.edits.crackles is None else found.added}
    if found.edits.breaths is None:
        own.update(cycles=None, inspiration_end=None)
    return Analysis(recording, replace(shrunk(cleaned), **own), heard, found, row)


def recording_table(
    rows: Sequence[Mapping[str, Any]], cells: Sequence[Mapping[str, Any]]
) -> pd.DataFrame:
    """Join each recording's measures with the cells of its row in a study table.

    ``cells`` holds at least ``file``. A heading that a measure has too gets "(table)".
    """
    measured = pd.DataFrame(list(rows), dtype=object)
    given = pd.DataFrame(list(cells), dtype=object)
    taken = {*measured, *given}
    for name in [name for name in given if name in measured]:
        heading = name
        while heading in taken:
            heading += " (table)"
        given = given.rename(columns={name: heading})
    table = pd.concat([measured, given], axis=1)
    first = _FIRST_COLUMNS + [name for name in given if name in DETAILS]
    return table[first + [name for name in table if name not in first]]


def table_of_crackles(
    table: pd.DataFrame, parts: Sequence[Mapping[str, np.ndarray]]
) -> pd.DataFrame:
    """Stack the ``crackle_rows`` of a table's recordings, and say whose each is."""
    rows = np.repeat(table.index, [part["onset"].size for part in parts])
    columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    for key in ("onset", "offset"):  # Six digits are too few late in a recording.
        columns[key] = np.char.mod("%.6f", columns[key])
    owners = table.loc[rows, ["file", *(name for name in table if name in DETAILS)]]
    return owners.assign(**columns).reset_index(names="recording")
