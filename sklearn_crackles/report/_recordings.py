"""What ``analyze`` makes of each recording: its rows, labels, picture and parts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline

from .._core._chains import run_to_last_step
from .._core._clear import shrunk
from .._core._input import mark_state
from ..detection._measures import ANY_MEASURE, MEASURES, Findings
from ..events import joined
from ..io._marks._record import (
    EDITED,
    Record,
    digest_of_cycles,
    digest_of_spans,
    signature_of,
)
from ..io._marks._write import is_protected, track_text
from ..io._output import atomic_file, write_text
from ..plotting import DetectionDisplay
from ..preprocessing import LungSoundFilter
from ..quality import FLAGS, assess
from ..recording import Recording
from ..separation import IEMFDSeparator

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
        **{flag: quality[flag] for flag in FLAGS[:6]},
        "usable_share": found.clear_duration / found.duration,
        **{name: is_cleaned and quality[name] for name in _REPAIRS},
        "mark_state": mark_state(recording),
        **{name: quality[name] for name in ("breath_to_noise", *FLAGS[6:])},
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


def write_track(path: Path, analysis: Analysis, channel: int | None) -> bool:
    """Write the labels, with corrections as such; False if edits are in the way."""
    own, cleaned, found = analysis.recording, analysis.cleaned, analysis.found
    edits, breaths = own._edits, found.listed_breaths
    crackles, proposed = edits.crackles, None
    if not edits.is_hand_made:
        crackles = joined(found.proposed, edits.added)
        crackles = crackles._noting(_crackle_free=edits.crackle_free)
        proposed = joined(found.proposed, edits.deleted)
    record = Record(
        cycles=digest_of_cycles(breaths) if edits.breaths is None else EDITED,
        artefacts=None if own.artefacts is None else EDITED,
        crackles=proposed,
        signature=signature_of(own),
        channel=channel,
    )
    if own.artefacts is None and cleaned.artefacts is not None:
        record = record._replace(artefacts=digest_of_spans(cleaned.artefacts))
    spans, kinds = cleaned.artefacts, cleaned.artefact_kinds
    text = track_text(crackles, breaths, spans, kinds, record)
    if is_protected(path, text):
        return False
    write_text(path, text)
    return True


def write_plot(path: Path, analysis: Analysis) -> None:
    """Draw the sound with what was counted and what was left out."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(12, 5), layout="constrained")
    found = analysis.found
    DetectionDisplay(
        analysis.cleaned, crackles=found.crackles, cycles=found.clear_breaths
    ).plot(figure.subplots(2, sharex=True))
    with atomic_file(path) as file:
        figure.savefig(file, format="png", dpi=120)


def write_parts(crackle_path: Path, breath_path: Path, recording: Recording) -> None:
    """Write the crackle part and all the rest, which add up to the recording."""
    import soundfile

    separator = make_pipeline(LungSoundFilter(), IEMFDSeparator())
    crackles = separator.transform([recording])[0].samples
    for path, part in [
        (crackle_path, crackles),
        (breath_path, recording.samples - crackles),
    ]:
        with atomic_file(path) as file:
            soundfile.write(
                file, part, int(recording.sample_rate), "FLOAT", format="WAV"
            )
