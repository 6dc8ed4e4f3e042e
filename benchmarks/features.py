"""Score and time the default features, as published and against the background.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``. Artefacts are not looked for.
"""

import argparse
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn_crackles._core._stores import IN_MEMORY

from sklearn_crackles import (
    BreathCycleDetector,
    FeatureExtractor,
    IEMFDSeparator,
    LungSoundFilter,
    Recording,
)
from sklearn_crackles._core._clear import ClearPart
from sklearn_crackles.datasets import load_sprsound, make_ipf_cohort
from sklearn_crackles.features._background import background_feature, white_sound
from training.corpus import real_cases

from ._tables import auc_with_interval, print_table
from ._timing import best_times

_SETS = ("SPRSound", "KAUH", "ICBHI, stethoscopes", "ICBHI, microphone")
# Each feature's sign makes it rise with crackles.
_SIGNS = {"teager": 1, "entropy": 1, "higuchi_fd": -1}
_CHAINS = {
    "Background": [],
    "Whitening, background": [LungSoundFilter(whiten=True)],
    "Whitening, IEM-FD, background": [LungSoundFilter(whiten=True), IEMFDSeparator()],
    "IEM-FD, background": [IEMFDSeparator()],
}
_WINDOWS = {
    "window_length": (0.012, 0.025, 0.1, 0.2),
    "entropy_window": (0.003, 0.006, 0.024, 0.05),
    "n_levels": (4, 12),
    "fd_window": (0.003, 0.005, 0.018, 0.036),
    "k_max": (6, 16, 22),
}


def _inspirations(sound: Recording) -> np.ndarray:
    (cycles,) = BreathCycleDetector().detect([sound])
    return np.column_stack([cycles.start, cycles.inspiration_end])


def _features(
    sound: Recording, inspirations: np.ndarray, steps: Any = (), **parameters: Any
) -> np.ndarray:
    """Return the default features against the background, after some steps."""
    for step in steps:
        (sound,) = step.transform([sound])
    is_separated = any(isinstance(step, IEMFDSeparator) for step in steps)
    white = white_sound(
        sound.samples,
        sound.sample_rate,
        unseparated=(sound.source.samples, sound.sample_rate) if is_separated else None,
        is_whitened=any(isinstance(step, LungSoundFilter) for step in steps),
    )
    extractor = FeatureExtractor(**parameters)
    settings = {name: getattr(extractor, name) for name in [*_WINDOWS, "n_mfcc"]}
    IN_MEMORY.clear()
    return np.hstack(
        [
            background_feature(name, white, inspirations, **settings)
            for name in extractor.features
        ]
    )


def _recordings() -> tuple[list[Recording], np.ndarray, np.ndarray, dict]:
    """Return the clear sounds, whether each crackles, its patient, and the sets."""
    cases = real_cases()
    source = np.array([case.source for case in cases])
    microphone = np.array(["AKGC417L" in str(case.sound.name) for case in cases])
    stethoscope = (source == "ICBHI") & ~microphone
    members = source == "SPRSound", source == "KAUH", stethoscope, microphone
    clear = (ClearPart(case.sound).sound for case in cases)
    return (
        [Recording(sound.samples, sound.sample_rate) for sound in clear],
        np.array([case.has_crackles.any() for case in cases]),
        np.array([case.patient for case in cases]),
        dict(zip(_SETS, members, strict=True)),
    )


def recordings() -> None:
    """Score whole recordings by each feature, and by all from one set to another."""
    sounds, y, patient, sets = _recordings()
    pairs = [(sound, _inspirations(sound)) for sound in sounds]
    tables = {"As published": FeatureExtractor().transform(sounds)}
    for chain, steps in _CHAINS.items():
        tables[chain] = np.array([_features(*pair, steps) for pair in pairs])
    tables["Background, no breaths"] = np.array(
        [_features(sound, np.empty((0, 2))) for sound in sounds]
    )

    def auc(score: np.ndarray, name: str) -> str:
        own = sets[name]
        return auc_with_interval(y[own], score[own], patient[own])

    def rows() -> Iterator[list[str]]:
        model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
        for chain, X in tables.items():
            for column, (feature, sign) in enumerate(_SIGNS.items()):
                yield [chain, feature, *(auc(sign * X[:, column], s) for s in _SETS)]
            for train in _SETS[:2]:
                for label, own in ("those three", X[:, :3]), ("all four", X):
                    model.fit(own[sets[train]], y[sets[train]])
                    score = model.decision_function(own)
                    cells = ("" if s == train else auc(score, s) for s in _SETS)
                    yield [chain, f"{label}, trained on {train}", *cells]

    print_table("AUC of whole recordings", ["Chain", "Feature", *_SETS], rows())


def windows() -> None:
    """Change one parameter at a time, and score the feature that it acts on."""
    sounds, y, _, sets = _recordings()
    pairs = [(sound, _inspirations(sound)) for sound in sounds]

    def rows() -> Iterator[list[Any]]:
        for name, values in _WINDOWS.items():
            feature = "higuchi_fd" if name in ("fd_window", "k_max") else "entropy"
            for value in values:
                measure = partial(_features, features=[feature], **{name: value})
                score = _SIGNS[feature] * np.hstack([measure(*pair) for pair in pairs])
                aucs = (roc_auc_score(y[own], score[own]) for own in sets.values())
                yield [name, value, feature, *(f"{auc:.3f}" for auc in aucs)]

    print_table("AUC by parameter", ["Parameter", "Value", "Feature", *_SETS], rows())


def stretches() -> None:
    """Score SPRSound's annotated stretches, each cut out of its recording."""
    data = load_sprsound()
    tables = {
        "As published": FeatureExtractor(list(_SIGNS)).transform(data.data),
        "Background": [_features(one, _inspirations(one)) for one in data.data],
        "Background, no breaths": [
            _features(one, np.empty((0, 2))) for one in data.data
        ],
    }
    auc = partial(auc_with_interval, data.crackles, patient=data.patient)
    signs = list(_SIGNS.values())
    print_table(
        "AUC of SPRSound's stretches",
        ["Chain", *_SIGNS],
        (
            [chain, *map(auc, (np.array(X)[:, :3] * signs).T)]
            for chain, X in tables.items()
        ),
    )


def speed() -> None:
    """Time the default features, with and without the search for breaths."""

    def published(sound: Recording) -> None:
        FeatureExtractor().transform([sound])
        IN_MEMORY.clear()

    def row(rate: int) -> list[str]:
        cohort = make_ipf_cohort(
            2, n_sites=1, duration=20, sample_rate=rate, random_state=0
        )
        sound = Recording(cohort.data[0].samples, rate)
        seconds = best_times(
            partial(published, sound),
            partial(_features, sound, _inspirations(sound)),
            lambda: _features(sound, _inspirations(sound)),
            clock=time.process_time,
            least=10,
        )
        return [f"{rate} Hz", *(f"{1000 * one:.0f} ms" for one in seconds)]

    print_table(
        "CPU time of a simulated 20 s file",
        ["Rate", "As published", "Background", "Background and finding breaths"],
        map(row, (4000, 8000, 44_100)),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (recordings, windows, stretches, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
