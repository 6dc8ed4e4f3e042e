"""Score ArtefactDetector on public recordings, with and without added disturbances.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``, the voice needs ``espeak-ng``,
and the networks are the shipped ones. The disturbances are simulated.
"""

import argparse
import os
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
import soundfile
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline

from sklearn_crackles import ArtefactDetector, HEEDetector, PatientAverage, Recording
from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.dsp._filters import resample
from sklearn_crackles.pipelines import make_counter
from training.corpus import REAL_SETS, Case, real_cases

from ._disturbances import DISTURBANCES, LUNG_SOUNDS
from ._tables import print_table

_RATE = "expected_crackles_per_second"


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


def disturbed(cases: list[Case], n: int, kinds: list[str], seed: int) -> None:
    """Print how each kind of disturbance moves the expected crackles a second."""
    counters = [_counter("adaptive", artefacts) for artefacts in (False, True)]

    def changes(kind: str, crackles: bool) -> np.ndarray:
        """Index by counter, level, set and recording."""
        disturb, levels = DISTURBANCES[kind]
        rng = np.random.default_rng([seed, crackles, *kind.encode()])
        table = np.empty((2, len(levels), len(REAL_SETS), n))
        for (i, j), _ in np.ndenumerate(table[0, ..., 0]):
            clean = _sample(cases, REAL_SETS[j], crackles, n)
            spoiled = [
                Recording(
                    disturb(s.samples, s.sample_rate, levels[i], rng), s.sample_rate
                )
                for s in clean
            ]
            for k, counter in enumerate(counters):
                before, after = (counter.transform(X)[:, 0] for X in (clean, spoiled))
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
        "Median change (and the range of the medians of three levels in three sets)",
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
    measures = [_RATE, "expected_crackles_per_breath", "inspiratory_crackle_rate"]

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
    step, rng, rows = ArtefactDetector(), np.random.default_rng(seed), []

    def share(sounds: list[Recording], spans: list[np.ndarray]) -> str:
        pairs = zip(step.transform(sounds), spans, strict=True)
        clear = sum(
            HEEDetector()._findings(sound, ()).clear_seconds(own).sum()
            for sound, own in pairs
        )
        return f"{100 * (1 - clear / np.diff(np.vstack(spans)).sum()):.1f}"

    sets = [[c for c in cases if c.source == source] for source in REAL_SETS]
    for name, crackles in [("Crackling stretches", True), ("Other stretches", False)]:
        shares = (
            share(
                [c.sound for c in own],
                [c.spans[c.has_crackles == crackles] for c in own],
            )
            for own in sets
        )
        rows.append([name, *shares])
    for name, add in LUNG_SOUNDS.items():
        rows.append([f"Simulated {name}"])
        for source in REAL_SETS:
            clean = [s for s in _sample(cases, source, False, 3 * n) if s.duration > 6]
            added = [add(s.samples, s.sample_rate, rng) for s in clean]
            sounds = [
                Recording(x, s.sample_rate)
                for (x, _), s in zip(added, clean, strict=True)
            ]
            rows[-1].append(share(sounds, [spans for _, spans in added]))
    print_table("Share of the time that is marked, %", ["Sound", *REAL_SETS], rows)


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
        "--only", choices=["disturbed", "undisturbed", "marked", "cost"]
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
    folder = tempfile.TemporaryDirectory()
    parts = {
        "disturbed": lambda: disturbed(real, options.n, options.kinds, options.seed),
        "undisturbed": lambda: undisturbed(real),
        "marked": lambda: marked(real, options.n, options.seed),
        "cost": lambda: cost(real, options.n, folder.name),
    }
    for part in [options.only] if options.only else parts:
        parts[part]()
