"""Every crackle detector on the public recordings."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    CrackleEvents,
    EMDPeakDetector,
    FractalDetector,
    HEEDetector,
    LungSoundFilter,
    Recording,
    make_ipf_pipeline,
)
from sklearn_crackles._core._chains import run_to_last_step
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.detection._adaptive import linear_candidates, network_candidates
from sklearn_crackles.dsp._envelopes import ANALYSIS_RATE
from sklearn_crackles.dsp._filters import resample
from sklearn_crackles.metrics import MatchScores, event_scores
from training.corpus import (
    REAL_SETS,
    TOLERANCE,
    Case,
    extra_cases,
    noise_cases,
    real_cases,
    with_added_crackles,
    with_dense_crackles,
)
from training.crackle_simulation import add_crackles
from training.held_out import (
    FOLDS,
    ensemble_without,
    scorer_without,
)

from ._tables import auc_with_interval, print_table, with_interval

#: Finds the candidates of a sound, with scores from 0 to 1.
Finder = Callable[[Recording], CrackleEvents]
_SCORE_BINS = [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]


class Counted(NamedTuple):
    """A case, its candidates, and in each span their count and their summed scores."""

    case: Case
    found: CrackleEvents
    count: np.ndarray
    expected: np.ndarray


def published() -> None:
    """Print the AUCs of the papers' methods."""
    cases, rows = real_cases(), []
    for name, detector in [
        ("Hilbert energy envelope", HEEDetector(reference="peak")),
        (
            "IEM-FD and the waveform rules",
            make_ipf_pipeline("published")[0].transformer,
        ),
        (
            "Fractal, after the filter",
            make_pipeline(LungSoundFilter(), FractalDetector()),
        ),
        ("EMD peaks", EMDPeakDetector()),
    ]:
        find = functools.partial(_detect, detector)
        rows.append([name, *_aucs(_count(cases, [find] * len(cases)), "count")])
    print_table("The published detectors", ["Detector", *REAL_SETS], rows)


def adaptive() -> None:
    """Print the figures of both models, each without the patients that it scores."""
    real, extra = real_cases(), extra_cases()
    cases = real + extra + list(_with_known_crackles(real)) + noise_cases(60, seed=1)
    by_patient, rows = {}, []
    for model in ("network", "linear"):
        finders = {part: _finder(model, part) for part in (*FOLDS, *REAL_SETS)}
        by_patient[model] = _count(cases, [finders[FOLDS[c.fold]] for c in cases])
        by_set = _count(real, [finders[case.source] for case in real])
        for unseen, counted in [("patients", by_patient[model]), ("set", by_set)]:
            rows += [
                [model, measure, unseen, *_aucs(counted, measure)]
                for measure in ("expected", "count")
            ]
    print_table("AUC", ["Model", "Measure", "Left out", *REAL_SETS], rows)
    columns = {
        "Network, count": _figures(by_patient["network"], "count"),
        "Network, expected count": _figures(by_patient["network"], "expected"),
        "Linear, count": _figures(by_patient["linear"], "count"),
    }
    names = columns["Network, count"]
    rows = [[name, *(own.get(name, "") for own in columns.values())] for name in names]
    print_table("How many are found", ["Sound", *columns], rows)
    print_table(
        "Share of the candidates that are crackles",
        ["Score", *REAL_SETS, "Added to normal breathing"],
        _calibration(by_patient["network"]),
    )


def _finder(model: str, part: str) -> Finder:
    if model == "network":
        return functools.partial(_score, network_candidates, ensemble_without(part))
    return functools.partial(_score, linear_candidates, scorer_without(part))


def _score(candidates: Callable, weights: Any, sound: Recording) -> CrackleEvents:
    return candidates(sound.samples, sound.sample_rate, weights)


def _detect(detector: Any, sound: Recording) -> CrackleEvents:
    last, X = run_to_last_step(detector, [sound], "detect")
    found = last.detect(X)[0]
    return replace(found, score=np.ones(len(found)))


def _with_known_crackles(real: list[Case]) -> Iterator[Case]:
    rng = np.random.default_rng(1)  # Not the crackles that the weights learn from.
    children = [case for case in real if case.is_normal]
    adults = [case for case in real if case.is_healthy_adult]
    yield from (with_added_crackles(case, rng) for case in children + adults)
    for case in children[::10] + adults:
        yield from (with_dense_crackles(case, n, rng) for n in (30, 45))
        x = resample(case.sound.samples, case.sound.sample_rate, ANALYSIS_RATE)
        x, spans = add_crackles(x, "runs", rng)
        labels = np.ones(len(spans), dtype=bool)
        yield Case("runs", Recording(x, ANALYSIS_RATE), spans, labels, case.patient)
    for shape in CRACKLE_CASES:
        truth = make_crackle_signals(20, case=shape, random_state=1)
        for k, sound in enumerate(truth.data):
            spans = np.c_[truth.onsets[k], truth.offsets[k]]
            yield Case(shape, sound, spans, np.ones(len(spans), dtype=bool), str(k))


def _count(cases: list[Case], finders: list[Finder]) -> list[Counted]:
    found = Parallel(-1, max_nbytes=None)(
        delayed(find)(case.sound) for find, case in zip(finders, cases, strict=True)
    )
    counted = []
    for case, own in zip(cases, found, strict=True):
        totals = np.append(0, own.score.cumsum())
        expected = np.diff(totals[np.searchsorted(own.onset, case.spans)])[:, 0]
        count = case.counts(own.onset[own.score >= 0.5])
        counted.append(Counted(case, own, count, expected))
    return counted


def _of(counted: list[Counted], source: str) -> list[Counted]:
    """Select a source. Extra recordings of the three sets are only for training."""
    is_extra = source in ("heart", "TR")
    return [
        c for c in counted if (c.case.source, c.case.is_extra) == (source, is_extra)
    ]


def _aucs(counted: list[Counted], measure: str) -> list[str]:
    return [_auc(_of(counted, source), measure) for source in REAL_SETS]


def _auc(counted: list[Counted], measure: str) -> str:
    return auc_with_interval(
        np.concatenate([c.case.has_crackles for c in counted]),
        np.concatenate(
            [getattr(c, measure) / np.diff(c.case.spans)[:, 0] for c in counted]
        ),
        [c.case.patient for c in counted for _ in c.count],
    )


def _figures(counted: list[Counted], measure: str) -> dict[str, str]:
    def summary(own: list[Counted], average: Callable, per_second: bool = True) -> str:
        values = np.array([getattr(c, measure).sum() for c in own])
        if per_second:
            values = values / [np.diff(c.case.spans).sum() for c in own]
        patient = [c.case.patient for c in own]
        form = ".2f" if per_second else ".1f"
        return with_interval(lambda rows: average(values[rows]), patient, form)

    kauh, children = _of(counted, "KAUH"), _of(counted, "SPRSound")
    healthy = [c for c in kauh if c.case.is_healthy_adult]
    crackling = [c for c in kauh if c.case.has_crackles[0]]
    normal = [c for c in children if c.case.is_normal]
    figures = {
        "Healthy KAUH adults, median a second": summary(healthy, np.median),
        "KAUH adults who crackle, median a second": summary(crackling, np.median),
        "Normal SPRSound records, median a second": summary(normal, np.median),
        "Heart sounds, mean a second": summary(_of(counted, "heart"), np.mean),
        "Simulated noise, mean a second": summary(_of(counted, "noise"), np.mean),
    }
    for n in (30, 45):
        own = _of(counted, f"dense {n}")
        figures[f"{n} added in half a second, mean"] = summary(own, np.mean, False)
    if measure == "expected":
        return figures
    for who, source in [("children", "SPRSound"), ("adults", "KAUH")]:
        own = [c for c in _of(counted, "added") if c.case.added_to == source]
        figures[f"Share of added crackles found in {who}"] = _share_found(own)
    worst = min(_f1(_of(counted, shape)) for shape in CRACKLE_CASES)
    figures["Six simulated cases at 0 dB, lowest F1"] = f"{worst:.3f}"
    held_back = [c for c in counted if c.case.source == "ICBHI" and c.case.is_extra]
    figures["Share of ICBHI's extra crackling cycles with a crackle"] = _share_found(
        held_back
    )
    return figures


def _share_found(counted: list[Counted]) -> str:
    found = np.concatenate([c.count[c.case.has_crackles] > 0 for c in counted])
    patient = [
        c.case.patient for c in counted for _ in range(c.case.has_crackles.sum())
    ]
    return with_interval(lambda rows: found[rows].mean(), patient, ".3f")


def _f1(counted: list[Counted]) -> float:
    return MatchScores.pooled(
        event_scores(c.case.spans[:, 0], c.found[c.found.score >= 0.5]) for c in counted
    ).f1


def _calibration(counted: list[Counted]) -> Iterator[list[object]]:
    """Estimate how many candidates of each score are crackles, in two ways."""
    columns = [_excess(_of(counted, source)) for source in REAL_SETS]
    columns.append(_share_added(_of(counted, "runs")))
    for low, high, *shares in zip(_SCORE_BINS, _SCORE_BINS[1:], *columns, strict=False):
        yield [f"{low} to {high}", *(f"{share:.2f}" for share in shares)]


def _excess(counted: list[Counted]) -> np.ndarray:
    """Return the share of crackling stretches' candidates that other stretches lack."""
    counts, seconds = np.zeros((2, len(_SCORE_BINS) - 1)), np.zeros((2, 1))
    for case, found, *_ in counted:
        for span, label in zip(case.spans, case.has_crackles.astype(int), strict=True):
            score = found.score[slice(*np.searchsorted(found.onset, span))]
            counts[label] += np.histogram(score, _SCORE_BINS)[0]
            seconds[label] += span[1] - span[0]
    elsewhere, crackling = counts / seconds
    return np.maximum(1 - elsewhere / crackling, 0)


def _share_added(counted: list[Counted]) -> np.ndarray:
    """Credit each added crackle to its nearest candidate."""
    added, every = [], []
    for case, found, *_ in counted:
        distance = np.abs(found.onset - case.spans[:, :1])
        nearest = distance.argmin(axis=1)[distance.min(axis=1) < TOLERANCE / 2]
        added.extend(found.score[np.unique(nearest)])
        every.extend(found.score)
    return np.histogram(added, _SCORE_BINS)[0] / np.histogram(every, _SCORE_BINS)[0]
