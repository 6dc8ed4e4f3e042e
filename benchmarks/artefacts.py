"""Score ArtefactDetector on public recordings, with and without added disturbances.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``, the voice needs ``espeak-ng``,
and the networks are the shipped ones. The disturbances are simulated.
"""

import argparse
import functools
import os
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, product
from pathlib import Path

import numpy as np
import soundfile
from numpy.random import Generator
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline

from sklearn_crackles import (
    AdaptiveDetector,
    ArtefactDetector,
    BreathCycleDetector,
    PatientAverage,
    Recording,
    quality_report,
)
from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.dsp._filters import resample
from sklearn_crackles.pipelines import make_counter
from training.corpus import REAL_SETS, TOLERANCE, Case, real_cases

from ._breathing import CRACKLE_SHAPES, simulated_breathing, slowed, with_crackles
from ._disturbances import DISTURBANCES, LUNG_SOUNDS, hiss, phone
from ._tables import print_table

_RATE, _INSPIRATORY = "expected_crackles_per_second", "inspiratory_crackle_rate"
# Decibels by which an inspiration tops the pause.
_CONTRASTS = (3, 10, 25)
# Breaths a minute in slow breathing.
_SLOW = 9


def _counter(
    method: str, artefacts: bool, measures: str | list[str] = _RATE
) -> Pipeline:
    counter = make_counter(method, artefacts=artefacts)
    return counter.set_params(detect__measures=measures)


def _sample(cases: list[Case], source: str, crackles: bool, n: int) -> list[Recording]:
    """Draw up to 20 s of recordings with or without crackles, from many patients."""
    own = [c for c in cases if c.source == source and c.has_crackles.any() == crackles]
    if not crackles and source != "ICBHI":
        own = [c for c in own if c.is_normal or c.is_healthy_adult]
    sounds = [own[k].sound for k in np.linspace(0, len(own) - 1, n).astype(int)]
    return [_start_of(sound, 20) for sound in sounds]


def _start_of(sound: Recording, seconds: int) -> Recording:
    return Recording(sound.samples[: seconds * sound.sample_rate], sound.sample_rate)


def _slowed_sample(
    cases: list[Case],
    source: str,
    crackles: bool,
    n: int,
    pace: float,
    contrast: float | None,
    rng: Generator,
) -> list[tuple[Recording, np.ndarray]]:
    """Lengthen the pauses of ``n`` recordings, and give each with its inspirations."""
    own, drawn = _sample(cases, source, crackles, 5 * n), []
    for k in rng.permutation(len(own)):
        (cycles,) = BreathCycleDetector().detect([own[k]])
        if made := slowed(own[k], cycles, pace, contrast, rng):
            drawn.append((Recording(made[0], own[k].sample_rate), made[1]))
        if len(drawn) == n:
            break
    return drawn


def _percent_marked(pairs: Sequence[tuple[Recording, np.ndarray]]) -> float:
    """Return how much of the given spans of some recordings the step leaves out."""
    found = ArtefactDetector().detect([sound for sound, _ in pairs])
    marked = sum(
        np.diff(own.intervals.clip(start, end)).sum()
        for own, (_, spans) in zip(found, pairs, strict=True)
        for start, end in spans
    )
    return 100 * marked / sum(np.diff(spans).sum() for _, spans in pairs)


def breathing(cases: list[Case], n: int, seed: int) -> None:
    """Print how much of undisturbed inspiration is marked, at each pace and depth."""
    rng = np.random.default_rng(seed)

    def simulated(pace: float, contrast: float, crackles: bool) -> Iterator[tuple]:
        for _ in range(3 * n):
            x, spans = simulated_breathing(pace, contrast, rng)
            if crackles:
                shape = rng.choice([*CRACKLE_SHAPES])
                x, _ = with_crackles(x, 4000, spans, shape, rng)
            yield Recording(x, 4000), spans

    def real(pace: float, contrast: float, crackles: bool) -> Iterator[tuple]:
        for source in REAL_SETS:
            yield from _slowed_sample(cases, source, crackles, n, pace, contrast, rng)

    for title, make, paces in [
        ("simulated breathing", simulated, (6, 8, 11, 15, 30, 60)),
        ("real breaths with lengthened pauses", real, (6, 8, 11, 15)),
    ]:
        columns = list(product([False, True], _CONTRASTS))
        print_table(
            f"Share of inspiration that is marked in {title}, %",
            ["A minute", *(f"{dB} dB{', crackles' * has}" for has, dB in columns)],
            (
                [pace]
                + [f"{_percent_marked([*make(pace, b, a)]):.1f}" for a, b in columns]
                for pace in paces
            ),
        )


def crackling(cases: list[Case]) -> None:
    """List the crackling recordings with a rate above 3 that lose half of it."""
    cases = [c for c in cases if c.has_crackles.any()]
    X = [c.sound for c in cases]
    before, after = (
        _counter("adaptive", on, _INSPIRATORY).transform(X)[:, 0]
        for on in (False, True)
    )
    is_lost = (before > 3) & ~(after >= before / 2)
    print_table(
        f"Of {np.sum(before > 3)} crackling recordings, {is_lost.sum()} lose half",
        ["Recording", "Rate", "With the step"],
        (
            [X[k].name, f"{before[k]:.1f}", f"{after[k]:.1f}"]
            for k in np.flatnonzero(is_lost)
        ),
    )


def added(cases: list[Case], n: int, seed: int) -> None:
    """Print how many of the added crackles that are found survive the step."""
    rng = np.random.default_rng(seed)
    step, detector = ArtefactDetector(), AdaptiveDetector()
    real = [
        pair
        for source in REAL_SETS
        for pair in _slowed_sample(cases, source, False, n, 15, None, rng)
    ]

    def is_found(sound: Recording, onsets: np.ndarray) -> np.ndarray:
        (found,) = detector.detect([sound])
        return (np.abs(found.onset - onsets[:, np.newaxis]) < TOLERANCE).any(axis=1)

    def cell(shape: str, rate: int, is_real: bool) -> str:
        n_found = n_kept = 0
        for own, spans in real:
            if is_real:
                x = resample(own.samples, own.sample_rate, rate)
            else:
                pace, contrast = rng.uniform(6, 30), rng.uniform(3, 25)
                x, spans = simulated_breathing(pace, contrast, rng, rate)
            x, onsets = with_crackles(x, rate, spans, shape, rng)
            sound = Recording(x, rate)
            before = is_found(sound, onsets)
            n_found += before.sum()
            n_kept += np.sum(before & is_found(step.transform([sound])[0], onsets))
        return f"{100 * n_kept / n_found:.1f}"

    columns = list(product([False, True], (4000, 8000, 44_100)))
    print_table(
        "Share of the added crackles found without the step that are found with it, %",
        ["Shape", *(f"{'Real' if a else 'Simulated'}, {b} Hz" for a, b in columns)],
        ([one, *(cell(one, b, a) for a, b in columns)] for one in CRACKLE_SHAPES),
    )


def disturbed(
    cases: list[Case], n: int, kinds: list[str], seed: int, is_slow: bool
) -> None:
    """Print how each kind of disturbance moves the expected crackles a second."""
    counters = [_counter("adaptive", artefacts) for artefacts in (False, True)]

    @functools.cache
    def baseline(source: str, crackles: bool) -> tuple[list[Recording], list]:
        clean = _sample(cases, source, crackles, n)
        if is_slow:
            rng = np.random.default_rng(seed)
            pairs = _slowed_sample(cases, source, crackles, n, _SLOW, None, rng)
            clean = [sound for sound, _ in pairs]
        return clean, [counter.transform(clean)[:, 0] for counter in counters]

    def changes(kind: str, crackles: bool) -> np.ndarray:
        """Index by counter, level, set and recording."""
        disturb, levels = DISTURBANCES[kind]
        rng = np.random.default_rng([seed, crackles, *kind.encode()])
        table = np.empty((2, len(levels), len(REAL_SETS), n))
        for (i, j), _ in np.ndenumerate(table[0, ..., 0]):
            clean, rates = baseline(REAL_SETS[j], crackles)
            spoiled = [
                Recording(
                    disturb(s.samples, s.sample_rate, levels[i], rng), s.sample_rate
                )
                for s in clean
            ]
            for k, counter in enumerate(counters):
                before, after = rates[k], counter.transform(spoiled)[:, 0]
                table[k, i, j] = 100 * after / before if crackles else after - before
        return table

    def cells(table: np.ndarray, form: str) -> Iterator[str]:
        for own in table:
            medians = np.nanmedian(own, axis=-1)
            low, high = np.nanmin(medians), np.nanmax(medians)
            yield f"{np.nanmedian(own):{form}} ({low:{form}} to {high:{form}})"

    def row(kind: str) -> list[object]:
        gains, shares = changes(kind, False), changes(kind, True)
        n_lost = np.isnan(gains[1]).sum() + np.isnan(shares[1]).sum()
        return [kind, *cells(gains, ".2f"), *cells(shares, ".0f"), n_lost]

    print_table(
        f"Median change{' in slow breathing' * is_slow} (and the range of the medians "
        "of three levels in three sets)",
        [
            "Kind",
            "Quiet lungs gain",
            "with the step",
            "Crackling lungs keep, %",
            "with the step",
            "No count",
        ],
        map(row, kinds),
    )


def undisturbed(cases: list[Case]) -> None:
    """Print the AUCs of recordings, and the rate of healthy adults."""
    X = [_start_of(c.sound, 30) for c in cases]
    source = np.array([c.source for c in cases])
    y = np.array([c.has_crackles.any() for c in cases])
    is_healthy = np.array([c.is_healthy_adult for c in cases])
    measures = [_RATE, "expected_crackles_per_breath", _INSPIRATORY]

    def rows(method: str) -> Iterator[list[str]]:
        both = np.array(
            [_counter(method, on, measures).transform(X) for on in (False, True)]
        )
        for name, (before, after) in zip(
            measures, both.transpose(2, 0, 1), strict=True
        ):
            is_known = ~np.isnan(before + after)
            aucs = [
                " to ".join(
                    f"{roc_auc_score(y[own], one[own]):.3f}" for one in (before, after)
                )
                for own in (is_known & (source == one) for one in REAL_SETS)
            ]
            high = [np.nanquantile(one[is_healthy], 0.9) for one in (before, after)]
            lost = [np.isnan(one).sum() for one in (before, after)]
            yield [
                method,
                name,
                *aucs,
                "{:.2f} to {:.2f}".format(*high),
                "{} to {}".format(*lost),
            ]

    print_table(
        "AUC without and with the step",
        [
            "Method",
            "Measure",
            *REAL_SETS,
            "Healthy adults, 90th percentile",
            "No count",
        ],
        chain(rows("adaptive"), rows("hee")),
    )


def marked(cases: list[Case], n: int, seed: int) -> None:
    """Print how much of the lungs' own sound is marked."""
    rng, rows = np.random.default_rng(seed), []
    sets = [[c for c in cases if c.source == source] for source in REAL_SETS]
    for name, crackles in [("Crackling stretches", True), ("Other stretches", False)]:
        shares = (
            _percent_marked(
                [(c.sound, c.spans[c.has_crackles == crackles]) for c in own]
            )
            for own in sets
        )
        rows.append([name, *(f"{share:.1f}" for share in shares)])
    for name, add in LUNG_SOUNDS.items():
        rows.append([f"Simulated {name}"])
        for source in REAL_SETS:
            pairs = []
            for sound in _sample(cases, source, False, 3 * n):
                if sound.duration > 6:
                    x, spans = add(sound.samples, sound.sample_rate, rng)
                    pairs.append((Recording(x, sound.sample_rate), spans))
            rows[-1].append(f"{_percent_marked(pairs):.1f}")
    print_table("Share of the time that is marked, %", ["Sound", *REAL_SETS], rows)


def noise(cases: list[Case], n: int, seed: int) -> None:
    """Print how often steady noise is flagged, and what it leaves of the crackles."""
    rng, counter = np.random.default_rng(seed), _counter("adaptive", artefacts=True)

    def cell(source: str, add: Callable[..., np.ndarray], level: float) -> str:
        clean = _sample(cases, source, True, 2 * n)
        noisy = [
            Recording(add(s.samples, s.sample_rate, level, rng), s.sample_rate)
            for s in clean
        ]
        kept = np.nanmedian(counter.transform(noisy) / counter.transform(clean))
        return f"{quality_report(noisy)['steady_noise'].mean():.0%} ({kept:.0%})"

    forms = [("None", hiss, 0.0)] + [
        (f"{add.__name__}, {dB} dB", add, 10 ** (dB / 20))
        for dB, add in product((-20, -10), (hiss, phone))
    ]
    print_table(
        "Share of crackling recordings flagged (and of their crackles that is left)",
        ["Noise", *REAL_SETS],
        ([name, *(cell(one, *form) for one in REAL_SETS)] for name, *form in forms),
    )


def cost(cases: list[Case], n: int, folder: str) -> None:
    """Print the processor time and the peak memory of the default counter."""
    os.environ[SIZE_VARIABLE] = "0"
    sets = {
        s: _sample(cases, s, True, n) + _sample(cases, s, False, n) for s in REAL_SETS
    }
    joined = np.concatenate([s.samples for s in sets["KAUH"] if s.sample_rate == 4000])
    path = Path(folder) / "long.wav"
    soundfile.write(
        path, resample(np.resize(joined, 600 * 4000), 4000, 16_000) / 2, 16_000
    )
    sets["A streamed file: ten minutes of KAUH"] = [path]
    measure = "expected_crackles_per_breath"
    counters = [
        PatientAverage(_counter("adaptive", on, measure)) for on in (False, True)
    ]

    def seconds(counter: PatientAverage, X: list) -> float:
        start = time.process_time()
        counter.fit_transform([[one] for one in X])
        return time.process_time() - start

    def peak(counter: PatientAverage, X: list) -> float:
        tracemalloc.start()
        counter.fit_transform([[one] for one in X])
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    rows = []
    for name, X in sets.items():
        times = np.min(
            [[seconds(one, X) for one in counters] for _ in range(2)], axis=0
        )
        sizes = [peak(one, X) for one in counters]
        rows.append([name, *(f"{b / a - 1:+.0%}" for a, b in (times, sizes))])
    print_table("What the step adds", ["Sound", "Time", "Memory"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        choices=[
            "breathing",
            "crackling",
            "added",
            "undisturbed",
            "disturbed",
            "slow",
            "marked",
            "noise",
            "cost",
        ],
        nargs="+",
    )
    parser.add_argument(
        "--kinds", nargs="+", choices=DISTURBANCES, default=DISTURBANCES
    )
    parser.add_argument("-n", type=int, default=12, help="recordings of each sort")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--every", type=int, default=1, help="thin SPRSound by so much")
    options = parser.parse_args()
    real = [
        c
        for k, c in enumerate(real_cases())
        if c.source != "SPRSound" or k % options.every == 0
    ]
    n, seed = options.n, options.seed
    folder = tempfile.TemporaryDirectory()
    parts = {
        "breathing": lambda: breathing(real, n, seed),
        "crackling": lambda: crackling(real),
        "added": lambda: added(real, max(n // 3, 1), seed),
        "undisturbed": lambda: undisturbed(real),
        "disturbed": lambda: disturbed(real, n, options.kinds, seed, is_slow=False),
        "slow": lambda: disturbed(real, n, options.kinds, seed, is_slow=True),
        "marked": lambda: marked(real, n, seed),
        "noise": lambda: noise(real, n, seed),
        "cost": lambda: cost(real, n, folder.name),
    }
    for part in options.only or parts:
        parts[part]()
