"""From a recording's crackles and breaths to a row of numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._notices import warn
from .._typing import FloatArray
from ..events import BreathCycles, CrackleEvents

#: A clip of up to this many seconds without a full cycle counts as one breath.
_LONGEST_SINGLE_BREATH = 5.0


@dataclass
class Tally:
    """The measures of one recording. Breaths are looked for only if one needs them."""

    crackles: CrackleEvents
    duration: float
    find_cycles: Callable[[], BreathCycles]

    @cached_property
    def cycles(self) -> BreathCycles:
        cycles = self.find_cycles()
        if len(cycles) == 0 and self.duration <= _LONGEST_SINGLE_BREATH:
            return BreathCycles([0.0], None, [self.duration])
        return cycles

    def per_breath(self, end: FloatArray) -> float:
        """Count the crackles between each cycle's start and ``end``, per cycle."""
        if len(self.cycles) == 0:
            warn(
                f"no full breath cycle in {self.duration:.3g} s, so crackles per "
                "breath is NaN. Mark the cycles, or use crackles_per_second."
            )
            return np.nan
        if np.isnan(end).any():
            return np.nan
        # Marked cycles may overlap, yet a crackle counts once.
        onset = self.crackles.onset
        n_started = np.searchsorted(np.sort(self.cycles.start), onset, side="right")
        n_ended = np.searchsorted(np.sort(end), onset, side="right")
        return np.count_nonzero(n_started > n_ended) / len(self.cycles)

    def over_crackles(self, statistic: Callable, values: np.ndarray) -> float:
        return float(statistic(values)) if len(values) else np.nan


MEASURES: dict[str, Callable[[Tally], float]] = {
    "crackles_per_breath": lambda t: t.per_breath(t.cycles.end),
    "crackles_per_second": lambda t: len(t.crackles) / t.duration,
    "n_crackles": lambda t: len(t.crackles),
    "n_breaths": lambda t: len(t.cycles),
    "inspiratory_crackles_per_breath": lambda t: t.per_breath(t.cycles.inspiration_end),
    "fine_share": lambda t: t.over_crackles(np.mean, t.crackles.is_fine),
    "median_idw": lambda t: t.over_crackles(np.median, t.crackles.idw),
    "median_2cd": lambda t: t.over_crackles(np.median, t.crackles.two_cycle_duration),
}


def check_measures(measures: str | Sequence[str]) -> list[str]:
    """Return the column names that a ``measures`` parameter asks for."""
    if isinstance(measures, str):
        measures = list(MEASURES) if measures == "all" else [measures]
    names = list(measures) if isinstance(measures, Sequence | np.ndarray) else []
    known = all(isinstance(name, str) and name in MEASURES for name in names)
    if not (names and known and len(set(names)) == len(names)):
        raise ValueError(
            f"measures must be 'all' or distinct names from {list(MEASURES)}; "
            f"got {measures!r}."
        )
    return names
