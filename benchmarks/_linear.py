"""Nested cross-validation of a linear model, for many cohorts at once.

The benchmark of the intervals makes millions of fits, which would take hours one by
one. It first checks that this gives the library's results with scikit-learn's models.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from sklearn_crackles.evaluation._ranking import Pairs, instability
from sklearn_crackles.evaluation._study import Split, Study, inner_splits, outer_splits

# Five repeats compare each pair once; the default ten would only add time.
N_FOLDS = N_REPEATS = 5


class Outcome(NamedTuple):
    """All that the intervals take from a result."""

    pairs: Pairs
    instability: float


def rank_as_given(scores: np.ndarray, y: np.ndarray) -> list[Outcome]:
    """Judge a fixed score, of shape (n_cohorts, n_patients)."""
    counts = _count(scores, y, np.arange(y.size))
    return [Outcome(Pairs(y == 1, *own), 0.0) for own in counts.swapaxes(0, 1)]


def cross_validate(
    X: np.ndarray, y: np.ndarray, Cs: Sequence[float], svm: bool
) -> list[Outcome]:
    """Search C in each cohort. ``X`` has shape (n_cohorts, n_patients, n_features)."""
    patients = np.arange(y.size)
    study = Study(patients, y, patients, 1)

    def auc(C: float, split: Split) -> np.ndarray:
        met, _, right = _count(_fit(X, y, split.train, C, svm), y, split.test)
        return right.sum(axis=1) / met.sum(axis=1)

    counts, scores = np.zeros((3, *X.shape[:2])), []
    for split in outer_splits(study, N_FOLDS, N_REPEATS, 0):
        best = np.zeros(len(X), dtype=int)
        if len(Cs) > 1:
            search = inner_splits(study, split.train, 3, 0)
            best = np.mean([[auc(C, s) for C in Cs] for s in search], axis=0).argmax(0)
        scores.append(_fit(X, y, split.train, np.take(Cs, best), svm))
        counts += _count(scores[-1], y, split.test)
    return [
        Outcome(Pairs(y == 1, *own), instability(fitted, 1 / N_FOLDS))
        for own, fitted in zip(counts.swapaxes(0, 1), np.stack(scores, 1), strict=True)
    ]


def _fit(
    X: np.ndarray, y: np.ndarray, train: np.ndarray, C: float | np.ndarray, svm: bool
) -> np.ndarray:
    """Score everyone by ``LogisticRegression`` or ``LinearSVC``, by Newton's method."""
    design = np.dstack([X, np.ones(X.shape[:2])])
    signed = (design * (2 * y - 1)[:, np.newaxis])[:, train]
    penalty = np.eye(design.shape[2]) / np.reshape(C, (-1, 1, 1))
    penalty[:, -1, -1] *= svm  # Only LinearSVC penalises the intercept.
    weights = np.zeros((len(X), design.shape[2], 1))
    for _ in range(50):
        margin = signed @ weights
        if svm:
            pull, curvature = 2 * np.maximum(1 - margin, 0), 2.0 * (margin < 1)
        else:
            pull = expit(-margin)
            curvature = pull * (1 - pull)
        step = np.linalg.solve(
            (signed * curvature).swapaxes(1, 2) @ signed + penalty,
            signed.swapaxes(1, 2) @ pull - penalty @ weights,
        )
        weights += step
        if np.abs(step).max() < 1e-3:
            break
    return (design @ weights)[..., 0]


def _count(scores: np.ndarray, y: np.ndarray, test: np.ndarray) -> np.ndarray:
    """Return the pairs met, tied and right, of shape (3, n_cohorts, n_patients)."""
    cases, controls = test[y[test] == 1], test[y[test] == 0]
    lead = scores[:, cases, np.newaxis] - scores[:, np.newaxis, controls]
    counts = np.zeros((3, *scores.shape))
    outcomes = np.ones(lead.shape), lead == 0, np.heaviside(lead, 0.5)
    for count, outcome in zip(counts, outcomes, strict=True):
        count[:, cases], count[:, controls] = outcome.sum(axis=2), outcome.sum(axis=1)
    return counts
