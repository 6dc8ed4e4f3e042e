"""How well a separator recovers known crackles (Pal 2021, section 6.3)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._typing import FloatArray, IntArray
from ..dsp._shape import measure_shapes
from ..dsp._spans import spans_of, union

# A crackle's own zero crossing may be stored as an exact zero this many samples long.
_LONGEST_INNER_GAP = 2


class QualityFactors(NamedTuple):
    """The four quality factors of the thesis.

    Attributes
    ----------
    reference_under : float
        RQFU, equation 67 of Pal (2021). It is the value that ``estimated_under`` has if
        the crackles are kept whole.
    estimated_under : float
        EQFU, equation 68. It rises towards 1 as more of the crackles is lost.
    reference_over : float
        RQFO, equation 69: ``estimated_over`` if all the noise were kept.
    estimated_over : float
        EQFO, equation 70. At 1, no noise is kept.
    """

    reference_under: float
    estimated_under: float
    reference_over: float
    estimated_over: float


def correlation_index(reference: ArrayLike, estimate: ArrayLike) -> float:
    """Compute Pearson's correlation with the true crackles (CCI, equation 58).

    Parameters
    ----------
    reference : array-like of shape (n_samples,)
        The crackles alone.
    estimate : array-like of shape (n_samples,)
        A separator's crackle part.

    Returns
    -------
    float
        From -1 to 1; 0 if either is flat.
    """
    true, found = _aligned(reference, estimate)
    if np.ptp(true) == 0 or np.ptp(found) == 0:
        return 0.0
    return float(np.corrcoef(true, found)[0, 1])


def detectability(
    reference: ArrayLike, estimate: ArrayLike, *, min_correlation: float = 0.5
) -> float:
    """Compute the share of crackles that a separator recovers (equation 59).

    Parameters
    ----------
    reference : array-like of shape (n_samples,)
        The crackles alone, with exact zeros between them.
    estimate : array-like of shape (n_samples,)
        A separator's crackle part.
    min_correlation : float, default=0.5
        The correlation, over its own span, from which a crackle counts as recovered.

    Returns
    -------
    float
        From 0 to 1.
    """
    true, found = _aligned(reference, estimate)
    correlations = [
        correlation_index(true[first:stop], found[first:stop])
        for first, stop in _crackle_spans(true)
    ]
    return float(np.mean(np.array(correlations) >= min_correlation))


def quality_factors(
    signal: ArrayLike, reference: ArrayLike, estimate: ArrayLike
) -> QualityFactors:
    """Compute the factors of under- and overestimation (equations 62 to 70).

    The equations are those of Pal (2021). Each factor is ``1 - a / b``, where ``b`` is
    the sum of the input's absolute values. ``a`` is the same sum for the true or the
    separated sound, either during the crackles or between them.

    Parameters
    ----------
    signal : array-like of shape (n_samples,)
        The separator's input.
    reference : array-like of shape (n_samples,)
        The crackles alone, with exact zeros between them.
    estimate : array-like of shape (n_samples,)
        The separator's crackle part.

    Returns
    -------
    QualityFactors
        RQFU, EQFU, RQFO and EQFO.
    """
    sound, true, found = np.abs(_aligned(signal, reference, estimate))
    if not sound.any():
        raise ValueError("signal is silent, so it has no quality factors.")
    inside = true != 0
    areas = [
        true.sum(),
        min(found[inside].sum(), true.sum()),
        sound[~inside].sum(),
        found[~inside].sum(),
    ]
    return QualityFactors(*(float(1 - area / sound.sum()) for area in areas))


def two_cycle_duration_error(
    reference: ArrayLike, estimate: ArrayLike, sample_rate: float
) -> float:
    """Compute the mean relative error of the crackles' 2CD (equation 71).

    Parameters
    ----------
    reference : array-like of shape (n_samples,)
        The crackles alone, with exact zeros between them.
    estimate : array-like of shape (n_samples,)
        A separator's crackle part. A lost crackle has a 2CD of 0, so an error of 1.
    sample_rate : float
        Their rate, in hertz.

    Returns
    -------
    float
        The error as a share, not in per cent.
    """
    true, found = two_cycle_durations(reference, estimate, sample_rate)
    return float(np.mean(np.abs(true - found) / true))


def two_cycle_durations(
    reference: ArrayLike, estimate: ArrayLike, sample_rate: float
) -> list[FloatArray]:
    """Measure each crackle's 2CD in the reference and in the estimate, in seconds."""
    signals = _aligned(reference, estimate)
    onset, offset = _crackle_spans(signals[0]).T / sample_rate
    return [
        measure_shapes(
            sound, sample_rate, onset, offset, max_widening=np.inf
        ).two_cycle_duration
        for sound in signals
    ]


def _aligned(*signals: ArrayLike) -> list[FloatArray]:
    arrays = [np.asarray(sound, dtype=np.float64) for sound in signals]
    shapes = [array.shape for array in arrays]
    if len(set(shapes)) > 1 or arrays[0].ndim != 1 or arrays[0].size == 0:
        raise ValueError(f"Signals must be 1-D and equally long; got shapes {shapes}.")
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError("Signals must not contain NaN or infinity.")
    return arrays


def _crackle_spans(reference: FloatArray) -> IntArray:
    if not reference.any():
        raise ValueError("reference holds no crackle.")
    return union(spans_of(reference != 0), bridge=_LONGEST_INNER_GAP)
