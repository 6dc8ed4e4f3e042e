"""Agreement between repeated measurements of the same patients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import fdtri, ndtri, stdtrit
from sklearn.utils import check_array

from .._core._tables import index_of
from .._notices import warn
from .._typing import FloatArray
from .._validation import check_number, check_option


class IntraclassCorrelation(NamedTuple):
    """The share of a measurement's variance that lies between patients.

    Attributes
    ----------
    icc : float
        The estimate; 1 is perfect agreement.
    interval : tuple of float
        Its confidence interval.
    """

    icc: float
    interval: tuple[float, float]


class BlandAltman(NamedTuple):
    """How two measurements of the same patients differ, in their own unit.

    Attributes
    ----------
    mean : ndarray of shape (n_patients,)
        The mean of each pair.
    difference : ndarray of shape (n_patients,)
        The second measurement less the first.
    bias : float
        The mean difference.
    bias_interval : tuple of float
        Its confidence interval.
    lower_limit, upper_limit : float
        The limits of agreement, between which 95% of normal differences lie.
    lower_limit_interval, upper_limit_interval : tuple of float
        Their approximate confidence intervals.
    """

    mean: FloatArray
    difference: FloatArray
    bias: float
    bias_interval: tuple[float, float]
    lower_limit: float
    upper_limit: float
    lower_limit_interval: tuple[float, float]
    upper_limit_interval: tuple[float, float]


def intraclass_correlation(
    measurements: ArrayLike, *, kind: str = "agreement", confidence: float = 0.95
) -> IntraclassCorrelation:
    """Compute the reliability of a single measurement from repeated ones.

    Parameters
    ----------
    measurements : array-like of shape (n_patients, n_repeats)
        A column for each visit, rater or device. Patients with a NaN are left out,
        with a warning.
    kind : {"agreement", "consistency", "one-way"}, default="agreement"
        In the terms of Shrout and Fleiss (1979) these are ICC(2,1), which counts a
        shift between the columns as disagreement; ICC(3,1), which ignores it; and
        ICC(1,1), for repeats in no particular order.
    confidence : float, default=0.95
        Level of the interval, which comes from the F distribution.

    Returns
    -------
    IntraclassCorrelation
        With ``icc`` and ``interval``.

    Examples
    --------
    >>> from sklearn_crackles.metrics import intraclass_correlation
    >>> visits = [[10, 15], [20, 25], [30, 35]]
    >>> round(intraclass_correlation(visits).icc, 2)
    0.89
    >>> intraclass_correlation(visits, kind="consistency").icc
    1.0
    """
    check_option("kind", kind, ("agreement", "consistency", "one-way"))
    check_number("confidence", confidence, 0, 1)
    table = _complete_rows(measurements)
    if np.ptp(table, axis=0).max() == 0:
        raise ValueError("The patients do not differ, so there is no correlation.")
    n, k = table.shape
    # Mean squares between patients, between repeats, and of the rest.
    between = k * table.mean(axis=1).var(ddof=1)
    within = table - table.mean(axis=1, keepdims=True)
    repeats = n * within.mean(axis=0).var(ddof=1)
    dof = n * (k - 1) if kind == "one-way" else (n - 1) * (k - 1)
    residuals = within if kind == "one-way" else within - within.mean(axis=0)
    error = (residuals**2).sum() / dof
    shift = k * (repeats - error) / n if kind == "agreement" else 0

    def icc(between: float) -> float:
        return float((between - error) / (between + (k - 1) * error + shift))

    if shift:  # Satterthwaite's degrees of freedom for a mix of two mean squares
        r = max(icc(between), 0)
        a, b = k * r * repeats, (n * (1 - r) + k * r * (n - 1)) * error
        dof = (a + b) ** 2 / (a**2 / (k - 1) + b**2 / dof) if a + b else dof
    tails = fdtri(n - 1, dof, [(1 + confidence) / 2, (1 - confidence) / 2])
    low, high = (icc(between / ratio) for ratio in tails)
    return IntraclassCorrelation(icc(between), (low, high))


def bland_altman(
    first: ArrayLike, second: ArrayLike, *, confidence: float = 0.95
) -> BlandAltman:
    """Compute the bias and the limits of agreement of Bland and Altman (1986).

    The limits are the bias ± 1.96 standard deviations of the differences. If these
    grow with the mean, as those of counts do, pass logarithms or square roots.

    Parameters
    ----------
    first, second : array-like of shape (n_patients,)
        Two measurements of each patient. Pairs with a NaN are left out, with a warning.
    confidence : float, default=0.95
        Level of the intervals.

    Returns
    -------
    BlandAltman
        The points of the plot, the bias and the limits, with intervals.

    Examples
    --------
    >>> from sklearn_crackles.metrics import bland_altman
    >>> result = bland_altman([10, 20, 30], [11, 22, 33])
    >>> result.bias, round(result.upper_limit, 2)
    (2.0, 3.96)
    """
    check_number("confidence", confidence, 0, 1)
    if np.ndim(first) != 1 or np.shape(first) != np.shape(second):
        raise ValueError(
            "first and second must each hold one value for each patient; got shapes "
            f"{np.shape(first)} and {np.shape(second)}."
        )
    one, other = index_of(first), index_of(second)
    if one is not None and other is not None and not one.equals(other):
        raise ValueError(
            "first and second have different indexes, so they may not be in pairs. "
            "Align them, or pass arrays."
        )
    pairs = _complete_rows(np.column_stack([first, second]))
    difference, n = pairs[:, 1] - pairs[:, 0], len(pairs)
    bias, spread = float(difference.mean()), float(difference.std(ddof=1))
    z, t = float(ndtri(0.975)), float(stdtrit(n - 1, (1 + confidence) / 2))
    lower, upper = bias - z * spread, bias + z * spread
    bias_margin = t * spread / n**0.5
    limit_margin = t * spread * (1 / n + z**2 / (2 * (n - 1))) ** 0.5
    return BlandAltman(
        mean=pairs.mean(axis=1),
        difference=difference,
        bias=bias,
        bias_interval=(bias - bias_margin, bias + bias_margin),
        lower_limit=lower,
        upper_limit=upper,
        lower_limit_interval=(lower - limit_margin, lower + limit_margin),
        upper_limit_interval=(upper - limit_margin, upper + limit_margin),
    )


def _complete_rows(measurements: ArrayLike) -> FloatArray:
    table = check_array(measurements, dtype=np.float64, ensure_all_finite="allow-nan")
    is_complete = ~np.isnan(table).any(axis=1)
    if table.shape[1] < 2 or is_complete.sum() < 2:
        raise ValueError(
            "Agreement needs two measurements of at least two patients; got "
            f"{table.shape[1]} of {is_complete.sum()} without a NaN."
        )
    if n_left_out := (~is_complete).sum():
        warn(f"{n_left_out} of {len(table)} patients have a NaN and were left out.")
    return table[is_complete]
