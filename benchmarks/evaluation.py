"""Bias and coverage of nested_cross_validate, and the errors of compare_results.

All cohorts are simulated: a normal feature whose true AUC is known, with or without
columns of noise. Run ``python -m benchmarks.evaluation [auc | compare]``.
"""

import argparse
from functools import cache
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from sklearn_crackles import (
    NOCBCThresholdClassifier,
    compare_results,
    nested_cross_validate,
)
from sklearn_crackles.evaluation import NestedResult

from ._linear import Linear, check_against_scikit_learn

SIZES = [(16, 7), (12, 12), (24, 24)]
GRID = {"C": [0.001, 1]}
# The estimator, its grid and the number of features.
MODELS: dict[str, tuple[Any, Any, int]] = {
    "Threshold": (NOCBCThresholdClassifier(), None, 1),
    "Logistic regression, grid": (Linear(), GRID, 1),
    "Linear SVM, grid": (Linear(svm=True), GRID, 1),
    "Logistic regression": (Linear(), None, 1),
    "Logistic regression, 10 features": (Linear(), None, 10),
}


@cache
def simulate(
    model: str, size: tuple[int, int], auc: float, n_cohorts: int
) -> list[NestedResult]:
    """Cross-validate independent cohorts, all with the same labels and splits."""
    estimator, grid, n_features = MODELS[model]
    rng = np.random.default_rng([*size, round(100 * auc)])
    y = np.repeat([1, 0], size)
    results = []
    for _ in range(n_cohorts):
        X = rng.normal(size=(y.size, n_features))
        X[:, 0] += np.sqrt(2) * ndtri(auc) * y
        # Five repeats compare each pair once; the default ten would only add time.
        results += [
            nested_cross_validate(estimator, X, y, param_grid=grid, n_repeats=5)
        ]
    return results


def band_coverage(result: NestedResult, auc: float) -> float:
    """Return the share of nine false positive rates at which the band holds."""
    rates, curve = np.arange(1, 10) / 10, result.roc_curve
    truth = ndtr(np.sqrt(2) * ndtri(auc) + ndtri(rates))
    low, high = (
        np.interp(rates, curve["false_positive_rate"], curve[edge])
        for edge in ("low", "high")
    )
    return float(np.mean((low <= truth) & (truth <= high)))


def report_auc(n_cohorts: int) -> None:
    """Print how far the estimates lie from the truth, and how often it is covered."""
    print("| Model | Patients | True AUC | Bias (SE) | Interval holds | Band holds |")
    print("|---" * 6 + "|")
    cases = [(model, auc) for model in list(MODELS)[:3] for auc in (0.5, 0.85)]
    # With noise the model's true AUC is known only where there is nothing to find.
    for model, auc in [*cases, ("Logistic regression, 10 features", 0.5)]:
        for size in SIZES:
            results = simulate(model, size, auc, n_cohorts)
            errors = np.array([result.auc - auc for result in results])
            low, high = np.transpose([result.auc_interval for result in results])
            print(
                f"| {model} | {size[0]} + {size[1]} | {auc} | {errors.mean():+.3f} "
                f"({errors.std(ddof=1) / np.sqrt(n_cohorts):.3f}) | "
                f"{np.mean((low <= auc) & (auc <= high)):.0%} | "
                f"{np.mean([band_coverage(result, auc) for result in results]):.0%} |",
                flush=True,
            )


def report_compare(n_cohorts: int) -> None:
    """Print how often two models differ at the 5% level."""
    print("| Model | Patients | 0.5, 0.5 | 0.65, 0.65 | 0.85, 0.85 | 0.85, 0.5 |")
    print("|---" * 6 + "|")
    for model in list(MODELS)[3:]:
        for size in (SIZES[0], SIZES[-1]):
            none, weak, strong = (
                simulate(model, size, auc, n_cohorts) for auc in (0.5, 0.65, 0.85)
            )
            shares = " | ".join(
                f"{share_significant(a, b):.1%}"
                for a, b in [
                    (none, none),
                    (weak, weak),
                    (strong, strong),
                    (strong, none),
                ]
            )
            print(f"| {model} | {size[0]} + {size[1]} | {shares} |", flush=True)


def share_significant(first: list[NestedResult], second: list[NestedResult]) -> float:
    """Compare each result with two others, as other features of the same patients."""
    p_values = [
        compare_results(a, second[k - shift]).p_value
        for k, a in enumerate(first)
        for shift in (1, 2)
    ]
    return float(np.mean(np.less(p_values, 0.05)))


if __name__ == "__main__":
    reports = {"auc": report_auc, "compare": report_compare}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=reports)
    parser.add_argument("--cohorts", type=int, default=100, help="in each case")
    args = parser.parse_args()
    check_against_scikit_learn()
    for part in [args.part] if args.part else reports:
        reports[part](args.cohorts)
