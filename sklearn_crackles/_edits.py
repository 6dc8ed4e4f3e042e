"""Telling a user's edits from the proposals of a detector that were left alone.

Only the edits act. A proposal counts as the present detector judges it, so a label file
that nobody edited changes no number. Steps read ``Recording._edits``, and know nothing
of proposals.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._typing import BoolArray, FloatArray
from .events import BreathCycles, CrackleEvents, joined

#: Seconds within which a mark and a candidate are the same crackle.
_SAME_CRACKLE = 0.01


class Edits(NamedTuple):
    """What a user has decided about the breaths and the crackles of one recording."""

    #: The user's own breaths; None leaves them to a detector.
    breaths: BreathCycles | None
    #: All the crackles that the user left marked; None if they changed none.
    crackles: CrackleEvents | None
    added: CrackleEvents
    deleted: CrackleEvents
    #: Whether the marks replace a detector's crackles, instead of correcting them.
    is_hand_made: bool

    def overrules(self, onset: FloatArray) -> BoolArray:
        """Tell which candidates the user has deleted, or replaced with a mark.

        An edit takes the nearest one, unless that belongs to a proposal left alone.
        """
        overruled = np.full(onset.size, self.is_hand_made)
        if self.crackles is None or self.is_hand_made or onset.size == 0:
            return overruled
        edits = np.append(self.added.onset, self.deleted.onset)
        kept = np.setdiff1d(self.crackles.onset, self.added.onset)
        nearest, distance = _nearest(edits, onset)
        _, to_kept = _nearest(onset[nearest], kept)
        overruled[nearest[(distance <= _SAME_CRACKLE) & (distance < to_kept)]] = True
        return overruled


class MarkOrigin(NamedTuple):
    """What a recording keeps of its label files, to tell proposals from edits."""

    #: The breaths as they were read, if a detector may have proposed them.
    cycles: BreathCycles | None
    #: The artefacts, if a detector proposed just these.
    artefacts: FloatArray | None
    #: The samples and their rate before any step, if proposals must be found again.
    sound: tuple[FloatArray, float] | None


class Unrecorded(NamedTuple):
    """Stands for the proposals of a label file that looks exported, but lists none."""

    #: Its breaths, by which the exporting method is known even without crackles.
    cycles: BreathCycles
    #: Whether it says nothing of crackles, unless it proves to be an export.
    may_omit_crackles: bool = False


def resolve_edits(
    breaths: BreathCycles | None,
    crackles: CrackleEvents | None,
    origin: MarkOrigin | None,
) -> Edits:
    """Work out which of a recording's marks are the user's."""
    read = None if origin is None else origin.cycles
    if (
        breaths is not None
        and read is not None
        and np.array_equal(breaths.intervals, read.intervals)
        and len(read._proposed or ()) == len(read)
    ):
        breaths = None
    none = CrackleEvents([], [])
    if crackles is not None and crackles._proposed is None:
        return Edits(breaths, crackles, crackles, none, is_hand_made=True)
    added, deleted = (none, none) if crackles is None else corrections(crackles)
    is_edited = len(added) or len(deleted)
    return Edits(breaths, crackles if is_edited else None, added, deleted, False)


def corrections(
    marks: CrackleEvents, proposed: CrackleEvents | None = None
) -> tuple[CrackleEvents, CrackleEvents]:
    """Return the marks that were added, and the proposals that were deleted.

    A proposal that was moved, or given another kind, is among both.
    """
    proposed = marks._proposed if proposed is None else proposed
    return marks[_is_new(marks, proposed)], proposed[_is_new(proposed, marks)]


def crackles_within(
    marks: CrackleEvents, start: float, end: float, shift: float
) -> CrackleEvents:
    """Return the marks that start in a span, with times counted from ``shift``."""
    own = marks[(marks.onset >= start) & (marks.onset < end)]
    moved = replace(
        own,
        onset=(own.onset - shift).clip(min=0),
        offset=(own.offset - shift).clip(min=0),
        deflection_start=own.deflection_start - shift,
    )
    if marks._proposed is None:
        return moved
    # Shifted times round differently, so the proposals are made from the marks.
    is_added, deleted = _is_new(own, marks._proposed), corrections(marks)[1]
    deleted = crackles_within(replace(deleted), start, end, shift)
    return moved._correcting(joined(moved[~is_added], deleted))


def milliseconds(seconds: FloatArray) -> np.ndarray:
    """Round times, alike before and after a label file has rounded them."""
    written = [round(round(float(time), 6) * 1000) for time in seconds]
    return np.array(written, dtype=np.int64)


def _is_new(events: CrackleEvents, others: CrackleEvents) -> BoolArray:
    own, known = (
        np.char.add(milliseconds(one.onset).astype(str), one.kind)
        for one in (events, others)
    )
    return ~np.isin(own, known)


def _nearest(times: FloatArray, others: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Return the place of the nearest of some ordered times, and how far it is."""
    padded = np.r_[-np.inf, others, np.inf]
    after = np.searchsorted(padded, times)
    place = after - (times - padded[after - 1] < padded[after] - times)
    return place - 1, np.abs(padded[place] - times)
