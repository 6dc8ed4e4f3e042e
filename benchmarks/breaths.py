"""Score the breath detectors and the quality flags on public data.

It needs the weights that ``python -m training --held-out`` makes.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from sklearn_crackles import BreathCycleDetector, BreathCycles, read_recording
from sklearn_crackles.breathing import _learned
from sklearn_crackles.breathing._adaptive import MIN_RECORDED
from sklearn_crackles.breathing._network import Weights
from sklearn_crackles.datasets import load_icbhi, load_kauh, load_sprsound
from sklearn_crackles.events import breathing_rate
from sklearn_crackles.metrics import MatchScores, cycle_scores
from sklearn_crackles.quality import FLAGS, assess
from training.breath_clips import CLIP_RATE, Source, clip_of, delay, read_sources, uncut
from training.corpus import data_folder
from training.held_out import OTHER_DEVICES, third_of, weights_without

from ._tables import auc_with_interval, print_table, with_interval

Finder = Callable[[Source], BreathCycles]


def learned(weights_for: Callable[[Source], Weights]) -> Finder:
    """Find breaths with the weights that suit each recording."""
    return lambda source: (
        _learned.hear_breathing(
            source.sound.samples, source.sound.sample_rate, weights_for(source)
        ).cycles
    )


def fixed(method: str) -> Finder:
    """Find breaths by a method that has no weights."""
    return lambda source: BreathCycleDetector(method).detect([source.sound])[0]


class Scores:
    """The public recordings, and a row of figures for each way of finding breaths."""

    def __init__(self, data: Path, sources: list[Source]) -> None:
        icbhi = load_icbhi(data / "icbhi", unit="recordings")
        whole = {icbhi.data[k].name for k in np.flatnonzero(~icbhi.reassembled)}
        self.marked = [s for s in sources if s.sound.name in whole]
        self.hearts = [s for s in sources if s.set == "heart" and s.sound.duration > 6]
        takes = defaultdict(list)
        for source in sources:
            takes[source.take].append(source)
        self.pairs = [take for take in takes.values() if len(take) == 2]
        self.delays = [(delay(*map(clip_of, p)) or 0) / CLIP_RATE for p in self.pairs]

        children = load_sprsound(data / "sprsound", unit="recordings")
        self.children = []
        for sound, spans in zip(children.data, children.spans, strict=True):
            gaps = np.diff(np.sort(spans.mean(axis=1)))
            if gaps.size >= 4 and gaps.std() < 0.2 * gaps.mean():
                self.children.append((takes[sound.name][0], 60 / np.median(gaps)))

    def icbhi(self, find: Finder, devices: tuple[str, ...] | None = None) -> list[str]:
        """Return the F1 against all marks and whole ones, and the right periods."""
        marked = [s for s in self.marked if devices is None or s.device in devices]
        cycles = [(s.sound.cycles, find(s).intervals) for s in marked]
        patients = [s.patient for s in marked]
        close = [
            abs(_period(found) / _period(true) - 1) <= 0.2 for true, found in cycles
        ]
        whole = [
            (_whole_marks(s), found)
            for s, (_, found) in zip(marked, cycles, strict=True)
        ]
        return [_f1(cycles, patients), _f1(whole, patients), _share(close, patients)]

    def left_against_right(self, find: Finder) -> list[str]:
        """Return the F1 of TR's pairs as they are, and with their delay removed."""
        found = [[find(side).intervals for side in pair] for pair in self.pairs]
        aligned = [(a, b + d) for (a, b), d in zip(found, self.delays, strict=True)]
        patients = [left.patient for left, _ in self.pairs]
        return [_f1(found, patients), _f1(aligned, patients)]

    def rates(self, find: Finder) -> list[str]:
        """Return the share of children with the right rate, and of hearts too fast."""
        close = [
            abs(breathing_rate(find(s)) / rate - 1) <= 0.2 for s, rate in self.children
        ]
        fast = [breathing_rate(find(s)) > 50 for s in self.hearts]
        return [
            _share(close, [s.patient for s, _ in self.children]),
            _share(fast, [s.patient for s in self.hearts]),
        ]


def _period(cycles: np.ndarray) -> float:
    return float(np.median(np.diff(cycles))) if len(cycles) else 0.0


def _whole_marks(source: Source) -> np.ndarray:
    """Drop the marks of breaths that an end of the recording cuts short."""
    marks, full = source.sound.cycles, uncut(source.sound.cycles, source.sound.duration)
    return marks[np.diff(marks)[:, 0] >= MIN_RECORDED * np.diff(full)[:, 0]]


def _f1(pairs: list, patients: list[str]) -> str:
    scores = [cycle_scores(*pair) for pair in pairs]
    return with_interval(
        lambda rows: MatchScores.pooled(scores[k] for k in rows).f1, patients, ".3f"
    )


def _share(flags: list[bool], patients: list[str]) -> str:
    return with_interval(lambda rows: np.mean(np.take(flags, rows)), patients)


def quality(data: Path) -> None:
    """Set the flags against SPRSound's "Poor Quality" label, and against crackles."""
    children = load_sprsound(
        data / "sprsound", unit="recordings", include_poor_quality=True
    )
    adults = load_kauh(data / "kauh")

    def rows(sounds: list, patients: np.ndarray) -> Iterator[dict]:
        for sound, patient in zip(sounds, patients, strict=True):
            weights = weights_without(third_of(patient))
            with mock.patch.object(_learned, "shipped_weights", return_value=weights):
                yield assess(sound)

    young = pd.DataFrame(rows(children.data, children.patient))
    old = pd.DataFrame(rows(list(map(read_recording, adults.data)), adults.patient))
    poor = children.target == "poor quality"
    groups = {
        "SPRSound, Poor Quality": young[poor],
        "SPRSound, with crackles": young[~poor & children.crackles],
        "SPRSound, the others": young[~poor & ~children.crackles],
        "KAUH, with crackles": old[adults.crackles],
        "KAUH, the others": old[~adults.crackles],
    }
    print_table(
        "Recordings flagged",
        ["Recordings", "Number", *FLAGS, "Any flag"],
        (
            [name, len(part), *part[list(FLAGS)].sum(), (~part["ok"]).sum()]
            for name, part in groups.items()
        ),
    )
    auc = auc_with_interval(poor, -young["breath_clarity"], children.patient)
    print("\nAUC of a low breath_clarity for Poor Quality:", auc)


def main(data: Path) -> None:
    """Print the tables."""
    sources = list(read_sources(data))
    scores = Scores(data, sources)
    finders = {
        "published": fixed("published"),
        "adaptive": fixed("adaptive"),
        "learned": learned(lambda source: weights_without(third_of(source.patient))),
    }
    headings = [
        "Method",
        "ICBHI F1",
        "Whole breaths",
        "ICBHI period",
        "TR F1",
        "TR F1, aligned",
    ]
    print_table(
        "Other patients",
        [*headings, "SPRSound rate", "Hearts over 50"],
        (
            [name, *scores.icbhi(f), *scores.left_against_right(f), *scores.rates(f)]
            for name, f in finders.items()
        ),
    )
    quality(data)

    finders["learned"] = learned(lambda source: weights_without("devices"))
    print_table(
        "Other stethoscopes",
        headings,
        (
            [name, *scores.icbhi(f, OTHER_DEVICES), *scores.left_against_right(f)]
            for name, f in finders.items()
        ),
    )


if __name__ == "__main__":
    main(data_folder())
