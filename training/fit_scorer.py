"""Fit the weights of AdaptiveDetector, and print them as ``WEIGHTS``.

Real recordings say only whether a stretch has crackles, not where. So the soft count
of candidates in a stretch is made to predict its label. Added crackles must be
found, and simulated sound must give nothing between its own crackles.
"""

import functools
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.optimize import minimize
from scipy.special import expit

from sklearn_crackles.datasets import (
    CRACKLE_CASES,
    make_crackle_signals,
    make_ipf_cohort,
)
from sklearn_crackles.detection._learned._candidates import (
    CUE_LIMITS,
    Candidates,
    Scorer,
    find_candidates,
)
from sklearn_crackles.dsp._envelopes import analysis_sound
from sklearn_crackles.dsp._filters import butterworth

from .corpus import REAL_SETS, TOLERANCE, Case, real_cases, with_added_crackles

SET_WEIGHTS = {"SPRSound": 1.0, "ICBHI": 0.6, "KAUH": 0.6}
FOUND_WEIGHT = 0.2
EMPTY_WEIGHT = 0.05
NORMAL_WEIGHT = 0.15
CRACKLING_WEIGHT = 0.08
RIDGE = 0.004
#: The intercept gives SPRSound's "Normal" records this median of events a second.
NORMAL_RATE = 0.4


def training_cases(real: list[Case]) -> list[Case]:
    """Add simulated material to the real cases."""
    rng = np.random.default_rng(0)
    clear = [case for case in real if not case.has_crackles.any()]
    cases = real + [
        with_added_crackles(case, rng, in_runs=k % 3 == 0)
        for k, case in enumerate(clear)
    ]
    cohort = make_ipf_cohort(40, n_sites=1, random_state=100)
    known = list(zip(cohort.data, cohort.onsets, strict=True))
    for k, case in enumerate(list(CRACKLE_CASES) * 10):
        truth = make_crackle_signals(
            1,
            case=case,
            snr=rng.uniform(-8, 10),
            noise=str(rng.choice(["breath", "white"])),
            n_crackles=12,
            n_samples=88_200,
            random_state=100 + k,
        )
        known.append((truth.data[0], truth.onsets[0]))
    # Noise of many bandwidths, as other stethoscopes and filters would leave it.
    for sound in make_crackle_signals(
        60,
        n_crackles=0,
        noise="white",
        n_samples=40_000,
        sample_rate=4000,
        random_state=0,
    ).data:
        band = {"low": rng.uniform(20, 150), "high": rng.uniform(200, 900)}
        samples = butterworth(sound.samples, 4000, **band, order=rng.integers(1, 5))
        known.append((replace(sound, samples=samples), np.empty(0)))
    for k, (sound, onsets) in enumerate(known):
        spans = np.add.outer(onsets, [-TOLERANCE / 4, TOLERANCE / 2]).reshape(-1, 2)
        gaps = np.r_[0, spans.ravel(), sound.duration].reshape(-1, 2)
        for source, own in [("added", spans), ("empty", gaps[gaps[:, 0] < gaps[:, 1]])]:
            cases.append(
                Case(source, sound, own, np.full(len(own), source == "added"), str(k))
            )
    return cases


def candidates_of(cases: list[Case]) -> list[Candidates]:
    """Find the candidates of each case."""

    def find(case: Case) -> Candidates:
        return find_candidates(
            analysis_sound(case.sound.samples, case.sound.sample_rate)
        )

    return Parallel(-1, prefer="threads")(delayed(find)(case) for case in cases)


@functools.cache
def _material() -> list[tuple[Case, Candidates]]:
    cases = training_cases(real_cases())
    return list(zip(cases, candidates_of(cases), strict=True))


@functools.cache
def learn_scorer(
    without_folds: Collection[int] = (), sets: Collection[str] = REAL_SETS
) -> Scorer:
    """Fit on some of the public sets, less the patients of some folds."""
    kept = [
        (case, candidates)
        for case, candidates in _material()
        if case.fold not in without_folds and case.origin in (*sets, "simulated")
    ]
    return fit(*map(list, zip(*kept, strict=True)))


def fit(cases: list[Case], candidates: list[Candidates]) -> Scorer:
    """Return the weight of each cue, and the intercept."""
    spans, cues, owner = _tabulate(cases, candidates)
    mean, scale = cues.mean(axis=0), cues.std(axis=0)
    design = np.column_stack([(cues - mean) / scale, np.ones(len(cues))])
    label, duration = spans["label"].to_numpy(), spans["duration"].to_numpy()
    which_set = spans["source"].map(
        lambda s: REAL_SETS.index(s) if s in REAL_SETS else 0
    )
    which_set = which_set.to_numpy()

    weight = _label_weights(spans)
    is_added = (spans["source"] == "added").to_numpy() & np.isin(spans.index, owner)
    found = FOUND_WEIGHT * is_added / is_added.sum()
    is_empty = (spans["source"] == "empty").to_numpy()
    empty = EMPTY_WEIGHT * is_empty / duration[is_empty].sum()
    is_normal = spans["is_normal"].to_numpy()
    pull = (
        NORMAL_WEIGHT * is_normal / max(is_normal.sum(), 1)
        - CRACKLING_WEIGHT * weight * label
    )

    def loss(theta: np.ndarray) -> tuple[float, np.ndarray]:
        beta, offsets = theta[:-3], theta[-3:]
        logit = np.clip(design @ beta, -50, 50)
        score, odds = expit(logit), np.exp(logit)
        count = np.bincount(owner, score, len(spans))
        log_rate = np.log1p(count / duration)
        margin = 2 * log_rate + offsets[which_set]
        any_odds = np.bincount(owner, odds, len(spans)) + 1e-30
        value = (
            weight @ (np.logaddexp(0, margin) - label * margin)
            + pull @ log_rate
            + empty @ count
            + found @ np.log1p(1 / any_odds)
            + RIDGE * beta[:-1] @ beta[:-1]
        )
        by_margin = weight * (expit(margin) - label)
        by_count = (2 * by_margin + pull) / (count + duration) + empty
        by_odds = -found / (any_odds * (any_odds + 1))
        by_logit = by_count[owner] * score * (1 - score) + by_odds[owner] * odds
        by_beta = by_logit @ design + 2 * RIDGE * np.append(beta[:-1], 0)
        return value, np.append(by_beta, np.bincount(which_set, by_margin, 3))

    start = np.r_[np.zeros(len(CUE_LIMITS)), -1, -2, -2, -2]
    beta = minimize(loss, start, jac=True, method="L-BFGS-B").x[:-3]
    weights = beta[:-1] / scale
    if not is_normal.any():
        return Scorer(weights, float(beta[-1] - mean @ weights))
    return Scorer(weights, _intercept(cases, candidates, weights))


def _tabulate(
    cases: list[Case], candidates: list[Candidates]
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return a row for each span, the cues inside spans, and the span of each."""
    rows, cues, owner = [], [], []
    for case, (time, own) in zip(cases, candidates, strict=True):
        for (start, end), label in zip(case.spans, case.has_crackles, strict=True):
            cues.append(own[slice(*np.searchsorted(time, [start, end]))])
            owner += [len(rows)] * len(cues[-1])
            rows.append(
                (case.source, case.patient, float(label), end - start, case.is_normal)
            )
    columns = ["source", "patient", "label", "duration", "is_normal"]
    return pd.DataFrame(rows, columns=columns), np.concatenate(cues), np.array(owner)


def _label_weights(spans: pd.DataFrame) -> np.ndarray:
    """Balance each set's classes, and damp patients who have many stretches."""
    size = spans.groupby(["source", "label", "patient"])["label"].transform("size")
    share = size**-0.5
    share /= 2 * share.groupby([spans["source"], spans["label"]]).transform("sum")
    return (share * spans["source"].map(SET_WEIGHTS).fillna(0)).to_numpy()


def _intercept(
    cases: list[Case], candidates: list[Candidates], weights: np.ndarray
) -> float:
    """Find, by bisection, the most lenient intercept that keeps to ``NORMAL_RATE``."""
    normal = [
        (case, time, cues @ weights)
        for case, (time, cues) in zip(cases, candidates, strict=True)
        if case.is_normal
    ]
    low, high = -100.0, 100.0
    for _ in range(25):
        middle = (low + high) / 2
        rates = [
            case.counts(time[logit + middle >= 0]).sum() / np.diff(case.spans).sum()
            for case, time, logit in normal
        ]
        low, high = (middle, high) if np.median(rates) <= NORMAL_RATE else (low, middle)
    return low


if __name__ == "__main__":
    weights, intercept = learn_scorer()
    print(f"INTERCEPT = {intercept:.2f}\nWEIGHTS = {{")
    for name, value in zip(CUE_LIMITS, weights, strict=True):
        print(f'    "{name}": {value:.2f},')
    print("}")
