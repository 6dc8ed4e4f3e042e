"""Every crackle detector on the public recordings."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    AdaptiveDetector,
    EMDPeakDetector,
    FractalDetector,
    HEEDetector,
    LungSoundFilter,
    make_ipf_pipeline,
)
from sklearn_crackles._base._stateless import run_to_last_step
from sklearn_crackles.detection._adaptive import detect_with_scorer
from sklearn_crackles.detection._scorer import Scorer
from training.corpus import (
    N_FOLDS,
    REAL_SETS,
    UNSEEN_FOLDS,
    Case,
    noise_cases,
    real_cases,
    with_added_crackles,
)
from training.fit_scorer import learn_scorer

from ._tables import auc_with_interval, print_table, with_interval

#: Finds the sorted onsets of a case.
Finder = Callable[[Case], np.ndarray]


def run() -> None:
    """Print the table."""
    real = real_cases()
    rng = np.random.default_rng(1)  # Not the crackles that the weights learn from.
    added = [with_added_crackles(case, rng) for case in real if case.is_normal]
    cases = real + added + noise_cases(60, seed=1)
    headings = ["Detector", *(f"{name} AUC" for name in REAL_SETS)]
    headings += [
        "Events/s in noise",
        "Events/s in normal breathing",
        "Added crackles found",
    ]
    print_table(
        "Crackles per second, crackling against other sound",
        headings,
        _rows(cases),
    )


def _rows(cases: list[Case]) -> Iterator[list[str]]:
    for name, detector in [
        ("HEE", HEEDetector()),
        (
            "IEM-FD and the waveform rules",
            make_ipf_pipeline("published")[0].transformer,
        ),
        (
            "Fractal, after the filter",
            make_pipeline(LungSoundFilter(), FractalDetector()),
        ),
        ("EMD peaks", EMDPeakDetector()),
        ("Adaptive as shipped (fitted on these patients)", AdaptiveDetector()),
    ]:
        yield [name, *_figures(_finder_of(detector), cases)]

    by_fold = [_finder_with(learn_scorer((fold,))) for fold in range(N_FOLDS)]
    yield [
        "**Adaptive, cross-validated by patient**",
        *_figures(lambda case: by_fold[case.fold](case), cases),
    ]
    unseen = [case for case in cases if case.fold in UNSEEN_FOLDS]
    yield [
        "Adaptive, on the third set aside",
        *_figures(_finder_with(learn_scorer(UNSEEN_FOLDS)), unseen),
    ]
    for source in REAL_SETS:
        others = [case for case in cases if case.origin != source]
        finder = _finder_with(learn_scorer(sets=(source,)))
        yield [f"Adaptive, fitted on {source} alone", *_figures(finder, others)]


def _finder_with(scorer: Scorer) -> Finder:
    return lambda case: (
        detect_with_scorer(
            case.sound.samples, case.sound.sample_rate, scorer, 0.5
        ).onset
    )


def _finder_of(detector: Any) -> Finder:
    def find(case: Case) -> np.ndarray:
        last, X = run_to_last_step(detector, [case.sound], "detect")
        return last.detect(X)[0].onset

    return find


def _figures(find: Finder, cases: list[Case]) -> list[str]:
    onsets = Parallel(-1)(delayed(find)(case) for case in cases)
    counted = [
        (case, case.counts(own)) for case, own in zip(cases, onsets, strict=True)
    ]

    def of(source: str) -> list[tuple[Case, np.ndarray]]:
        return [pair for pair in counted if pair[0].source == source]

    normal = [pair for pair in of("SPRSound") if pair[0].is_normal]
    return [
        *(_auc(of(source)) for source in REAL_SETS),
        _rate(of("noise"), np.mean),
        _rate(normal, np.median),
        _share_found(of("added")),
    ]


def _auc(counted: list[tuple[Case, np.ndarray]]) -> str:
    rows = [
        (label, count / (end - start), case.patient)
        for case, counts in counted
        for label, count, (start, end) in zip(
            case.has_crackles, counts, case.spans, strict=True
        )
    ]
    return auc_with_interval(*zip(*rows, strict=True)) if rows else ""


def _rate(counted: list[tuple[Case, np.ndarray]], average: Callable) -> str:
    rates = np.array(
        [counts.sum() / np.diff(case.spans).sum() for case, counts in counted]
    )
    patient = [case.patient for case, _ in counted]
    form = ".3f" if rates.size and average(rates) < 0.1 else ".2f"
    return (
        with_interval(lambda rows: average(rates[rows]), patient, form)
        if counted
        else ""
    )


def _share_found(counted: list[tuple[Case, np.ndarray]]) -> str:
    if not counted:
        return ""
    found = np.concatenate([counts > 0 for _, counts in counted])
    patient = [case.patient for case, counts in counted for _ in counts]
    return with_interval(lambda rows: found[rows].mean(), patient)
