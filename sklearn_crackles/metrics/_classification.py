"""Scores of labels that scikit-learn lacks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_consistent_length, column_or_1d


def specificity_score(
    y_true: ArrayLike, y_pred: ArrayLike, *, pos_label: Any = 1
) -> float:
    """Compute the share of rows without the disease that are called so.

    Parameters
    ----------
    y_true : array-like of shape (n_rows,)
        The true labels.
    y_pred : array-like of shape (n_rows,)
        The predictions.
    pos_label : int, float, bool or str, default=1
        The label of the disease.

    Returns
    -------
    float
        TN / (TN + FP).
    """
    true, predicted = _columns(y_true, y_pred)
    labels = set(true.tolist()) | set(predicted.tolist())
    if len(labels) > 1 and pos_label not in labels:
        raise ValueError(f"pos_label={pos_label!r} is not one of {sorted(labels)}.")
    negative = true != pos_label
    if not negative.any():
        raise ValueError("Specificity needs a row without the disease.")
    return float(np.mean(predicted[negative] != pos_label))


def icbhi_score(
    y_true: ArrayLike, y_pred: ArrayLike, *, normal_label: Any = None
) -> float:
    """Compute the ICBHI 2017 challenge score: the mean of two shares.

    They are the share of normal cycles called normal, and the share of abnormal
    cycles given exactly their own class. Always answering "normal" scores 0.5.

    Parameters
    ----------
    y_true : array-like of shape (n_rows,)
        The true classes, two or more.
    y_pred : array-like of shape (n_rows,)
        The predictions.
    normal_label : int, bool or str, default=None
        The normal class. None means "normal" among names and 0 among numbers.

    Returns
    -------
    float
        From 0 to 1. Papers print it in per cent.

    Examples
    --------
    >>> from sklearn_crackles.metrics import icbhi_score
    >>> icbhi_score(["normal", "crackle", "both"], ["normal", "crackle", "wheeze"])
    0.75
    """
    true, predicted = _columns(y_true, y_pred)
    if normal_label is None:
        normal_label = "normal" if isinstance(true[0], str) else 0
    normal, correct = true == normal_label, true == predicted
    if normal.all() or not normal.any():
        raise ValueError(
            f"The ICBHI score needs rows of the normal class, {normal_label!r}, and "
            f"others; y_true holds {np.unique(true).tolist()}."
        )
    return float(correct[normal].mean() + correct[~normal].mean()) / 2


def _columns(y_true: ArrayLike, y_pred: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    check_consistent_length(y_true, y_pred)
    true, predicted = column_or_1d(y_true), column_or_1d(y_pred)
    if true.size == 0 or isinstance(true[0], str) != isinstance(predicted[0], str):
        raise ValueError("y_true and y_pred must both hold names, or both numbers.")
    return true, predicted
