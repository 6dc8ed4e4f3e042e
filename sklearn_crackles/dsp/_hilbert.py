"""The Hilbert energy envelope, in pieces that fit the processor's cache.

One Fourier transform of a whole recording slows down once it outgrows the cache. The
same transform is a set of short ones over the columns of a table, a rotation of each
entry, and short ones over its rows (the four-step algorithm).
"""

from __future__ import annotations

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
    return overwrite_with_envelope(np.array(x, dtype=np.float64))


def overwrite_with_envelope(x: FloatArray) -> FloatArray:
    """Turn a signal into its :func:`energy_envelope`, sparing a copy of it."""
    size = fft.next_fast_len(x.size, real=True)
    most_rows = min(math.isqrt(size), _MOST_ROWS)
    n_rows = next(n for n in range(most_rows, 0, -1) if size % n == 0)
    width = size // n_rows
    spectra = np.empty((n_rows // 2 + 1, width), np.complex128)
    columns = _slices(width, n_rows)
    for block in columns:
        table = _columns(x, n_rows, width, block.start, block.stop)
        spectra[:, block] = fft.rfft(table, axis=0)
    for block in _slices(*spectra.shape):
        rows = spectra[block]
        _rotate(rows, block.start, size, -1)
        rows = fft.fft(rows, overwrite_x=True)
        _shift_phase(rows, block.start, n_rows)
        rows = fft.ifft(rows, overwrite_x=True)
        _rotate(rows, block.start, size, 1)
        spectra[block] = rows
    for block in columns:
        quadrature = fft.irfft(spectra[:, block], n_rows, axis=0)
        _add_squares(x, width, block.start, quadrature)
    return x


def _slices(n_lines: int, length: int) -> list[slice]:
    # SciPy transforms several lines at once, so never give it just one.
    step = max(_BLOCK // length // 4, 1) * 4
    return [
        slice(first, min(first + step, n_lines)) for first in range(0, n_lines, step)
    ]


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
def _columns(
    x: FloatArray, n_rows: int, width: int, first: int, stop: int
) -> FloatArray:
    """Copy some columns of the table that the signal fills, padded with zeros."""
    table = np.zeros((n_rows, stop - first))
    for k in range(n_rows):
        row, own = table[k], x[k * width + first : k * width + stop]
        for n in range(own.size):
            row[n] = own[n]
    return table


@kernel
def _add_squares(x: FloatArray, width: int, first: int, quadrature: FloatArray) -> None:
    for k in range(len(quadrature)):
        row = quadrature[k]
        own = x[k * width + first :][: row.size]
        for n in range(own.size):
            own[n] = own[n] ** 2 + row[n] ** 2
