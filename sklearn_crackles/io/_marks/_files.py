"""Reading breaths, crackles and artefacts from label files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..._edits import Unrecorded, is_corrected
from ..._notices import collect, warn
from ..._typing import FloatArray, PathLike
from ...events import BreathCycles, CrackleEvents
from ._breaths import find_breaths
from ._record import (
    EDITED,
    TITLE,
    Record,
    checksum,
    digest_of_cycles,
    digest_of_spans,
    line_of,
)
from ._tracks import read_labels
from ._vocabulary import LONGEST_CRACKLE, Kind, Label, kind_of, topics

_PHASES: tuple[Kind, ...] = ("inspiration", "expiration")
_BREATH_KINDS: tuple[Kind, ...] = ("breath", *_PHASES)
_SHORTEST_PHASE = 0.04
_EXPORTED_TEXTS = ("fine crackle", "coarse crackle", "crackle")
# Seconds by which a phase may miss its place: in an export, and when placed by hand.
_EXPORTED_SLACK, _HAND_SLACK = 0.001, 0.1
_WHY_UNUSED = {
    "breath": "it is a point, and other breaths are regions",
    **dict.fromkeys(_PHASES, "it lies in no breath, or in one that has this phase"),
    "artefact": "an artefact must be a region, and be read with its recording",
    "sound": f"one crackle is a point, or a region of up to {LONGEST_CRACKLE} s",
}


def read_cycles(
    path: PathLike,
    *,
    encoding: str | None = None,
    phases: Sequence[str] | None = None,
) -> BreathCycles:
    """Read breath cycles from a label file.

    A region is one breath, and point labels mark where breaths start. If some labels
    are named "breath" or "cycle", only those count. Regions named "inspiration" give
    the phases. If no breaths are labelled, each inspiration and the "expiration" after
    it make one breath. Crackle labels are passed over; any other label that is not used
    is reported.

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
        names; the widths are unknown. If the file was exported by this package and you
        mark these crackles on a recording, only your corrections to the file change a
        count.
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
    channel: int | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """Read breaths from one file, crackles from another, and artefacts from both.

    With ``may_omit_crackles``, a file that was made by hand and does not mention
    crackles leaves them unmarked, where it would otherwise say that there are none.
    Of labels that state their channel, only those of ``channel`` are read.

    Returns
    -------
    found : dict
        Those fields of a ``MarkedPath`` that are marked.
    ignored : list of str
        Which of ``"marks"`` and ``"crackle_marks"`` is not given, though the other
        file holds labels for it.
    """
    paths = [Path(path) for path in (marks, crackle_marks) if path]
    tracks = {path: Track(path, None, phases, channel) for path in dict.fromkeys(paths)}
    found = _artefacts(list(tracks.values()))
    stated = {channel for track in tracks.values() for channel in track.channels}
    if len(stated) == 1:
        found["channel"] = stated.pop()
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
        passed_over = track.of_kind(*others) or (marks and track.denials())
        if len(paths) == 1 and passed_over and not track.is_untouched():
            ignored.append("crackle_marks" if marks else "marks")
        if not others and track.is_changed_in_vain(found):
            warn(
                f"{path}: it was changed since its export, but in nothing that is "
                "measured, so it counts as unedited. It has no effect to move the end "
                "of a crackle or the start of an inspiration, to change an expiration "
                "or the kind of an artefact, or to rename a label to a synonym."
            )
    return found, ignored


def _artefacts(tracks: list[Track]) -> dict[str, Any]:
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
        channel: int | None = None,
    ) -> None:
        names = check_phases(phases)
        read = read_labels(path, encoding, channel)
        self.channels = {label.channel for label in read} - {-1}
        labels = Counter(label._replace(channel=-1) for label in read)
        if any(label.text == "I" for label in labels):
            names.setdefault("d", "other")  # HF_Lung's stretch of discontinuous sound.
        self.path = path
        texts = {label.text for label in labels if label.text.startswith(TITLE)}
        if (record := Record.parse(texts)) is None and texts:
            warn(
                f"{path}: its labels {TITLE!r} are not whole, or they come from two "
                "exports. They record what the detector proposed, so without them its "
                "other labels may be taken for your own marks. Export the file again."
            )
        self.record = record or Record()
        self.kinds = {
            label: kind_of(label, names) for label in labels if label.text not in texts
        }
        self._used: set[Label] = set()
        repeated = [label for label, times in labels.items() if times > 1]
        if (0 if texts else 1) < len(repeated) < len(labels):
            warn(
                f"{path}: {len(repeated)} label(s) occur twice, such as {repeated[0]}. "
                "Audacity exports all label tracks into one file, so an untouched "
                "track undoes your deletions. Remove it, and export again."
            )

    def of_kind(self, *kinds: Kind) -> list[Label]:
        """List the labels of some kinds, in order of time."""
        return [label for label, kind in self.kinds.items() if kind in kinds]

    def cycles(self) -> BreathCycles:
        """Return the breaths."""
        cycles, used = find_breaths(str(self.path), self.kinds)
        self._used.update(used)
        self._report_misplaced(cycles, used)
        cycles = cycles._noting(_signature=self.record.signature)
        if self.record.cycles == digest_of_cycles(cycles):
            return cycles._as_proposal()
        if self.record.cycles is None and len(self._exported_cycles()):
            return cycles._correcting(self._unrecorded())
        return cycles

    def _report_misplaced(self, cycles: BreathCycles, used: list[Label]) -> None:
        """Warn of phases with an edge that the breaths do not follow."""
        is_export = self.record.cycles is not None
        slack = _EXPORTED_SLACK if is_export else _HAND_SLACK
        turns = np.array([one.end for one in self.of_kind("inspiration")])
        edges = [(one, one.start, cycles.start) for one in self.of_kind("inspiration")]
        # In a file made by hand, pauses may lie around an expiration.
        for one in self.of_kind("expiration") if is_export else ():
            edges += [(one, one.start, turns), (one, one.end, cycles.end)]
        misplaced = {one for one, t, own in edges if (abs(own - t) > slack).all()}
        if misplaced := misplaced.intersection(used):
            warn(
                f"{self.path}: {len(misplaced)} phase(s) do not fit their breath, such "
                f"as {min(misplaced)}. Only its 'breath' label says where a breath "
                "starts and ends. It is divided at the end of its "
                "'inspiration', or without one at the start of its 'expiration'."
            )

    def _unrecorded(self, may_omit_crackles: bool = False) -> Unrecorded:
        has_expirations = self.record == Record() and bool(self.of_kind("expiration"))
        return Unrecorded(self._exported_cycles(), may_omit_crackles, has_expirations)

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
        free = self.denials()
        crackles = crackles._noting(_signature=self.record.signature)
        spans = _spans([one if one.duration else Label(0, np.inf, "") for one in free])
        is_omitted = may_be_omitted and not labels and not free
        proposed: Any = self.record.crackles
        if proposed is None and not labels and np.isinf(spans).any():
            self._used.update(free)
            return crackles  # The user says by hand that the whole recording has none.
        if self.record == Record() and (
            len(self._exported_cycles())
            or any(one.duration and one.text in _EXPORTED_TEXTS for one in labels)
            or not self.kinds
        ):
            proposed = self._unrecorded(is_omitted)
        elif proposed is None and free and not labels:
            proposed = crackles  # Outside the stretches, the detector decides.
        if proposed is None:
            return None if is_omitted else crackles
        self._used.update(free)
        return crackles._noting(_proposed=proposed, _crackle_free=spans)

    def denials(self) -> list[Label]:
        """List the labels that say "no crackles" of a stretch or of the recording."""
        # Among crackles, a point "no crackle" speaks of that moment alone.
        is_among_crackles = bool(self.of_kind("crackle"))
        return [
            one
            for one in self.kinds
            if one.denies_crackles
            and (one.duration or one.name == "no crackles" or not is_among_crackles)
        ]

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

    def is_untouched(self) -> bool:
        """Tell whether this is an export whose labels are all as they were written."""
        return self.record.checksum == checksum(map(line_of, self.kinds))

    def is_changed_in_vain(self, found: dict[str, Any]) -> bool:
        """Tell whether an export was changed, yet is read just as it was proposed."""
        return (
            self.record.checksum != EDITED
            and not self.is_untouched()
            and found.get("artefacts_are_proposed", True)
            and ("cycles" not in found or found["cycles"]._is_proposal)
            and self.record.crackles is not None
            and not is_corrected(found["crackles"])
        )

    def report(self, what: str, passed_over: Sequence[Kind]) -> None:
        """Warn of the labels that have not been used, except those of some kinds."""
        known = self._used.union(
            label
            for label in self.of_kind(*passed_over)
            # So short a phase may be a crackle, named by where it falls.
            if label.duration > _SHORTEST_PHASE or self.kinds[label] not in _PHASES
        )
        if "crackle" in passed_over:
            known.update(self.denials())
        if "artefacts" in what or self.has_proposed_artefacts():
            known.update(self.artefacts())
        if unused := [label for label in self.kinds if label not in known]:
            why = _WHY_UNUSED.get(self.kinds[unused[0]], "its name is not one of those")
            if unused[0].denies_crackles:
                why = "the file marks single crackles, and those decide"
            warn(
                f"{self.path}: {len(unused)} label(s) were not read as {what}. The "
                f"first is {unused[0]}: {why}."
            )


def channels_of(path: PathLike) -> set[int]:
    """Return the channels that a label file says it is for."""
    with collect():  # Whoever uses the file reports its faults.
        labels = read_labels(path)
    record = Record.parse(label.text for label in labels) or Record()
    stated = [record.channel, *(label.channel for label in labels)]
    return {channel for channel in stated if channel is not None and channel >= 0}


def _fine_or_coarse(label: Label) -> str:
    kinds = [
        kind for kind in ("fine", "coarse") if kind in f"{label.name} {label.tier}"
    ]
    return kinds[0] if len(kinds) == 1 else "unknown"
