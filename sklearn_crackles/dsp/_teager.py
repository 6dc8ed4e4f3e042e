"""The Teager energy operator."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from .._typing import FloatArray


def teager_energy(x: ArrayLike) -> FloatArray:
    r"""Compute :math:`\psi[n] = x[n]^2 - x[n-1]\,x[n+1]` (Mendes et al., equation 2).

    Parameters
    ----------
    x : array-like of shape (n_samples,)
        The signal. Integers are converted before they are squared.

    Returns
    -------
    ndarray of shape (n_samples - 2,)
        The energy at each sample that has two neighbours. For
        :math:`A \sin \omega n` it is :math:`A^2 \sin^2 \omega`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles.dsp import teager_energy
    >>> teager_energy(np.array([0, 300, 0, -300], dtype=np.int16))
    array([90000., 90000.])
    """
    x = np.asarray(x, dtype=np.float64)
    return x[1:-1] ** 2 - x[:-2] * x[2:]
