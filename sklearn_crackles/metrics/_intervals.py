"""Confidence intervals that treat the patient as the unit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtri
from sklearn.utils import check_random_state

from .._labels import rows_of_patients
from .._typing import IntArray
from .._validation import check_number

# The variance of one patient who is ranked wholly right or wholly wrong, at even odds.
_UNSEEN_PATIENT = 0.25


def auc_interval(
    auc: float,
    n_positive: int,
    n_negative: int,
    confidence: float = 0.95,
    *,
    variance: float | None = None,
    inflation: float = 1,
) -> tuple[float, float]:
    r"""Give a score interval for an AUC between two groups of patients.

    It holds each :math:`\theta` with :math:`|A - \theta| \le z \sqrt{V(\theta)}`, so
    unlike a bootstrap it does not shrink to a point when few patients separate fully.
    :math:`V` is the larger of two variances, times ``inflation``. The first is
    :func:`auc_variance`, which suits well-behaved scores. The second follows the data,
    through DeLong's ``variance`` :math:`D`. With :math:`s` patients in the smaller
    group, no scores can have a variance above :math:`\theta (1 - \theta) / s`, and we
    take the share of that which the data show:

    .. math:: \min\left(1, \frac{s^2 D + 1/4}{s A (1 - A) + 1/4}\right)

    The quarters stand for one more patient, of a kind that the sample may lack. Without
    them, 15 controls who happen to include no noisy one would rule out that a tenth
    are noisy.
    """
    z, smaller = ndtri((1 + confidence) / 2), min(n_positive, n_negative)
    share = 0.0
    if variance is not None:
        seen, most = smaller**2 * variance, smaller * auc * (1 - auc)
        share = min(1, (seen + _UNSEEN_PATIENT) / (most + _UNSEEN_PATIENT))

    def excess(theta: float) -> float:
        usual = auc_variance(theta, n_positive, n_negative)
        larger = max(usual, share * theta * (1 - theta) / smaller)
        return abs(theta - auc) - z * (inflation * larger) ** 0.5

    inner = float(np.clip(auc, 1e-12, 1 - 1e-12))
    low = brentq(excess, 0, inner) if auc > 0 else 0.0
    high = brentq(excess, inner, 1) if auc < 1 else 1.0
    return low, high


def auc_variance(auc: float, n_positive: int, n_negative: int) -> float:
    r"""Return Hanley and McNeil's variance for a true AUC :math:`\theta`.

    In the numerator, both group sizes are replaced by their mean :math:`N`:

    .. math:: \frac{\theta (1 - \theta)}{m n} \left[1 + (N - 1) \left(
              \frac{1 - \theta}{2 - \theta} + \frac{\theta}{1 + \theta}\right)\right]
    """
    shape = (1 - auc) / (2 - auc) + auc / (1 + auc)
    size = (n_positive + n_negative) / 2
    return auc * (1 - auc) * (1 + (size - 1) * shape) / (n_positive * n_negative)


def share_interval(
    share: Any, n_patients: float, confidence: float = 0.95
) -> tuple[Any, Any]:
    """Give Wilson's interval for a share such as a sensitivity, or for an array."""
    pull = ndtri((1 + confidence) / 2) ** 2 / n_patients

    def low(p: Any) -> Any:
        # The root in this form is exactly 0 for a share of 0.
        return p**2 / (p + pull / 2 + np.sqrt(pull * p * (1 - p) + pull**2 / 4))

    return low(share), 1 - low(1 - share)


def bootstrap_by_patient(
    statistic: Callable[[IntArray], float],
    patient: ArrayLike,
    *,
    confidence: float = 0.95,
    n_resamples: int = 1000,
    random_state: Any = None,
) -> tuple[float, float]:
    """Give a percentile interval for a statistic of rows, resampling whole patients.

    Parameters
    ----------
    statistic : callable
        Takes an array of row numbers. It returns NaN where it is undefined, say for
        an AUC with one class; such resamples are left out.
    patient : array-like of shape (n_rows,)
        Who each row is of.
    confidence : float, default=0.95
        Level of the interval.
    n_resamples : int, default=1000
        Number of resamples.
    random_state : int, RandomState or None, default=None
        Seed.

    Returns
    -------
    low, high : float
        The interval.
    """
    check_number("confidence", confidence, 0, 1)
    check_number("n_resamples", n_resamples, integer=True)
    rng = check_random_state(random_state)
    rows = [np.array(own) for own in rows_of_patients(np.asarray(patient)).values()]
    values = [
        statistic(np.concatenate([rows[k] for k in drawn]))
        for drawn in rng.randint(len(rows), size=(n_resamples, len(rows)))
    ]
    low, high = np.nanquantile(values, [(1 - confidence) / 2, (1 + confidence) / 2])
    return float(low), float(high)
