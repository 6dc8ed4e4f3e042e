"""Confidence intervals that treat the patient as the unit."""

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


def auc_interval(
    auc: float,
    n_positive: int,
    n_negative: int,
    confidence: float = 0.95,
    *,
    inflation: float = 1,
) -> tuple[float, float]:
    r"""Give a score interval for an AUC between two groups of patients.

    It holds each :math:`\theta` with :math:`|A - \theta| \le z \sqrt{V(\theta)}`,
    for the Hanley-McNeil variance with both group sizes replaced by their mean
    :math:`N` in the numerator:

    .. math:: V = \frac{\theta (1 - \theta)}{m n} \left[1 + (N - 1) \left(
              \frac{1 - \theta}{2 - \theta} + \frac{\theta}{1 + \theta}\right)\right]

    Unlike a bootstrap it does not shrink to a point when few patients separate fully.
    ``inflation`` multiplies the variance.
    """
    z = ndtri((1 + confidence) / 2)

    def excess(theta: float) -> float:
        variance = inflation * auc_variance(theta, n_positive, n_negative)
        return abs(theta - auc) - z * np.sqrt(variance)

    inner = float(np.clip(auc, 1e-12, 1 - 1e-12))
    low = brentq(excess, 0, inner) if auc > 0 else 0.0
    high = brentq(excess, inner, 1) if auc < 1 else 1.0
    return low, high


def auc_variance(auc: float, n_positive: int, n_negative: int) -> float:
    """Return the :math:`V` of :func:`auc_interval` for a true AUC."""
    shape = (1 - auc) / (2 - auc) + auc / (1 + auc)
    size = (n_positive + n_negative) / 2
    return auc * (1 - auc) * (1 + (size - 1) * shape) / (n_positive * n_negative)


def share_interval(
    share: Any, n_patients: int, confidence: float = 0.95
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
