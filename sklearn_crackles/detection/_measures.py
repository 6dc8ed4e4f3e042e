"""From a recording's crackles and breaths to a row of numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._core._clear import silence_of
from .._notices import MixtureWarning, warn
from .._typing import BoolArray, FloatArray
from ..dsp._spans import complement, touches
from ..events import BreathCycles, CrackleEvents, breathing_rate, corrections, joined
from ..recording import Recording
from ._corrections import is_overruled, own_marks
from ._marks import clear_duration, clear_seconds, is_clear, with_shapes

#: A clip of up to this many seconds without a full cycle counts as one breath.
_LONGEST_SINGLE_BREATH = 5.0
#: A breath or an inspiration with less of its time outside artefacts is not counted.
_LEAST_CLEAR_SHARE = 0.5
_MIXED_MARKS = (
    "Only some recordings have crackles marked by hand. These count 1 each, while the "
    "others' are weighed or chosen by the detector's settings, which biases any groups "
    "that were marked unequally. Mark all, correct the files of 'analyze --labels' "
    "instead, or set measures='crackles_per_breath' (--measure crackles_per_breath) "
    "and leave the detector at its defaults."
)


class Detector(Protocol):
    """What a tally asks of a detector."""

    def _detect_cached(self, recording: Recording) -> CrackleEvents: ...
    def _detect_for_counting(self, recording: Recording) -> CrackleEvents: ...
    def _select(self, candidates: CrackleEvents) -> CrackleEvents: ...
    def _with_fine_limit(self, crackles: CrackleEvents) -> CrackleEvents: ...
    def _cycles(self, recording: Recording) -> BreathCycles: ...


@dataclass
class Tally:
    """What counts in one recording: a user's marks win, and artefacts are left out.

    Crackles and breaths are looked for only if a measure needs them.
    """

    #: It keeps only those of its marks that a user made or changed.
    recording: Recording
    detector: Detector
    #: Whether no shape will be asked for, so that the detector need measure none.
    only_counts: bool = False

    def __post_init__(self) -> None:
        self.recording = own_marks(self.recording)

    @cached_property
    def is_hand_made(self) -> bool:
        """Whether marks replace the detector's crackles, instead of correcting them."""
        marks = self.recording.crackles
        return marks is not None and marks._proposed is None

    @cached_property
    def detected(self) -> CrackleEvents:
        """The detector's candidates that no artefact and no user has overruled."""
        if self.is_hand_made:
            return CrackleEvents([], [])
        if self.only_counts:
            events = self.detector._detect_for_counting(self.recording)
        else:
            events = self.detector._detect_cached(self.recording)
        if self.recording.crackles is not None:
            events = events[~is_overruled(events.onset, self.recording.crackles)]
        return self._clear(events)

    @cached_property
    def added(self) -> CrackleEvents | None:
        """The crackles that a user marked; None if the detector alone decides."""
        if (marks := self.recording.crackles) is None:
            return None
        return self._clear(marks if self.is_hand_made else corrections(marks)[0])

    @cached_property
    def candidates(self) -> CrackleEvents:
        """All that may be crackles, in order of time."""
        return self._with_added(self.detected)

    @cached_property
    def probability(self) -> FloatArray:
        """That each candidate is a crackle. A user's mark counts 1."""
        if self.is_hand_made:
            warn(_MIXED_MARKS, MixtureWarning)
            return np.ones(len(self.candidates))
        return np.nan_to_num(self.candidates.score, nan=1)

    @cached_property
    def counted(self) -> CrackleEvents:
        """The crackles; marked ones may lack their shapes."""
        if self.is_hand_made and getattr(self.detector, "sensitivity", 0.5) != 0.5:
            warn(_MIXED_MARKS, MixtureWarning)
        return self._with_added(self.detector._select(self.detected))

    def _clear(self, events: CrackleEvents) -> CrackleEvents:
        if self.recording.artefacts is None:
            return events
        return events[is_clear(self.recording, events.onset, events.onset)]

    def _with_added(self, events: CrackleEvents) -> CrackleEvents:
        if self.added is None:
            return events
        return self.added if self.is_hand_made else joined(events, self.added)

    @cached_property
    def crackles(self) -> CrackleEvents:
        """The crackles, with their shapes and the detector's fine limit."""
        return self.detector._with_fine_limit(with_shapes(self.counted, self.recording))

    @cached_property
    def duration(self) -> float:
        return clear_duration(self.recording)

    @cached_property
    def all_cycles(self) -> BreathCycles:
        """The marked or found breaths, even those that an artefact touches."""
        return self.detector._cycles(self.recording)

    @cached_property
    def listed_cycles(self) -> BreathCycles:
        """The same, but a short clip without any is one breath."""
        sounding = complement(silence_of(self.recording), self.recording.duration)
        return or_whole_clip(self.all_cycles, sounding)

    @cached_property
    def cycles(self) -> BreathCycles:
        """The breaths that no artefact touches, or else those that are mostly clear."""
        cycles = self.listed_cycles
        is_untouched = is_clear(self.recording, cycles.start, cycles.end)
        if is_untouched.any():
            return cycles[is_untouched]
        return cycles[self.clear_share(cycles.start, cycles.end) >= _LEAST_CLEAR_SHARE]

    @cached_property
    def inspirations(self) -> FloatArray:
        """The start and end of each inspiration that is mostly clear of artefacts."""
        cycles = self.all_cycles
        if len(cycles) and np.isnan(cycles.inspiration_end).all():
            unmarked = replace(self.recording, cycles=None, inspiration_end=None)
            found = self.detector._cycles(unmarked)
            middle = (found.start + found.inspiration_end) / 2
            cycles = found[touches(cycles.intervals, middle, middle)]
        cycles = cycles[cycles.inspiration_end > cycles.start]
        spans = np.column_stack([cycles.start, cycles.inspiration_end])
        return spans[self.clear_share(*spans.T) >= _LEAST_CLEAR_SHARE]

    def clear_share(self, start: FloatArray, end: FloatArray) -> FloatArray:
        return clear_seconds(self.recording, start, end) / (end - start)

    def count_per_breath(self, end: FloatArray) -> float:
        """Count the crackles between each cycle's start and ``end``, per cycle."""
        if np.isnan(end).any():
            return np.nan
        return self.per_breath(self.in_cycles(self.counted.onset, end).sum())

    def in_cycles(self, onset: FloatArray, end: FloatArray) -> BoolArray:
        # Marked cycles may overlap, yet a crackle counts once.
        return touches(np.column_stack([self.cycles.start, end]), onset, onset)

    def per_breath(self, total: float) -> float:
        if len(self.cycles) == 0:
            warn(
                f"no full breath cycle in {self.duration:.3g} s"
                f"{'' if self.recording.artefacts is None else ' free of artefacts'}, "
                "so crackles per breath is NaN. Mark the cycles, or use "
                "crackles_per_second."
            )
            return np.nan
        return total / self.clear_share(self.cycles.start, self.cycles.end).sum()

    def per_second(self, total: float) -> float:
        if self.duration == 0:
            warn("all of it is artefact or silence, so crackles per second is NaN.")
            return np.nan
        return total / self.duration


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


def _expected_per_breath(tally: Tally) -> float:
    inside = tally.in_cycles(tally.candidates.onset, tally.cycles.end)
    return tally.per_breath(tally.probability[inside].sum())


def _inspiratory_rate(tally: Tally) -> float:
    spans = tally.inspirations
    if len(spans) == 0:
        warn(
            "no clear inspiration is marked or found, so inspiratory_crackle_rate is "
            "NaN. Mark the inspirations, or use crackles_per_second."
        )
        return np.nan
    totals = np.append(0, tally.probability.cumsum())
    first, stop = np.searchsorted(tally.candidates.onset, spans.T)
    seconds = clear_seconds(tally.recording, *spans.T)
    return float(np.median((totals[stop] - totals[first]) / seconds))


#: The columns of ``measures="all"``. Stored models and tables rely on these eight.
MEASURES: dict[str, Callable[[Tally], float]] = {
    "crackles_per_breath": lambda t: t.count_per_breath(t.cycles.end),
    "crackles_per_second": lambda t: t.per_second(len(t.counted)),
    "n_crackles": lambda t: len(t.counted),
    "n_breaths": lambda t: len(t.cycles),
    "inspiratory_crackles_per_breath": lambda t: t.count_per_breath(
        t.cycles.inspiration_end
    ),
    "fine_share": lambda t: summary(
        np.mean, t.crackles.is_fine[t.crackles.kind != "unknown"]
    ),
    "median_idw": lambda t: summary(np.median, t.crackles.idw),
    "median_2cd": lambda t: summary(np.median, t.crackles.two_cycle_duration),
}
FURTHER_MEASURES: dict[str, Callable[[Tally], float]] = {
    "expected_crackles_per_breath": _expected_per_breath,
    "expected_crackles_per_second": lambda t: t.per_second(t.probability.sum()),
    # A clip that only counts as one breath has no rate.
    "breathing_rate": lambda t: (
        breathing_rate(t.cycles) if len(t.all_cycles) else np.nan
    ),
    "inspiratory_crackle_rate": _inspiratory_rate,
}
ANY_MEASURE = MEASURES | FURTHER_MEASURES
SHAPE_MEASURES = frozenset({"fine_share", "median_idw", "median_2cd"})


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
