"""A sound file that has not been read yet, with its channel and its marks."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._edits import MarkOrigin, Unrecorded
from ..._notices import warn
from ..._typing import FloatArray, PathLike
from ...events import BreathCycles, CrackleEvents
from ...recording import Recording
from .._marks import read_label_files, warn_of_ignored
from .._marks._record import has_signature


@dataclass(frozen=True)
class MarkedPath:
    """A path that carries how to read it, so that a study need not be in memory."""

    path: str
    channel: int | None = None
    cycles: BreathCycles | None = field(default=None, compare=False, repr=False)
    marks_file: str = ""
    crackles: CrackleEvents | None = field(default=None, compare=False, repr=False)
    artefacts: FloatArray | None = field(default=None, compare=False, repr=False)
    crackle_marks_file: str = ""
    #: What to call the recording, if not by its path.
    name: str = ""
    artefact_kinds: np.ndarray | None = field(default=None, compare=False, repr=False)
    #: Whether the artefacts are just those that a detector proposed.
    artefacts_are_proposed: bool = field(default=False, compare=False, repr=False)

    def __fspath__(self) -> str:
        return self.path

    def __str__(self) -> str:
        return self.path


def as_marked(path: PathLike) -> MarkedPath:
    """Return any path as one that can carry marks."""
    return path if isinstance(path, MarkedPath) else MarkedPath(os.fspath(path))


def with_label_files(
    path: PathLike,
    marks: PathLike | None,
    crackle_marks: PathLike | None,
    phases: Sequence[str] | None = None,
    *,
    may_omit_crackles: bool = False,
) -> tuple[MarkedPath, list[str]]:
    """Give a path the marks of some files. Also return the columns that are missed."""
    sound = as_marked(path)
    found, ignored = read_label_files(
        marks, crackle_marks, phases, may_omit_crackles, sound.channel
    )
    files = {"marks_file": marks, "crackle_marks_file": crackle_marks}
    found.update((key, os.fspath(file)) for key, file in files.items() if file)
    return replace(sound, **found), ignored


def with_marks(
    path: PathLike, marks: PathLike | None, crackle_marks: PathLike | None, **given: Any
) -> MarkedPath:
    """Give a path the marks of ``read_recording``'s arguments, which beat the files."""
    if (channel := given.get("channel")) is not None:
        path = replace(as_marked(path), channel=channel)
    sound, ignored = with_label_files(path, marks, crackle_marks)
    for column in ignored:
        warn_of_ignored(path, column)
    given = {key: value for key, value in given.items() if value is not None}
    if (spans := given.get("artefacts")) is not None:
        given.update(
            artefacts=getattr(spans, "intervals", spans),
            artefact_kinds=getattr(spans, "kind", None),
            artefacts_are_proposed=False,
        )
    return replace(sound, **given)


def marked_recording(path: PathLike, samples: FloatArray, rate: float) -> Recording:
    """Join a file's samples with the marks that its path carries."""
    sound = as_marked(path)
    recording = Recording(samples, rate, name=sound.name or sound.path)
    files = (sound.marks_file, sound.cycles), (sound.crackle_marks_file, sound.crackles)
    for file, events in files:
        signature = getattr(events, "_signature", None)
        if signature and not has_signature(recording, signature):
            warn(
                f"no marks were used, because {file or 'their file'} was exported for "
                "another recording or channel, or before this one was cut or filtered.",
                about=recording.name,
            )
            return recording
    marks: dict[str, Any] = {"cycles": sound.cycles}
    if isinstance(cycles := sound.cycles, BreathCycles):
        marks["cycles"] = cycles.intervals
        if not np.isnan(cycles.inspiration_end).all():
            marks["inspiration_end"] = cycles.inspiration_end
    recording = replace(
        recording,
        crackles=sound.crackles,
        artefacts=sound.artefacts,
        artefact_kinds=sound.artefact_kinds,
        **marks,
    )
    proposals = [getattr(one, "_proposed", None) for one in (cycles, sound.crackles)]
    is_unrecorded = any(isinstance(one, Unrecorded) for one in proposals)
    is_from_labels = sound.marks_file or proposals[0] is not None
    origin = MarkOrigin(
        cycles=cycles if is_from_labels and isinstance(cycles, BreathCycles) else None,
        artefacts=recording.artefacts if sound.artefacts_are_proposed else None,
        sound=(recording.samples, recording.sample_rate) if is_unrecorded else None,
    )
    if all(part is None for part in origin):
        return recording
    return replace(recording, _origin=origin)
