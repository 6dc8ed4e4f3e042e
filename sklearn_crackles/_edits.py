"""Telling a user's edits from the proposals of a detector that were left alone.

Only the edits act. A proposal counts as the present detector judges it, so a label file
that nobody edited changes no number. Steps read ``Recording._edits``, and know nothing
of proposals.
"""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._typing import BoolArray, FloatArray
from .dsp._spans import touches
from .events import BreathCycles, CrackleEvents, joined

#: Seconds within which a mark and a candidate are the same crackle.
_SAME_CRACKLE = 0.01
#: Seconds by which an export may have rounded the time of a proposal, and of a label.
_PROPOSAL_ROUNDING, LABEL_ROUNDING = 0.000501, 1.5e-6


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
    #: The stretches in which none of the detector's candidates counts.
    crackle_free: FloatArray
    #: Whether the breaths are the user's labels, and not those of an earlier step.
    has_labelled_breaths: bool

    def overrules(self, candidates: CrackleEvents) -> BoolArray:
        """Tell which candidates the user has ruled out, or replaced with a mark.

        An edit takes the nearest one, unless that belongs to a proposal left alone.
        """
        onset = candidates.onset
        if self.crackles is None or self.is_hand_made or onset.size == 0:
            return np.full(onset.size, self.is_hand_made)
        kept = np.setdiff1d(self.crackles.onset, self.added.onset)
        _, to_kept = _nearest(onset, kept)
        deleted = _unrounded(self.deleted.onset, candidates[to_kept > LABEL_ROUNDING])
        nearest, distance = _nearest(np.append(self.added.onset, deleted), onset)
        is_taken = (distance <= _SAME_CRACKLE) & (distance < to_kept[nearest])
        overruled = touches(self.crackle_free, onset, onset)
        overruled[nearest[is_taken]] = True
        return overruled


class MarkOrigin(NamedTuple):
    """What a recording keeps of its label files, to tell proposals from edits."""

    #: The breaths as they were read.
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
    #: Whether it labels expirations, as only the exports that list proposals do.
    has_expirations: bool = False


def resolve_edits(
    breaths: BreathCycles | None,
    crackles: CrackleEvents | None,
    origin: MarkOrigin | None,
) -> Edits:
    """Work out which of a recording's marks are the user's."""
    read = None if origin is None else origin.cycles
    is_labelled = False
    if breaths is not None and read is not None:
        is_labelled = np.array_equal(breaths.intervals, read.intervals)
        if is_labelled and read._is_proposal:
            breaths, is_labelled = None, False
    added = deleted = CrackleEvents([], [])
    free = (added if crackles is None else crackles)._crackle_free
    if crackles is not None and crackles._proposed is None:
        return Edits(breaths, crackles, crackles, deleted, True, free, is_labelled)
    left = None
    if crackles is not None and is_corrected(crackles):
        added, deleted = corrections(crackles)
        is_ruled_out = touches(free, crackles.onset, crackles.onset)
        left = crackles[~is_ruled_out | np.isin(crackles.onset, added.onset)]
    return Edits(breaths, left, added, deleted, False, free, is_labelled)


def is_corrected(marks: CrackleEvents, proposed: CrackleEvents | None = None) -> bool:
    """Tell whether some marks differ in any way from what was proposed."""
    added, deleted = corrections(marks, proposed)
    return len(added) + len(deleted) + len(marks._crackle_free) > 0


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
    free = marks._crackle_free
    return moved._noting(
        _proposed=joined(moved[~is_added], deleted),
        _crackle_free=(free[(free[:, 0] < end) & (free[:, 1] > start)] - shift).clip(0),
    )


def milliseconds(seconds: FloatArray) -> np.ndarray:
    """Round times, alike before and after a label file has rounded them."""
    written = [round(round(float(time), 6) * 1000) for time in seconds]
    return np.array(written, dtype=np.int64)


def _is_new(events: CrackleEvents, others: CrackleEvents) -> BoolArray:
    """Tell which events have no partner of the same millisecond and kind."""
    unpaired = Counter(zip(milliseconds(others.onset), others.kind, strict=True))
    is_new = np.zeros(len(events), dtype=bool)
    keys = list(zip(milliseconds(events.onset), events.kind, strict=True))
    # Of two in one millisecond, the nearer one gets the partner.
    _, distance = _nearest(events.onset, np.sort(others.onset))
    for k in np.argsort(distance, kind="stable"):
        unpaired[keys[k]] -= 1
        is_new[k] = unpaired[keys[k]] < 0
    return is_new


def _unrounded(proposed: FloatArray, candidates: CrackleEvents) -> FloatArray:
    """Move each time to a candidate of its own: the likeliest that rounds to it."""
    times, score = proposed.copy(), candidates.score.copy()
    reach = [times - _PROPOSAL_ROUNDING, times + _PROPOSAL_ROUNDING]
    for k, (first, stop) in enumerate(candidates.onset.searchsorted(reach).T):
        if first < stop:
            best = first + score[first:stop].argmax()
            times[k], score[best] = candidates.onset[best], -1
    return times


def _nearest(times: FloatArray, others: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Return the place of the nearest of some ordered times, and how far it is."""
    padded = np.r_[-np.inf, others, np.inf]
    after = np.searchsorted(padded, times)
    place = after - (times - padded[after - 1] < padded[after] - times)
    return place - 1, np.abs(padded[place] - times)
