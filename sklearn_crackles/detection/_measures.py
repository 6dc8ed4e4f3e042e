"""From what was found in a recording to a row of numbers.

Findings are plain data without sound, and each measure is a function of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._edits import Edits
from .._notices import MixtureWarning, warn
from .._typing import BoolArray, FloatArray
from ..dsp._spans import complement, touches, union
from ..events import FINE_LIMIT, BreathCycles, CrackleEvents, breathing_rate, joined

#: A clip of up to this many seconds without a full cycle counts as one breath.
_LONGEST_SINGLE_BREATH = 5.0
#: A breath or an inspiration with less of its time outside artefacts is not counted.
_LEAST_CLEAR_SHARE = 0.5
_MIXED_MARKS = (
    "Only some recordings have crackles marked by hand. Each such mark counts 1, while "
    "the counts of the other recordings depend on the detector's scores and settings. "
    "That biases a comparison if one group was marked more than the other. Either mark "
    "all the recordings, or correct the files of 'analyze --labels' instead, or set "
    "measures='crackles_per_breath' (--measure crackles_per_breath) and leave the "
    "detector at its defaults."
)


@dataclass(frozen=True)
class Findings:
    """What a detector and a user found in one recording, and what of it counts.

    The user's edits win, and artefacts are left out. Times are in seconds.
    """

    #: The detector's candidates, before any edit.
    detected: CrackleEvents
    edits: Edits
    #: The user's breaths or else those found, even if an artefact touches them.
    breaths: BreathCycles
    #: The start and end of each inspiration.
    inspirations: FloatArray
    artefacts: FloatArray
    silence: FloatArray
    duration: float
    #: Candidates with a lower score are no crackles. None takes them all.
    min_score: float | None = None
    fine_limit: float = FINE_LIMIT

    @cached_property
    def candidates(self) -> CrackleEvents:
        """All that may be crackles, in order of time."""
        return self._with_added(self._standing)

    @cached_property
    def probability(self) -> FloatArray:
        """That each candidate is a crackle. A user's mark counts 1."""
        if self.edits.is_hand_made:
            warn(_MIXED_MARKS, MixtureWarning)
            return np.ones(len(self.candidates))
        return np.nan_to_num(self.candidates.score, nan=1)

    @cached_property
    def proposed(self) -> CrackleEvents:
        """The detector's crackles that no user has overruled."""
        return at_least(self._standing, self.min_score)

    @cached_property
    def added(self) -> CrackleEvents:
        """The user's crackles outside the artefacts."""
        marks = self.edits.added
        counted = self._outside_artefacts(marks)
        _warn_of_left_out("crackle", np.setdiff1d(marks.onset, counted.onset))
        return counted

    @cached_property
    def crackles(self) -> CrackleEvents:
        """The crackles that count."""
        if self.edits.is_hand_made and self.min_score not in (None, 0.5):
            warn(_MIXED_MARKS, MixtureWarning)
        return with_fine_limit(self._with_added(self.proposed), self.fine_limit)

    @cached_property
    def listed_breaths(self) -> BreathCycles:
        """The breaths, but a short clip without any is one breath."""
        return or_whole_clip(self.breaths, complement(self.silence, self.duration))

    @cached_property
    def clear_breaths(self) -> BreathCycles:
        """The breaths that no artefact touches, or else those that are mostly clear."""
        breaths = self.listed_breaths
        is_clear = self._is_clear(breaths.start, breaths.end)
        if not is_clear.any():
            is_clear = self.clear_share(breaths.intervals) >= _LEAST_CLEAR_SHARE
        if self.edits.has_labelled_breaths:
            _warn_of_left_out("breath", breaths.start[~is_clear])
        return breaths[is_clear]

    @cached_property
    def clear_inspirations(self) -> FloatArray:
        """The start and end of each inspiration that is mostly clear of artefacts."""
        spans = self.inspirations
        is_clear = self.clear_share(spans) >= _LEAST_CLEAR_SHARE
        if self.edits.has_labelled_breaths:
            _warn_of_left_out("inspiration", spans[~is_clear, 0])
        return spans[is_clear]

    @cached_property
    def clear_duration(self) -> float:
        """The seconds outside the artefacts and the digital silence."""
        return float(np.diff(complement(self._left_out, self.duration)).sum())

    def clear_seconds(self, spans: FloatArray) -> FloatArray:
        """Return the seconds of each span outside artefacts and digital silence."""
        start, end = spans.T
        seconds = end - start
        for first, last in self._left_out:
            seconds -= (np.minimum(end, last) - np.maximum(start, first)).clip(min=0)
        return seconds

    def clear_share(self, spans: FloatArray) -> FloatArray:
        """Return those seconds as a share of each span."""
        return self.clear_seconds(spans) / np.diff(spans)[:, 0]

    @cached_property
    def _left_out(self) -> FloatArray:
        start, end = self.artefacts.T
        return union(np.vstack([self.silence, self.artefacts[start < end]]))

    @cached_property
    def _standing(self) -> CrackleEvents:
        """The detector's candidates that no artefact and no user has overruled."""
        events = self.detected
        if self.edits.crackles is not None:
            events = events[~self.edits.overrules(events)]
        return self._outside_artefacts(events)

    def _is_clear(self, start: FloatArray, end: FloatArray) -> BoolArray:
        return ~touches(np.vstack([self.silence, self.artefacts]), start, end)

    def _outside_artefacts(self, events: CrackleEvents) -> CrackleEvents:
        if len(self.artefacts) == 0:
            return events
        return events[self._is_clear(events.onset, events.onset)]

    def _with_added(self, events: CrackleEvents) -> CrackleEvents:
        if self.edits.crackles is None:
            return events
        return self.added if self.edits.is_hand_made else joined(events, self.added)


def _warn_of_left_out(kind: str, times: FloatArray) -> None:
    if times.size:
        warn(
            f"{times.size} marked {kind}(s) are not counted, because an artefact or "
            f"digital silence lies there; the first is at {times[0]:g} s. To count "
            "them, correct the artefacts that 'analyze --labels' exports, or use "
            "--keep-artefacts (artefacts=False)."
        )


def at_least(candidates: CrackleEvents, min_score: float | None) -> CrackleEvents:
    """Select the candidates that reach a score; None selects them all."""
    return (
        candidates if min_score is None else candidates[candidates.score >= min_score]
    )


def with_fine_limit(crackles: CrackleEvents, fine_limit: float) -> CrackleEvents:
    """Set a limit, unless it is the default: an earlier step's limit then holds."""
    if fine_limit == FINE_LIMIT:
        return crackles
    return replace(crackles, fine_limit=fine_limit)


def or_whole_clip(cycles: BreathCycles, sounding: ArrayLike) -> BreathCycles:
    """Take a short clip without a full cycle for one breath.

    ``sounding`` holds its spans of sound, in seconds.
    """
    start, end = np.ravel(sounding)[[0, -1]]
    if len(cycles) == 0 and end - start <= _LONGEST_SINGLE_BREATH:
        return BreathCycles([start], None, [end])
    return cycles


def summary(statistic: Callable, values: np.ndarray) -> float:
    """Return a statistic of the values that are known, or NaN if none is."""
    known = values[~np.isnan(values)]
    return float(statistic(known)) if known.size else np.nan


def _per_breath(
    found: Findings, onset: FloatArray, weight: ArrayLike, end: FloatArray
) -> float:
    """Add up the weights between each clear breath's start and ``end``, per breath."""
    breaths = found.clear_breaths
    if len(breaths) == 0:
        warn(
            f"no full breath cycle in {found.clear_duration:.3g} s"
            f"{' free of artefacts' if len(found.artefacts) else ''}, so crackles per "
            "breath is NaN. Mark the cycles, or use crackles_per_second."
        )
    if len(breaths) == 0 or np.isnan(end).any():
        return np.nan
    # Marked cycles may overlap, yet a crackle counts once.
    is_inside = touches(np.column_stack([breaths.start, end]), onset, onset)
    total = np.broadcast_to(weight, onset.shape)[is_inside].sum()
    return total / found.clear_share(breaths.intervals).sum()


def _per_second(found: Findings, total: float) -> float:
    if found.clear_duration == 0:
        warn("all of it is artefact or silence, so crackles per second is NaN.")
        return np.nan
    return total / found.clear_duration


def _inspiratory_rate(found: Findings) -> float:
    spans = found.clear_inspirations
    if len(spans) == 0:
        warn(_why_no_inspiration(found))
        return np.nan
    totals = np.append(0, found.probability.cumsum())
    first, stop = np.searchsorted(found.candidates.onset, spans.T)
    return float(np.median((totals[stop] - totals[first]) / found.clear_seconds(spans)))


def _why_no_inspiration(found: Findings) -> str:
    if (seconds := np.diff(union(found.artefacts)).sum()) == 0:
        return (
            "no clear inspiration is marked or found, so inspiratory_crackle_rate is "
            "NaN. Mark the inspirations, or use crackles_per_second."
        )
    return (
        f"artefacts fill {seconds:.3g} of its {found.duration:.3g} s and leave no "
        "clear inspiration, so inspiratory_crackle_rate is NaN. If ArtefactDetector "
        "has taken lung sound for noise, switch it off with artefacts=False or "
        "--keep-artefacts."
    )


#: The columns of ``measures="all"``. Stored models and tables rely on these eight.
MEASURES: dict[str, Callable[[Findings], float]] = {
    "crackles_per_breath": lambda f: _per_breath(
        f, f.crackles.onset, 1, f.clear_breaths.end
    ),
    "crackles_per_second": lambda f: _per_second(f, len(f.crackles)),
    "n_crackles": lambda f: len(f.crackles),
    "n_breaths": lambda f: len(f.clear_breaths),
    "inspiratory_crackles_per_breath": lambda f: _per_breath(
        f, f.crackles.onset, 1, f.clear_breaths.inspiration_end
    ),
    "fine_share": lambda f: summary(
        np.mean, f.crackles.is_fine[f.crackles.kind != "unknown"]
    ),
    "median_idw": lambda f: summary(np.median, f.crackles.idw),
    "median_2cd": lambda f: summary(np.median, f.crackles.two_cycle_duration),
}
ANY_MEASURE: dict[str, Callable[[Findings], float]] = MEASURES | {
    "expected_crackles_per_breath": lambda f: _per_breath(
        f, f.candidates.onset, f.probability, f.clear_breaths.end
    ),
    "expected_crackles_per_second": lambda f: _per_second(f, f.probability.sum()),
    # A clip that only counts as one breath has no rate.
    "breathing_rate": lambda f: (
        breathing_rate(f.clear_breaths) if len(f.breaths) else np.nan
    ),
    "inspiratory_crackle_rate": _inspiratory_rate,
}
#: The measures that need the shapes of the crackles, and those that need the breaths.
SHAPE_MEASURES = frozenset({"fine_share", "median_idw", "median_2cd"})
BREATH_MEASURES = frozenset(
    name for name in ANY_MEASURE if "breath" in name or "inspiratory" in name
)


def sums_scores(measure: str) -> bool:
    """Tell whether a measure adds up all candidates' scores, and not only crackles."""
    return measure.startswith("expected_") or measure == "inspiratory_crackle_rate"


def check_measures(measures: str | Sequence[str]) -> list[str]:
    """Return the column names that a ``measures`` parameter asks for."""
    if isinstance(measures, str):
        measures = list(MEASURES) if measures == "all" else [measures]
    names = list(measures) if isinstance(measures, Sequence | np.ndarray) else []
    known = all(isinstance(name, str) and name in ANY_MEASURE for name in names)
    if not (names and known and len(set(names)) == len(names)):
        raise ValueError(
            f"measures must be 'all' or distinct names from {list(ANY_MEASURE)}; "
            f"got {measures!r}."
        )
    return names
