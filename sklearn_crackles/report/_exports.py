"""The files of one analysed recording: its labels, its picture and its two parts."""

from pathlib import Path

from sklearn.pipeline import make_pipeline

from ..events import joined
from ..io._marks._record import EDITED, Record, digest_of_cycles, digest_of_spans
from ..io._marks._write import is_protected, track_text
from ..io._output import atomic_file, write_text
from ..plotting import DetectionDisplay
from ..preprocessing import LungSoundFilter
from ..recording import Recording
from ..separation import IEMFDSeparator
from ._recordings import Analysis


def write_track(path: Path, analysis: Analysis) -> bool:
    """Write the labels, with corrections as such; False if edits are in the way."""
    own, cleaned, found = analysis.recording, analysis.cleaned, analysis.found
    edits, breaths = own._edits, found.listed_breaths
    crackles, proposed = edits.crackles, None
    if not edits.is_hand_made:
        crackles = joined(found.proposed, edits.added)
        proposed = joined(found.proposed, edits.deleted)
    record = Record(
        cycles=digest_of_cycles(breaths) if edits.breaths is None else EDITED,
        artefacts=None if own.artefacts is None else EDITED,
        crackles=proposed,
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
