"""Soft selection of features, for a regularised linear model to follow."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._typing import FloatArray
from .._validation import check_number


class RelevanceScaler(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Shrink each column by how poorly it alone tells any class from the rest.

    With few patients, a model of many weak features learns who the patients are.
    Unlike ``SelectKBest``, this keeps the best columns of every class, however rare.

    Parameters
    ----------
    power : float, default=6.0
        A column's weight is its effect size, as a share of the best column's for the
        same class, to this power. 0 keeps all columns as they are.

    Attributes
    ----------
    weights_ : ndarray of shape (n_features_in_,)
        The factor of each column, from 0 to 1.
    """

    def __init__(self, power: float = 6.0) -> None:
        self.power = power

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Learn the weights from a table and its labels."""
        check_number("power", self.power, closed="left")
        table, labels = validate_data(
            self, X, y, dtype=np.float64, ensure_min_samples=2
        )
        table = (table - table.mean(axis=0)) / (table.std(axis=0) + 1e-9)
        effect = np.abs(
            [table[labels == one].mean(axis=0) for one in np.unique(labels)]
        )
        share = effect / (effect.max(axis=1, keepdims=True) + 1e-12)
        self.weights_ = share.max(axis=0) ** self.power
        return self

    def transform(self, X: ArrayLike) -> FloatArray:
        """Multiply each column by its weight."""
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False) * self.weights_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags
