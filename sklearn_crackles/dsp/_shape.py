"""The shape of a crackle: its start, IDW, 2CD and LDW, and its deflections."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._typing import FloatArray, IntArray
from ._filters import upsample
from ._jit import kernel

# An earlier deflection belongs to the crackle from this share of the largest.
_LEADING_SHARE = 0.3
# The crackle starts where its first flank has this share of its steepest slope.
_FOOT_SLOPE = 0.2
# No deflection of a crackle lasts longer than this many seconds.
_LONGEST_DEFLECTION = 0.015
# Long sound is upsampled in pieces of this many seconds, with a margin on each side.
_PIECE, _MARGIN = 60.0, 0.2

# The breath's level is taken over this many seconds on each side of a crackle.
_SURROUNDINGS = 0.05
# The median magnitude of Gaussian noise, as a share of its RMS.
_MEDIAN_TO_RMS = 0.6745
# The limit on a peak over the breath's RMS, which is 0 in a separated sound.
_LOUDEST = 1000.0
# A crackle rings on while its deflections exceed both of these: a share of its
# highest peak, and a multiple of the breath's RMS.
_RINGING_SHARE, _RINGING_LEVEL = 0.2, 2.0
_MOST_DEFLECTIONS = 20
# The deflections beside a peak lie about these shares of the 2CD away from it.
_NEIGHBOUR_LAGS = (0.15, 0.2, 0.25)
# Their weight for each unit of breath RMS over peak height, and its limit.
_NEIGHBOUR_WEIGHT, _FULL_WEIGHT = 8.0, 1.1


class CrackleShapes(NamedTuple):
    """Measures of each crackle, in seconds."""

    start: FloatArray
    idw: FloatArray
    two_cycle_duration: FloatArray
    ldw: FloatArray


class _Piece(NamedTuple):
    """Upsampled sound from sample ``shift`` on, and the spans (``rows``) in it."""

    x: FloatArray
    rate: float
    shift: int
    rows: IntArray
    first: IntArray
    stop: IntArray


def measure_shapes(
    x: FloatArray,
    sample_rate: float,
    onset: FloatArray,
    offset: FloatArray,
    *,
    max_widening: float = 1.3,
) -> CrackleShapes:
    """Measure the crackle that holds the largest deflection of each span.

    The crackle starts up to two deflections before that one, if they are tall and
    no wider. Zero crossings are interpolated. Where a separator has cut a crackle
    short, its 2CD ends at the cut.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The sound, without its low frequencies.
    sample_rate : float
        Its rate, in hertz.
    onset, offset : ndarray of shape (n_crackles,)
        The spans, in seconds.
    max_widening : float, default=1.3
        The faint third and fourth deflections merge into breath sound and filter
        ringing, so each counts as at most this many times as wide as the one before.

    Returns
    -------
    CrackleShapes
        ``start``, ``idw``, ``two_cycle_duration`` and ``ldw``, in seconds.
    """
    shapes = np.empty((4, len(onset)))
    for piece in _upsampled_pieces(
        x, sample_rate, np.asarray(onset), np.asarray(offset)
    ):
        longest = int(_LONGEST_DEFLECTION * piece.rate)
        own = _measure(piece.x, piece.first, piece.stop, longest, float(max_widening))
        own[0] += piece.shift
        shapes[:, piece.rows] = own / piece.rate
    return CrackleShapes(*shapes)


def _upsampled_pieces(
    x: FloatArray, sample_rate: float, onset: FloatArray, offset: FloatArray
) -> Iterator[_Piece]:
    """Upsample the sound around some spans, a minute at a time to spare memory."""
    minute = onset // _PIECE
    for rows in (np.flatnonzero(minute == one) for one in np.unique(minute)):
        low = np.clip(int((onset[rows].min() - _MARGIN) * sample_rate), 0, len(x) - 1)
        high = max(int((offset[rows].max() + _MARGIN) * sample_rate), low + 1)
        dense, rate = upsample(np.asarray(x[low:high], dtype=np.float64), sample_rate)
        shift = int(low) * round(rate / sample_rate)
        first = (np.round(onset[rows] * rate) - shift).clip(0, dense.size - 1)
        stop = (np.round(offset[rows] * rate) - shift).clip(first + 1, dense.size)
        yield _Piece(
            dense, rate, shift, rows, first.astype(np.intp), stop.astype(np.intp)
        )


@kernel
def _measure(
    x: FloatArray, first: IntArray, stop: IntArray, longest: int, widening: float
) -> FloatArray:
    shapes = np.empty((4, first.size))
    for event in range(first.size):
        largest = _highest(x, first[event], stop[event])
        leading, n_before = _leading_peak(x, largest, longest)
        bounds = np.empty(5)
        bounds[0] = _foot(x, leading, longest)
        inside = leading
        for k in range(1, 5):
            bounds[k], inside = _next_crossing(x, inside, 1, longest)
        widths = bounds[1:] - bounds[:-1]
        for k in range(max(2, n_before + 1), 4):
            if widths[k - 1] > 0:
                widths[k] = min(widths[k], widening * widths[k - 1])
        shapes[0, event] = bounds[0]
        shapes[1, event] = widths[0]
        shapes[2, event] = widths.sum()
        shapes[3, event] = widths[n_before]
    return shapes


@kernel
def _highest(x: FloatArray, low: int, high: int) -> int:
    """Find the sample of largest magnitude in a span, or its start if it is empty."""
    best = low
    for i in range(low, high):
        if abs(x[i]) > abs(x[best]):
            best = i
    return best


@kernel
def _next_crossing(x: FloatArray, i: int, step: int, longest: int) -> tuple[float, int]:
    """Walk from a sample to the next zero crossing; give it and the sample past it."""
    for _ in range(longest):
        if x[i] == 0 or not 0 <= i + step < x.size:
            break
        if x[i] * x[i + step] <= 0:
            return i + step * x[i] / (x[i] - x[i + step]), i + step
        i += step
    return float(i), i


@kernel
def _leading_peak(x: FloatArray, largest: int, longest: int) -> tuple[int, int]:
    """Find the peak of the first deflection, and how many precede the largest."""
    peak = largest
    for n_before in range(2):
        start, i = _next_crossing(x, peak, -1, longest)
        width = _next_crossing(x, peak, 1, longest)[0] - start
        # Climb the deflection before; its far side may merge into slow breath sound.
        top, limit = i, max(int(start - width), 0)
        while i > limit and x[i] * x[peak] < 0:
            top = i if abs(x[i]) > abs(x[top]) else top
            i -= 1
        is_tall = abs(x[top]) >= _LEADING_SHARE * abs(x[largest])
        if not (is_tall and x[top] * x[peak] < 0 and x[i] / x[top] < 0.5):
            return peak, n_before
        peak = top
    return peak, 2


@kernel
def _foot(x: FloatArray, peak: int, longest: int) -> float:
    """Walk down from a peak to where its flank crosses zero or levels out."""
    if x[peak] == 0:
        return float(peak)
    i, steepest = peak, 0.0
    while i > max(peak - longest, 0):
        here, before = x[i] / x[peak], x[i - 1] / x[peak]
        if before <= 0:
            return i - here / (here - before)
        steepest = max(steepest, here - before)
        if here < 0.6 and here - before < _FOOT_SLOPE * steepest:
            break
        i -= 1
    return float(i)


class Deflections(NamedTuple):
    """Measures of each crackle that have no unit; NaN where the sound is flat."""

    polarity: FloatArray
    amplitude: FloatArray
    zero_crossings: FloatArray
    t2_t1: FloatArray
    a2_a1: FloatArray
    a3_a1: FloatArray


def measure_deflections(
    x: FloatArray,
    sample_rate: float,
    start: FloatArray,
    idw: FloatArray,
    two_cycle_duration: FloatArray,
) -> Deflections:
    """Measure crackles whose start, IDW and 2CD are known, all in seconds.

    ``x`` is the sound without its low frequencies. :func:`crackle_table` defines the
    measures.
    """
    measures = np.full((len(Deflections._fields), len(start)), np.nan)
    known = np.flatnonzero((idw > 0) & (two_cycle_duration > 0))
    onset, offset = start[known], (start + two_cycle_duration)[known]
    for piece in _upsampled_pieces(x, sample_rate, onset, offset):
        rows = known[piece.rows]
        measures[:, rows] = _measure_heights(
            piece.x, piece.first, piece.stop, idw[rows] * piece.rate, float(piece.rate)
        )
    return Deflections(*measures)


@kernel
def _measure_heights(
    x: FloatArray, first: IntArray, stop: IntArray, idw: FloatArray, rate: float
) -> FloatArray:
    measures = np.full((6, first.size), np.nan)
    radius, longest = int(_SURROUNDINGS * rate), int(_LONGEST_DEFLECTION * rate)
    for event in range(first.size):
        low, high = first[event], stop[event]
        leading = _highest(x, low, min(low + int(idw[event]) + 1, high))
        if x[leading] == 0:
            continue
        peak = abs(x[_highest(x, low, high)])
        # A median, so that neither this crackle nor its neighbours count as breath.
        around = np.abs(x[max(low - radius, 0) : high + radius : 4])
        breath = max(np.median(around) / _MEDIAN_TO_RMS, peak / _LOUDEST)
        ends, heights = _walk(x, leading, longest)
        floor = max(_RINGING_SHARE * peak, _RINGING_LEVEL * breath)
        n_crossings = np.argmax(heights[:3]) + 1
        while n_crossings < heights.size and heights[n_crossings] > floor:
            n_crossings += 1
        measures[0, event] = _polarity(x, low, high, breath / peak)
        measures[1, event] = peak / breath
        measures[2, event] = n_crossings
        measures[3, event] = (ends[1] - ends[0]) / idw[event]
        measures[4, event] = heights[1] / heights[0]
        measures[5, event] = heights[2] / heights[0]
    return measures


@kernel
def _walk(x: FloatArray, i: int, longest: int) -> tuple[FloatArray, FloatArray]:
    """Give the end and the height of each deflection from the one at a sample on."""
    ends, heights = np.empty(_MOST_DEFLECTIONS), np.empty(_MOST_DEFLECTIONS)
    for k in range(_MOST_DEFLECTIONS):
        ends[k], after = _next_crossing(x, i, 1, longest)
        heights[k] = abs(x[_highest(x, i, after)])
        i = after
    return ends, heights


@kernel
def _polarity(x: FloatArray, low: int, high: int, noise: float) -> float:
    """Give the sign of the highest peak, measured from a line that follows the breath.

    Breath sound shifts the baseline, and so can make a lesser peak the highest. The
    louder it is, the more a peak is measured from the deflections beside it, which
    shift with it, and the less from zero.
    """
    weight = min(_NEIGHBOUR_WEIGHT * noise, _FULL_WEIGHT) / (2 * len(_NEIGHBOUR_LAGS))
    best = 0.0
    for i in range(low, high):
        height = x[i]
        for share in _NEIGHBOUR_LAGS:
            lag = round(share * (high - low))
            height -= weight * (x[max(i - lag, 0)] + x[min(i + lag, x.size - 1)])
        if abs(height) > abs(best):
            best = height
    return 1.0 if best > 0 else -1.0
