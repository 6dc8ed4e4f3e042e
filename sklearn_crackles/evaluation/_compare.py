"""The paired comparison of two results."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import stdtr, stdtrit

from ..metrics._intervals import auc_variance
from ._ranking import Pairs
from ._result import NestedResult, Result

if TYPE_CHECKING:
    import pandas as pd

# Theory says 2, but the AUC of a weak model has a long tail below 0.5. In simulation,
# 2 let equal weak models differ 7% of the time at the 5% level.
_MOST_INFLATION = 2.5


@dataclass(frozen=True)
class Comparison:
    """What ``compare_results`` found. Print it for a summary.

    Attributes
    ----------
    difference : float
        The AUC of the first result less that of the second.
    interval : tuple of float
        Its confidence interval.
    p_value : float
        The two-sided p-value of no difference.
    confidence : float
        Level of the interval.
    """

    difference: float
    interval: tuple[float, float]
    p_value: float
    confidence: float

    def __str__(self) -> str:
        low, high = self.interval
        p_value = "p < 0.001" if self.p_value < 0.001 else f"p = {self.p_value:.3f}"
        return (
            f"Difference in AUC {self.difference:+.2f}  "
            f"({self.confidence:.0%} CI {low:+.2f} to {high:+.2f})  {p_value}"
        )


def compare_results(a: Result, b: Result) -> Comparison:
    """Test the difference in AUC between two models on the same patients and splits.

    The variance of the difference is DeLong's. It depends on how the two models differ
    from patient to patient, so more repeats of the splits do not shrink it. We raise it
    if the fitted models are unstable (see ``NestedResult.instability``), or if a model
    ranks a small group almost perfectly. The interval uses Student's t distribution
    with Welch's degrees of freedom.

    Parameters
    ----------
    a, b : NestedResult or ValidationResult
        Two results of ``nested_cross_validate`` with the same patients, in the same
        order, and the same ``cv``, ``n_repeats`` and ``random_state``. Or two of
        ``external_validate`` on the same patients.

    Returns
    -------
    Comparison
        The AUC of ``a`` minus that of ``b``, with its p-value and its interval. The
        interval has the same confidence level as ``a``.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier
    >>> from sklearn_crackles import compare_results, nested_cross_validate
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> cohort, model = load_nocbc_cohort(), NOCBCThresholdClassifier()
    >>> crackles = nested_cross_validate(model, cohort.data, cohort.target)
    >>> age = nested_cross_validate(model, cohort.age[:, None], cohort.target)
    >>> print(compare_results(crackles, age))
    Difference in AUC +0.36  (95% CI +0.16 to +0.55)  p < 0.001
    """
    _check_paired(a, b)
    instability = max(a.instability, b.instability)
    return compare_pairs(a._pairs, b._pairs, instability, a.confidence)


def compare_pairs(
    a: Pairs, b: Pairs, instability: float, confidence: float
) -> Comparison:
    """Compare two models' counts of the same pairs."""
    difference = a.auc - b.auc
    by_class = a._replace(right=a.right - b.right).variances()
    dof, smaller = np.subtract(a.sizes, 1), min(a.sizes)
    unseen = unseen_patients(a) + unseen_patients(b)
    if (variance := by_class.sum()) > 1e-20:
        dof = variance**2 / (by_class**2 / dof).sum()
        variance *= _inflation(a, b, instability)
    elif difference == 0 and a.auc not in (0, 1):
        return Comparison(0.0, (0.0, 0.0), 1.0, confidence)
    else:
        unseen, dof = max(unseen, 1), dof.sum()
    error = np.sqrt(variance + unseen / smaller**2)
    margin = float(error * stdtrit(dof, (1 + confidence) / 2))
    return Comparison(
        difference,
        (max(difference - margin, -1.0), min(difference + margin, 1.0)),
        float(2 * stdtr(dof, -abs(difference) / error)),
        confidence,
    )


def unseen_patients(pairs: Pairs) -> float:
    """Return how far a model falls short of misranking one of the smaller group.

    A ranking that is all but perfect shows no variance, yet proves little in a small
    study. So a comparison adds the variance of what is missing.
    """
    return max(0, 1 - min(pairs.sizes) * min(pairs.auc, 1 - pairs.auc))


def _inflation(a: Pairs, b: Pairs, instability: float) -> float:
    """Return the factor by which refitted models vary more than DeLong says.

    It is 1 for fixed rankings. Wholly accidental ones have a multiple of the
    Hanley-McNeil variance. DeLong's falls short even of that variance, because a
    patient's results under models that disagree average out.
    """
    expected = sum(auc_variance(own.auc, *own.sizes) for own in (a, b))
    seen = sum(own.variances().sum() for own in (a, b))
    at_most = _MOST_INFLATION * max(1, expected / seen)
    return 1 + instability * (at_most - 1)


def _check_paired(a: Result, b: Result) -> None:
    for result in (a, b):
        if not isinstance(result, Result):
            raise TypeError(
                "compare_results takes results of nested_cross_validate or "
                f"external_validate; got {type(result).__name__}."
            )
        if isinstance(result, NestedResult) and not result.settings:
            raise ValueError(
                "A result of release 0.1.0 pools the scores of its folds, and cannot "
                "be compared. Run nested_cross_validate again."
            )
    if _rows(a.predictions, "patient") != _rows(b.predictions, "patient"):
        advice = "If they are the same, give both runs their identifiers as groups"
        if lost := sorted(map(str, a.excluded.keys() ^ b.excluded.keys())):
            advice = f"Only one excluded {lost}, so leave those out of both runs"
        raise ValueError(f"The results are of different patients. {advice}.")
    first, second = (_rows(r.predictions, "patient", "label") for r in (a, b))
    if first != second or a.pos_label != b.pos_label:
        raise ValueError("The results differ in the patients' labels or in pos_label.")
    first, second = (_rows(r.held_out, "patient", "repeat", "fold") for r in (a, b))
    if first != second or type(a) is not type(b):
        raise ValueError(
            "The results are of different splits. Give both runs the patients in the "
            "same order, and the same cv, n_repeats and random_state."
        )
    if min(a._pairs.sizes) < 2:
        raise ValueError("A comparison needs at least two patients in each class.")


def _rows(table: "pd.DataFrame", *columns: str) -> set[tuple]:
    return set(zip(*(table[column].tolist() for column in columns), strict=True))
