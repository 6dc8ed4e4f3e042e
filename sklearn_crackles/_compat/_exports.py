"""Finding again what was proposed in a label file that does not say.

Up to version 0.2.0, exports held no record. Their methods are run once more: a label
that meets a result to the microsecond, at both ends, was not placed by hand.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._core._clear import shrunk
from .._core._input import UPGRADES
from .._edits import LABEL_ROUNDING, Unrecorded
from .._notices import collect, warn
from .._typing import BoolArray, FloatArray
from ..artefacts import ArtefactDetector
from ..breathing import BreathCycleDetector
from ..detection import AdaptiveDetector, BaseDetector, WaveformDetector
from ..detection._measures import at_least, or_whole_clip
from ..events import BreathCycles, CrackleEvents, joined
from ..preprocessing import LungSoundFilter
from ..recording import Recording
from ..separation import IEMFDSeparator

_USUAL_THRESHOLD = 0.5
#: An export at a lower sensitivity is believed over deletions that would leave the
#: same labels, if those are but one of at least so many ways to delete as many.
_LEAST_ODDS = 5


def _with_proposals(recording: Recording) -> Recording:
    """Give the marks of an old export the record that a new one would have."""
    origin, crackles = recording._origin, recording.crackles
    read = None if origin is None else origin.cycles
    of_cycles, of_crackles = (getattr(m, "_proposed", None) for m in (read, crackles))
    unrecorded = [
        one for one in (of_cycles, of_crackles) if isinstance(one, Unrecorded)
    ]
    if not unrecorded:
        return recording
    original = recording.original
    as_read = origin and origin.sound
    sound = Recording(*as_read or (original.samples, original.sample_rate))
    holds_more = crackles or recording.artefacts is not None
    if holds_more and _has_lost_its_record(sound, unrecorded[0]):
        warn(
            "its label file looks like an export that has lost its labels named "
            "'proposed', so what the detectors found may be taken for your own marks. "
            "Copy those labels back from a new export."
        )
    if crackles is not None and isinstance(of_crackles, Unrecorded):
        proposed = _proposed_crackles(sound, crackles, of_crackles.cycles)
        if proposed is None and len(crackles._crackle_free) and not len(crackles):
            proposed = crackles  # Outside the stretches, the detector decides.
        is_omitted = proposed is None and of_crackles.may_omit_crackles
        crackles = None if is_omitted else crackles._correcting(proposed)
    if read is not None and isinstance(of_cycles, Unrecorded):
        is_found = _are_proposed_cycles(sound, read)
        read = read._as_proposal() if is_found else read._correcting(None)
    origin = origin and origin._replace(cycles=read, sound=None)
    return replace(recording, crackles=crackles, _origin=origin)


UPGRADES.append(_with_proposals)


class _Exporter(NamedTuple):
    """A method of ``analyze``. Unlike today's, it hears digital silence too."""

    detector: BaseDetector
    breaths: BreathCycleDetector
    sound: Recording

    def cycles(self) -> BreathCycles:
        with collect():
            found = self.breaths._cached(self.breaths._detect, self.sound)
        return or_whole_clip(found, [0, self.sound.duration])

    def candidates(self) -> CrackleEvents:
        sound = self.sound
        with collect():
            if isinstance(self.detector, WaveformDetector):
                separator = IEMFDSeparator()
                part = separator._cached(separator._crackle_part, sound)
                sound = Recording(part, sound.sample_rate)
            return self.detector._cached(self.detector._detect, sound)


def _exporters(sound: Recording) -> Iterator[_Exporter]:
    yield _Exporter(AdaptiveDetector(), BreathCycleDetector(), shrunk(sound))
    (filtered,) = LungSoundFilter().transform([sound])
    yield _Exporter(WaveformDetector(), BreathCycleDetector("published"), filtered)
    linear = AdaptiveDetector(model="linear")
    yield _Exporter(linear, BreathCycleDetector("adaptive"), shrunk(sound))


def _has_lost_its_record(sound: Recording, file: Unrecorded) -> bool:
    """Tell whether a file has the form of a newer export, and a detector's breath."""
    if not file.has_expirations:
        return False
    with collect():
        (cleaned,) = ArtefactDetector().transform([sound])
        return any(
            _meet(_rows(file.cycles), _rows(one.breaths._find_breaths(one.sound))).any()
            for one in chain(_exporters(cleaned), _exporters(sound))
        )


def _are_proposed_cycles(sound: Recording, cycles: BreathCycles) -> bool:
    """Tell whether some breaths are all that a method found then, or finds today."""
    return any(
        len(found) == len(cycles) and _meet(_rows(cycles), _rows(found)).all()
        for one in _exporters(sound)
        for found in (one.cycles(), one.breaths._find_breaths(one.sound))
    )


def _proposed_crackles(
    sound: Recording, marks: CrackleEvents, cycles: BreathCycles
) -> CrackleEvents | None:
    """Return the crackles that a file held when exported; None if it is no export."""
    others = []
    for exporter in _exporters(sound):
        found = exporter.cycles()
        is_empty = len(found) == len(cycles) == len(marks) == 0
        if not (is_empty or _meet(_rows(cycles), _rows(found)).any()):
            others.append(exporter)
        elif (proposed := _proposed(exporter, marks)) is not None:
            return proposed
        elif not len(at_least(exporter.candidates(), exporter.detector._min_score())):
            return marks[:0]
        elif not (len(marks) or is_empty):
            return _at_likeliest_threshold(exporter.candidates(), np.empty(0))
    proposals = (_proposed(exporter, marks) for exporter in others if len(marks))
    return next((one for one in proposals if one is not None), None)


def _proposed(exporter: _Exporter, marks: CrackleEvents) -> CrackleEvents | None:
    """Return a method's proposals, if any mark is one of its candidates."""
    candidates = exporter.candidates()
    spans = [np.column_stack([one.onset, one.offset]) for one in (candidates, marks)]
    is_marked = _meet(*spans)
    if not is_marked.any():
        return None
    if np.isnan(candidates.score).any():
        return candidates
    missing = _at_likeliest_threshold(
        candidates[~is_marked], candidates.score[is_marked]
    )
    return joined(candidates[is_marked], missing)


def _at_likeliest_threshold(missing: CrackleEvents, kept: FloatArray) -> CrackleEvents:
    """Select the unmarked candidates that were exported, by the marks' scores."""
    lowest = kept.min(initial=1)
    deleted = missing[missing.score >= min(lowest, _USUAL_THRESHOLD)]
    stricter = np.ceil(10 * deleted.score.max(initial=0)) / 10
    if not len(deleted) or stricter > min(lowest, 0.9):
        return deleted
    is_unedited = math.comb(kept.size + len(deleted), kept.size) >= _LEAST_ODDS
    warn(
        f"its label file is from an earlier version, and lacks just the {len(deleted)} "
        f"weakest crackle(s), as an export at sensitivity {1 - stricter:.1f} would. "
        + (
            "It was taken as unedited; if you deleted them, do so in a new export."
            if is_unedited
            else "They were taken as deleted. If they were not, do not use this file."
        )
    )
    return deleted[:0] if is_unedited else deleted


def _rows(cycles: BreathCycles) -> FloatArray:
    return np.column_stack(
        [cycles.start, np.nan_to_num(cycles.inspiration_end), cycles.end]
    )


def _meet(rows: FloatArray, others: FloatArray) -> BoolArray:
    """Tell which rows of times equal one of the others, but for rounding."""
    if len(others) == 0:
        return np.zeros(len(rows), dtype=bool)
    others = others[np.argsort(others[:, 0])]
    place = np.searchsorted(others[:, 0], rows[:, 0] - LABEL_ROUNDING)
    return (
        np.abs(others[place.clip(max=len(others) - 1)] - rows) <= LABEL_ROUNDING
    ).all(1)
