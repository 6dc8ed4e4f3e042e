"""Reading breaths, crackles and artefacts from label files."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._edits import Unrecorded
from ..._notices import warn
from ..._typing import FloatArray, PathLike
from ...events import BreathCycles, CrackleEvents
from ._breaths import find_breaths
from ._record import TITLE, Record, digest_of_cycles, digest_of_spans, is_untouched
from ._tracks import read_labels
from ._vocabulary import LONGEST_CRACKLE, Kind, Label, kind_of, topics

_PHASES: tuple[Kind, ...] = ("inspiration", "expiration")
_BREATH_KINDS: tuple[Kind, ...] = ("breath", *_PHASES)
_SHORTEST_PHASE = 0.04
_EXPORTED_TEXTS = ("fine crackle", "coarse crackle", "crackle")
_NO_CRACKLES = re.compile(r"no crackles?")


def read_cycles(
    path: PathLike,
    *,
    encoding: str | None = None,
    phases: Sequence[str] | None = None,
) -> BreathCycles:
    """Read breath cycles from a label file.

    A region is one breath, and point labels mark where breaths start. If some labels
    are named "breath" or "cycle", only those count. Regions named "inspiration" give
    the phases, and without such breaths each makes one with the "expiration" after it.
    Crackle labels are passed over; any other label that is not used is reported.

    Parameters
    ----------
    path : str or path-like
        An Audacity track, a table with headings, or the labels of Praat, ELAN, Raven,
        Label Studio or HF_Lung.
    encoding : str, default=None
        Its code page, if it is neither Unicode nor Windows-1252.
    phases : (str, str), default=None
        What the labels call inspiration and expiration. Without this, two unknown
        names that alternate are taken for the phases, with a warning.

    Returns
    -------
    BreathCycles
        To pass to ``read_recording`` as ``cycles``.
    """
    track = Track(path, encoding, phases)
    cycles = track.cycles()
    track.report("breaths", passed_over=["crackle"])
    if len(cycles) == 0:
        warn(f"{path}: it marks no full breath.")
    return cycles


def read_crackles(path: PathLike, *, encoding: str | None = None) -> CrackleEvents:
    """Read crackle times from a label file.

    Each point, or region of up to 0.3 s, is one crackle. If some labels are named
    "crackle", "fine" or "coarse", only those count. Breath labels are passed over; any
    other label that is not used is reported.

    Parameters
    ----------
    path : str or path-like
        A file of any kind that :func:`read_cycles` takes.
    encoding : str, default=None
        Its code page, if it is neither Unicode nor Windows-1252.

    Returns
    -------
    CrackleEvents
        With ``onset`` and ``offset`` in seconds, and the ``kind`` that each label
        names; the widths are unknown. If a detector proposed them, only the user's
        corrections act when they are marked on a recording.
    """
    track = Track(path, encoding)
    crackles = track.crackles()
    track.report("crackles", passed_over=_BREATH_KINDS)
    return crackles


def read_label_files(
    marks: PathLike | None,
    crackle_marks: PathLike | None,
    phases: Sequence[str] | None = None,
    may_omit_crackles: bool = False,
) -> tuple[dict[str, Any], list[str]]:
    """Read breaths from one file, crackles from another, and artefacts from both.

    With ``may_omit_crackles``, a file that was made by hand and does not mention
    crackles leaves them unmarked, where it would otherwise say that there are none.

    Returns
    -------
    found : dict
        Those fields of a ``MarkedPath`` that are marked.
    ignored : list of str
        Which of ``"marks"`` and ``"crackle_marks"`` is not given, though the other
        file holds labels for it.
    """
    paths = [Path(path) for path in (marks, crackle_marks) if path]
    tracks = {path: Track(path, phases=phases) for path in dict.fromkeys(paths)}
    found = _artefacts(list(tracks.values()))
    if marks:
        track = tracks[Path(marks)]
        is_for_breaths = track.of_kind(*_BREATH_KINDS) or not (
            track.artefacts() or (crackle_marks and len(tracks) == 1)
        )
        if len(cycles := track.cycles()) or track.record.cycles:
            found["cycles"] = cycles
        elif is_for_breaths:
            raise ValueError(f"{marks} marks no full breath.")
    if crackle_marks:
        found["crackles"] = tracks[Path(crackle_marks)].crackles(may_omit_crackles)
    ignored = []
    for path, track in tracks.items():
        others: list[Kind] = []
        if not (marks and path == Path(marks)):
            others += _BREATH_KINDS
        if not (crackle_marks and path == Path(crackle_marks)):
            others.append("crackle")
        track.report("breaths, crackles or artefacts", passed_over=others)
        if len(paths) == 1 and track.of_kind(*others) and not is_untouched(path):
            ignored.append("crackle_marks" if marks else "marks")
    return found, ignored


def _artefacts(tracks: list["Track"]) -> dict[str, Any]:
    """Join the spans of the files in which a user chose them, or else of all."""
    listing = [one for one in tracks if one.artefacts() or one.record.artefacts]
    edited = [one for one in listing if not one.has_proposed_artefacts()]
    if not listing:
        return {}
    labels = sorted({label for one in edited or listing for label in one.artefacts()})
    kinds = [label.text.partition(":")[2].strip() for label in labels]
    return {
        "artefacts": _spans(labels),
        "artefact_kinds": np.array(kinds) if any(kinds) else None,
        "artefacts_are_proposed": not edited,
    }


def _spans(labels: list[Label]) -> FloatArray:
    return np.reshape([label[:2] for label in labels], (-1, 2))


def warn_of_ignored(place: PathLike, column: str) -> None:
    """Say that corrected labels had no effect, and how to make them count."""
    given, what = (
        ("marks", "crackles")
        if column == "crackle_marks"
        else ("crackle_marks", "breaths")
    )
    warn(
        f"{place}: the {what} labelled in the {given!r} are not used. To use them "
        f"instead of detected ones, give the same file as {column!r} too."
    )


def check_phases(phases: Sequence[str] | None) -> dict[str, Kind]:
    """Return the kind that each of the user's two names for the phases stands for."""
    if phases is None:
        return {}
    names = [] if isinstance(phases, str) else [str(one).strip() for one in phases]
    if len(names) != 2 or not all(names) or names[0].casefold() == names[1].casefold():
        raise ValueError(
            "phases must be two names, that of inspiration and that of expiration; "
            f"got {phases!r}."
        )
    return {names[0].casefold(): "inspiration", names[1].casefold(): "expiration"}


class Track:
    """The labels of a file, each with its kind. It notes which have been used."""

    def __init__(
        self,
        path: PathLike,
        encoding: str | None = None,
        phases: Sequence[str] | None = None,
    ) -> None:
        names = check_phases(phases)
        labels = read_labels(path, encoding)
        if any(label.text == "I" for label in labels):
            names.setdefault("d", "other")  # HF_Lung's stretch of discontinuous sound.
        self.path = path
        texts = {label.text for label in labels if label.text.startswith(TITLE)}
        if (record := Record.parse(texts)) is None and texts:
            warn(f"{path}: its labels {TITLE!r} are not whole, and are not used.")
        self.record = record or Record()
        self.kinds = {
            label: kind_of(label, names) for label in labels if label.text not in texts
        }
        self._used: set[Label] = set()

    def of_kind(self, *kinds: Kind) -> list[Label]:
        """List the labels of some kinds, in order of time."""
        return [label for label, kind in self.kinds.items() if kind in kinds]

    def cycles(self) -> BreathCycles:
        """Return the breaths."""
        cycles, used = find_breaths(str(self.path), self.kinds)
        self._used.update(used)
        if self.record.cycles == digest_of_cycles(cycles):
            return cycles._as_proposal()
        if self.record.cycles is None and len(exported := self._exported_cycles()):
            return cycles._correcting(Unrecorded(exported))
        return cycles

    def _exported_cycles(self) -> BreathCycles:
        """Return the breaths that are labelled just as an export labels them."""
        ends = {one.start: one.end for one in self.kinds if one.text == "inspiration"}
        breaths = [one for one in self.kinds if one.text == "breath"]
        rows = [
            (one.start, ends.get(one.start, np.nan), one.end)
            for one in breaths
            if one.start in ends or (one.start == 0 and len(breaths) == 1)
        ]
        return BreathCycles(*np.reshape(rows, (-1, 3)).T)

    def crackles(self, may_be_omitted: bool = False) -> Any:
        """Return the single crackles; None if they may be omitted, and are."""
        labels = self._crackle_labels()
        self._used.update(labels)
        crackles = CrackleEvents(
            [one.start for one in labels],
            [one.end for one in labels],
            marked_kind=list(map(_fine_or_coarse, labels)),
        )
        if self.record.crackles is not None:
            return crackles._correcting(self.record.crackles)
        is_omitted = may_be_omitted and not labels
        denials = [one for one in self.kinds if _NO_CRACKLES.fullmatch(one.name)]
        if is_omitted and denials:
            self._used.update(denials)
            return crackles
        cycles = self._exported_cycles()
        if self.record == Record() and (
            len(cycles)
            or any(one.duration and one.text in _EXPORTED_TEXTS for one in labels)
            or not self.kinds
        ):
            return crackles._correcting(Unrecorded(cycles, is_omitted))
        return None if is_omitted else crackles

    def _crackle_labels(self) -> list[Label]:
        labels = self.of_kind("crackle")
        if not labels:
            labels = [
                one
                for one in self.of_kind("")
                if one.duration <= LONGEST_CRACKLE and one not in self._used
            ]
            if names := sorted({one.name for one in labels} - {""}):
                warn(f"{self.path}: labels named {names[:5]} were taken for crackles.")
        if not self.kinds and self.record.crackles is None:
            warn(f"{self.path}: it holds no labels, so no crackle is marked.")
        elif not labels and any("crackle" in topics(one.name) for one in self.kinds):
            warn(
                f"{self.path}: it marks stretches with crackles, but no single crackle "
                f"(a point, or a region of up to {LONGEST_CRACKLE} s)."
            )
        return labels

    def artefacts(self) -> list[Label]:
        """List the regions that are to be left out."""
        return [one for one in self.of_kind("artefact") if one.duration]

    def has_proposed_artefacts(self) -> bool:
        """Tell whether those are just the ones that a detector proposed."""
        return digest_of_spans(_spans(self.artefacts())) == self.record.artefacts

    def report(self, what: str, passed_over: Sequence[Kind]) -> None:
        """Warn of the labels that have not been used, except those of some kinds."""
        known = self._used.union(
            label
            for label in self.of_kind(*passed_over)
            # So short a phase may be a crackle, named by where it falls.
            if label.duration > _SHORTEST_PHASE or self.kinds[label] not in _PHASES
        )
        if "artefacts" in what or self.has_proposed_artefacts():
            known.update(self.artefacts())
        if unused := [label for label in self.kinds if label not in known]:
            warn(
                f"{self.path}: {len(unused)} label(s) were not read as {what}; the "
                f"first is {unused[0].text!r} at {unused[0].start:g} s."
            )


def _fine_or_coarse(label: Label) -> str:
    kinds = [
        kind for kind in ("fine", "coarse") if kind in f"{label.name} {label.tier}"
    ]
    return kinds[0] if len(kinds) == 1 else "unknown"
