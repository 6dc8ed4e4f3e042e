"""Autoregressive models of a sound's spectrum."""

import numpy as np
from scipy.linalg import solve_toeplitz

from .._typing import FloatArray


def whitening_filter(x: FloatArray, order: int) -> FloatArray:
    """Fit an AR model by Yule-Walker and return ``[1, a_1, ..., a_order]``."""
    lags = np.array(
        [np.einsum("i,i", x[lag:], x[: x.size - lag]) for lag in range(order + 1)]
    )
    lags[0] *= 1 + 1e-12  # A pure tone would make the system singular.
    return np.concatenate([[1], -solve_toeplitz(lags[:-1], lags[1:])])
