"""Autoregressive models of a sound's spectrum."""

import numpy as np
from scipy.linalg import solve_toeplitz

from .._typing import FloatArray


def whitening_filter(x: FloatArray, order: int, floor: float = 1e-12) -> FloatArray:
    """Fit an AR model by Yule-Walker and return ``[1, a_1, ..., a_order]``.

    ``floor`` is the power of white noise to assume, as a share of the signal's. It
    limits how far an empty band is raised, and keeps a pure tone solvable.
    """
    lags = np.array(
        [np.einsum("i,i", x[lag:], x[: x.size - lag]) for lag in range(order + 1)]
    )
    lags[0] *= 1 + floor
    return np.concatenate([[1], -solve_toeplitz(lags[:-1], lags[1:])])
