"""Score and time the default features, as published and against the background.

The recordings are read from ``$SKLEARN_CRACKLES_DATA``. Artefacts are not looked for.
"""

import argparse
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import matthews_corrcoef, roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    BreathCycleDetector,
    FeatureExtractor,
    IEMFDSeparator,
    LungSoundFilter,
    Recording,
)
from sklearn_crackles._core._store import IN_MEMORY
from sklearn_crackles.datasets import load_sprsound, make_ipf_cohort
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
# Mendes's seven but for the GARCH residuals, which have no form against the background.
_MENDES = (
    "teager",
    "entropy",
    "amplitude",
    "higuchi_fd_nst",
    "higuchi_fd_emd",
    "teager_emd",
)

_background = partial(FeatureExtractor, reference="background")


def _without_breaths(sounds: Any) -> list[Recording]:
    return [replace(sound, cycles=[], inspiration_end=[]) for sound in sounds]


def _recordings() -> tuple[list[Recording], np.ndarray, np.ndarray, dict]:
    """Return the unmarked sounds, whether each crackles, its patient, and the sets."""
    cases = real_cases()
    source = np.array([case.source for case in cases])
    microphone = np.array(["AKGC417L" in str(case.sound.name) for case in cases])
    stethoscope = (source == "ICBHI") & ~microphone
    members = source == "SPRSound", source == "KAUH", stethoscope, microphone
    return (
        [Recording(case.sound.samples, case.sound.sample_rate) for case in cases],
        np.array([case.has_crackles.any() for case in cases]),
        np.array([case.patient for case in cases]),
        dict(zip(_SETS, members, strict=True)),
    )


def recordings() -> None:
    """Score whole recordings by each feature, and by all from one set to another."""
    sounds, y, patient, sets = _recordings()
    tables = {"As published": FeatureExtractor().transform(sounds)}
    for chain, steps in _CHAINS.items():
        # One at a time, so that only one separated sound is in memory.
        measure = make_pipeline(*steps, _background()).transform
        tables[chain] = np.vstack([measure([sound]) for sound in sounds])
    tables["Background, no breaths"] = _background().transform(_without_breaths(sounds))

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

    def rows() -> Iterator[list[Any]]:
        for name, values in _WINDOWS.items():
            feature = "higuchi_fd" if name in ("fd_window", "k_max") else "entropy"
            for value in values:
                X = _background(feature, **{name: value}).transform(sounds)
                score = _SIGNS[feature] * X[:, 0]
                aucs = (roc_auc_score(y[own], score[own]) for own in sets.values())
                yield [name, value, feature, *(f"{auc:.3f}" for auc in aucs)]

    print_table("AUC by parameter", ["Parameter", "Value", "Feature", *_SETS], rows())


def stretches() -> None:
    """Score SPRSound's annotated stretches, each cut out of its recording."""
    data = load_sprsound()
    three = list(_SIGNS)
    tables = {
        "As published": FeatureExtractor(three).transform(data.data),
        "Background": _background(three).transform(data.data),
    }
    auc = partial(auc_with_interval, data.crackles, patient=data.patient)
    signs = list(_SIGNS.values())
    print_table(
        "AUC of SPRSound's stretches",
        ["Chain", *_SIGNS],
        ([chain, *map(auc, (X * signs).T)] for chain, X in tables.items()),
    )


def subsets() -> None:
    """Try every subset of Mendes's features on SPRSound's stretches, by patient."""
    data = load_sprsound()
    y, patient = data.crackles, data.patient
    columns = range(len(_MENDES))
    every = [list(one) for k in columns for one in combinations(columns, k + 1)]
    search = GridSearchCV(
        make_pipeline(
            ColumnTransformer([]), LogisticRegression(class_weight="balanced")
        ),
        {
            "columntransformer__transformers": [
                [("scale", StandardScaler(), one)] for one in every
            ]
        },
        scoring="matthews_corrcoef",
        cv=StratifiedGroupKFold(5, shuffle=True, random_state=0),
    )

    def row(reference: str) -> list[str]:
        extractor = FeatureExtractor(_MENDES, reference=reference, normalize=True)
        X = make_pipeline(LungSoundFilter(), extractor).transform(data.data)
        predicted = np.empty_like(y)
        for train, test in search.cv.split(X, y, patient):
            search.fit(X[train], y[train], groups=patient[train])
            predicted[test] = search.predict(X[test])
        scores = search.fit(X, y, groups=patient).cv_results_["mean_test_score"]
        cells = [reference, f"{matthews_corrcoef(y, predicted):.3f}"]
        for best in scores[: len(_MENDES)].argmax(), scores.argmax():
            names = ", ".join(_MENDES[k] for k in every[best])
            cells.append(f"{scores[best]:.3f}: {names}")
        return cells

    print_table(
        "Matthews correlation",
        ["Reference", "Subset chosen inside each fold", "Best feature", "Best subset"],
        map(row, ("background", "peak")),
    )


def speed() -> None:
    """Time the default features, with and without the search for breaths."""

    def afresh(extractor: FeatureExtractor, sound: Recording) -> None:
        # A copy, since a recording remembers its hash.
        extractor.transform([replace(sound)])
        IN_MEMORY.clear()

    def row(rate: int) -> list[str]:
        cohort = make_ipf_cohort(
            2, n_sites=1, duration=20, sample_rate=rate, random_state=0
        )
        sound = Recording(cohort.data[0].samples, rate)
        (marked,) = BreathCycleDetector().transform([sound])
        seconds = best_times(
            partial(afresh, FeatureExtractor(), sound),
            partial(afresh, _background(), marked),
            partial(afresh, _background(), sound),
            clock=time.process_time,
            least=10,
        )
        return [f"{rate} Hz", *(f"{1000 * one:.0f} ms" for one in seconds)]

    print_table(
        "CPU time of a simulated 20 s file",
        ["Rate", "As published", "Background, marked breaths", "Background"],
        map(row, (4000, 8000, 44_100)),
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*all of it is one inspiration")
    every_part = recordings, windows, stretches, subsets, speed
    parts = {part.__name__: part for part in every_part}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name in [only] if only else parts:
        parts[name]()
