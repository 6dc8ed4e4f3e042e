"""Telling a user's corrections from the proposals that were left alone.

Only the corrections act. A proposal counts as the present detector judges it, so a
label file that nobody edited changes no number.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from .._core import Item, map_recordings
from .._typing import BoolArray, FloatArray
from ..events import BreathCycles, CrackleEvents, Unrecorded, corrections
from ..recording import Recording

State = Literal["absent", "unedited", "corrected", "hand-made"]

#: Seconds within which a mark and a candidate are the same crackle.
_SAME_CRACKLE = 0.01


def own_marks(recording: Recording) -> Recording:
    """Drop the breaths and the crackles if they are just what a detector proposed.

    Crackles that remain have ``_proposed`` if they were corrected, and else count as
    they are. Proposed artefacts are dropped earlier, when a step loads the recording.
    """
    origin, crackles = recording._origin, recording.crackles
    if origin is None and (crackles is None or crackles._proposed is None):
        return recording
    changes: dict = {"_origin": None}
    if origin is not None and _has_proposed_cycles(recording, origin.cycles):
        changes.update(cycles=None, inspiration_end=None)
    if crackles is not None and isinstance(mark := crackles._proposed, Unrecorded):
        from ._old_exports import proposed_crackles  # It needs the detectors.

        proposed = proposed_crackles(_as_read(recording), crackles, mark.cycles)
        is_omitted = proposed is None and mark.may_omit_crackles
        crackles = None if is_omitted else crackles._correcting(proposed)
    if crackles is not None and crackles._proposed is not None:
        crackles = crackles if any(map(len, corrections(crackles))) else None
    return replace(recording, crackles=crackles, **changes)


def is_hand_made(recording: Recording) -> bool:
    """Tell whether marked crackles count as they are, so that none are detected."""
    crackles = own_marks(recording).crackles
    return crackles is not None and crackles._proposed is None


def as_chosen(recording: Recording) -> Recording:
    """Let the result of a detector's ``detect`` count as it is.

    This is for whoever describes crackles without having been given a detector.
    """
    marks = recording.crackles
    if marks is None or marks.marked_kind is not None:  # Label files give the kinds.
        return recording
    return replace(recording, crackles=marks._correcting(None))


def state_of_marks(item: Item) -> State:
    """Tell who decides on a recording's or a path's crackles.

    ``"hand-made"`` crackles replace the detector's. ``"corrected"`` means any other
    mark of a user's: a crackle added or deleted, or own breaths or artefacts.
    """
    kinds = ("crackles", "cycles", "artefacts")
    if all(getattr(item, kind, None) is None for kind in kinds):
        return "absent"

    def state(recording: Recording) -> State:
        own = own_marks(recording)
        if is_hand_made(own):
            return "hand-made"
        is_unedited = all(getattr(own, kind) is None for kind in kinds)
        return "unedited" if is_unedited else "corrected"

    return map_recordings(state, [item])[0]


def is_overruled(onset: FloatArray, marks: CrackleEvents) -> BoolArray:
    """Tell which candidates a user has deleted, or replaced with a mark.

    An edit takes the nearest one, unless that belongs to a proposal left alone.
    """
    added, deleted = corrections(marks)
    edits = np.append(added.onset, deleted.onset)
    overruled = np.zeros(onset.size, dtype=bool)
    if onset.size and edits.size:
        nearest, distance = _nearest(edits, onset)
        _, to_kept = _nearest(onset[nearest], np.setdiff1d(marks.onset, added.onset))
        overruled[nearest[(distance <= _SAME_CRACKLE) & (distance < to_kept)]] = True
    return overruled


def _nearest(times: FloatArray, others: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Return the place of the nearest of some ordered times, and how far it is."""
    padded = np.r_[-np.inf, others, np.inf]
    after = np.searchsorted(padded, times)
    place = after - (times - padded[after - 1] < padded[after] - times)
    return place - 1, np.abs(padded[place] - times)


def _has_proposed_cycles(recording: Recording, read: BreathCycles | None) -> bool:
    if read is None or not np.array_equal(np.asarray(recording.cycles), read.intervals):
        return False
    if not isinstance(read._proposed, Unrecorded):
        return read._proposed is not None and len(read._proposed) == len(read)
    from ._old_exports import are_proposed_cycles

    return are_proposed_cycles(_as_read(recording), read)


def _as_read(recording: Recording) -> Recording:
    """Return the sound before any step, without marks."""
    origin, original = recording._origin, recording.original
    if origin is None or origin.sound is None:
        return Recording(original.samples, original.sample_rate)
    return Recording(*origin.sound)
