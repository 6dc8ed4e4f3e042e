"""The Hilbert energy envelope, in pieces that fit the processor's cache.

One Fourier transform of a whole recording slows down once it outgrows the cache. The
same transform is a set of short ones over the columns of a table, a rotation of each
entry, and short ones over its rows (the four-step algorithm).
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from .._typing import FloatArray
from ._jit import kernel

ComplexArray = NDArray[np.complex128]

# Entries of the table that are transformed at a time.
_BLOCK = 2**15
_MOST_ROWS = 512


def energy_envelope(x: FloatArray) -> FloatArray:
    r"""Compute the Hilbert energy envelope, :math:`x^2 + \mathcal{H}\{x\}^2`.

    This is equation 4 of Pal and Barney (2020). The transform is padded to a fast
    length, so a prime length costs no more than any other.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The signal.

    Returns
    -------
    ndarray of shape (n_samples,)
        The squared magnitude of the analytic signal.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles.dsp import energy_envelope
    >>> energy_envelope(3 * np.sin(np.arange(64) * np.pi / 4))[:3].round(6)
    array([9., 9., 9.])
    """
    x = np.asarray(x, dtype=np.float64)
    size = fft.next_fast_len(x.size, real=True)
    most_rows = min(math.isqrt(size), _MOST_ROWS)
    n_rows = next(n for n in range(most_rows, 0, -1) if size % n == 0)
    padded = np.empty(size)
    padded[: x.size], padded[x.size :] = x, 0
    table = padded.reshape(n_rows, -1)
    spectra = np.empty((n_rows // 2 + 1, table.shape[1]), np.complex128)
    columns = _slices(*table.shape[::-1])
    for block in columns:
        spectra[:, block] = fft.rfft(table[:, block], axis=0)
    for block in _slices(*spectra.shape):
        rows = spectra[block]
        _rotate(rows, block.start, size, -1)
        rows = fft.fft(rows, overwrite_x=True)
        _shift_phase(rows, block.start, n_rows)
        rows = fft.ifft(rows, overwrite_x=True)
        _rotate(rows, block.start, size, 1)
        spectra[block] = rows
    for block in columns:
        _add_squares(table, block.start, fft.irfft(spectra[:, block], n_rows, axis=0))
    return padded[: x.size]


def _slices(n_lines: int, length: int) -> list[slice]:
    # SciPy transforms several lines at once, so never give it just one.
    step = max(_BLOCK // length // 4, 1) * 4
    return [slice(first, first + step) for first in range(0, n_lines, step)]


@kernel
def _rotate(rows: ComplexArray, first: int, size: int, sign: int) -> None:
    """Multiply entry n of row k by exp(±2πi k n / size)."""
    fine = np.empty(32, np.complex128)
    for k in range(len(rows)):
        angle = sign * 2j * np.pi * (first + k) / size
        for n in range(fine.size):
            fine[n] = np.exp(angle * n)
        for start in range(0, rows.shape[1], fine.size):
            coarse, part = np.exp(angle * start), rows[k, start : start + fine.size]
            for n in range(part.size):
                part[n] *= coarse * fine[n]


@kernel
def _shift_phase(rows: ComplexArray, first: int, n_rows: int) -> None:
    """Multiply by -i below half the rate, by i above it, and by 0 there and at 0 Hz."""
    size = n_rows * rows.shape[1]
    for k in range(len(rows)):
        row = rows[k]
        for n in range(row.size):
            frequency = first + k + n_rows * n
            sign = np.sign(2 * frequency - size) if frequency else 0
            row[n] = complex(-sign * row[n].imag, sign * row[n].real)


@kernel
def _add_squares(table: FloatArray, first: int, quadrature: FloatArray) -> None:
    for k in range(len(table)):
        row, other = table[k, first:], quadrature[k]
        for n in range(other.size):
            row[n] = row[n] ** 2 + other[n] ** 2
