"""Logistic regression and a linear SVM, without scikit-learn's checks of the input.

On tens of patients those checks take nine tenths of a fit, and the benchmark of
cross-validation makes a quarter of a million fits.
"""

from typing import Self

import numpy as np
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.linear_model import LogisticRegression
from sklearn.svm import LinearSVC


class Linear(ClassifierMixin, BaseEstimator):
    """``LogisticRegression`` or, with ``svm``, ``LinearSVC``, for labels 0 and 1."""

    classes_ = np.array([0, 1])

    def __init__(self, C: float = 1.0, svm: bool = False) -> None:
        self.C = C
        self.svm = svm

    def fit(self, X: np.ndarray, y: np.ndarray) -> Self:
        """Minimise the penalised loss by Newton's method."""
        signed = np.column_stack([X, np.ones(len(X))]) * (2 * y - 1)[:, np.newaxis]
        penalty = np.eye(signed.shape[1]) / self.C
        penalty[-1, -1] *= self.svm  # Only LinearSVC penalises the intercept.
        self.weights_ = np.zeros(len(penalty))
        for _ in range(50):
            margin = signed @ self.weights_
            if self.svm:
                pull, curvature = 2 * np.maximum(1 - margin, 0), 2.0 * (margin < 1)
            else:
                pull = expit(-margin)
                curvature = pull * (1 - pull)
            step = np.linalg.solve(
                (signed.T * curvature) @ signed + penalty,
                pull @ signed - penalty @ self.weights_,
            )
            self.weights_ += step
            if step @ step < 1e-6:
                break
        return self

    def decision_function(self, X: np.ndarray) -> np.ndarray:
        """Return scores that are positive for the label 1."""
        return X @ self.weights_[:-1] + self.weights_[-1]

    def predict(self, X: np.ndarray) -> np.ndarray:
        """Return the labels."""
        return (self.decision_function(X) > 0).astype(int)

    def __sklearn_clone__(self) -> Self:
        return type(self)(self.C, self.svm)


def check_against_scikit_learn() -> None:
    """Raise unless the scores are scikit-learn's."""
    y = np.repeat([1, 0], [16, 7])
    X = np.random.default_rng(0).normal(size=(23, 3)) + y[:, np.newaxis]
    for svm, kind in [(False, LogisticRegression), (True, LinearSVC)]:
        for C in (0.001, 0.1, 10):
            assert_allclose(
                Linear(C, svm).fit(X, y).decision_function(X),
                kind(C=C, tol=1e-8).fit(X, y).decision_function(X),
                atol=1e-3,
            )
