"""Autoregressive models of a sound, and the filling of short gaps with them."""

import numpy as np
from scipy import linalg
from scipy.linalg import solve_toeplitz

from .._typing import BoolArray, FloatArray, IntArray

# In seconds: the model's order, the sound on each side of a gap that it is fitted to,
# and the length of a stretch whose gaps share one model.
_MEMORY, _CONTEXT, _STRETCH = 0.005, 0.15, 0.5
_MAX_ORDER = 100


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


def inpaint(x: FloatArray, gaps: IntArray, sample_rate: float, n_fits: int = 3) -> None:
    """Replace spans of samples, in place, by what their surroundings make likeliest.

    The new samples minimise the prediction error of an autoregressive model, which is
    refitted to them in turn (Janssen's method). ``gaps`` are in order and separate.
    """
    if len(gaps) == 0:
        return
    order = int(np.clip(_MEMORY * sample_rate, 2, _MAX_ORDER))
    context = round(_CONTEXT * sample_rate)
    stretch = gaps[:, 0] // (_STRETCH * sample_rate)
    starts, stops = gaps.T.copy()
    for own in np.split(gaps, np.flatnonzero(np.diff(stretch)) + 1):
        first, stop = own[0, 0], own[-1, 1]
        start = max(first - context, 0)
        piece = x[start : stop + context]
        missing = np.zeros(piece.size, dtype=np.bool_)
        nearby = slice(stops.searchsorted(start), starts.searchsorted(stop + context))
        for a, b in (gaps[nearby] - start).clip(min=0):
            missing[a:b] = True
        if not missing.all():
            filled = _filled(piece, missing, order, n_fits)
            x[first:stop] = filled[first - start : stop - start]


def _filled(
    piece: FloatArray, missing: BoolArray, order: int, n_fits: int
) -> FloatArray:
    at, known = np.flatnonzero(missing), np.flatnonzero(~missing)
    filled = piece.copy()
    filled[at] = np.interp(at, known, piece[known])
    mean, scale = filled.mean(), np.ptp(filled)
    if scale == 0 or piece.size <= 2 * order:
        return filled
    sound, taper = (filled - mean) / scale, np.hanning(piece.size + 2)[1:-1]
    # Row k of the banded normal equations pairs each gap sample with the kth next.
    rows = np.arange(min(order + 1, at.size))[:, np.newaxis] + np.arange(at.size)
    lags = np.minimum(at.take(rows, mode="clip") - at, order + 1)
    for _ in range(n_fits):
        model = whitening_filter(sound * taper, order, 1e-11)
        weights = np.correlate(model, model, "full")
        padded = np.pad(sound, order, "reflect", reflect_type="odd")
        slope = np.convolve(padded, weights, "valid")[at]
        bands = np.append(weights[order:], 0)[lags]
        bands[0] *= 1 + 1e-13
        sound[at] -= linalg.cho_solve_banded(
            (linalg.cholesky_banded(bands, lower=True), True), slope
        )
    filled[at] = sound[at] * scale + mean
    return filled
