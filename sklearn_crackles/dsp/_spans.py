"""Runs of samples, sets of spans as arrays of shape (n, 2), and digital silence."""

import numpy as np
from numpy.typing import ArrayLike

from .._typing import BoolArray, FloatArray, IntArray

#: A flat stretch of at least so many seconds is silence; a shorter one is a dropout.
SHORTEST_SILENCE = 0.05

# Steps under this share of the sound's range are the rounding of a resampler.
_FLAT = 1e-6
# Recorded sound goes on for at least this many seconds; a lone crackle does not.
_SHORTEST_SOUND = 0.2
# In recorded sound, the median step is at least this share of the 95th percentile.
_LEAST_FILL = 0.01
# Seconds over which a resampler or a codec smears the edge of a silence.
_SMEAR = 0.05
# In seconds: the shortest silence that counts at either end, where codecs add some, and
# the longest flat stretch at the extreme value that is taken for clipping.
_SHORTEST_LEAD, _LONGEST_CLIP = 0.01, 0.5
_BLOCK = 2**18


def deflections(x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Split a signal into its stretches of one sign.

    Exact zeros, which a separator leaves between crackles, belong to no deflection.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The signal.

    Returns
    -------
    start, end : ndarray of shape (n_deflections,)
        The bounding zero crossings in samples, interpolated linearly.
    height : ndarray of shape (n_deflections,)
        The largest magnitude in each.
    """
    x = np.asarray(x, dtype=np.float64)
    sign = (x > 0).view(np.int8) - (x < 0).view(np.int8)
    first = np.concatenate([[0], np.flatnonzero(sign[1:] != sign[:-1]) + 1])
    before, after = x[first[1:] - 1], x[first[1:]]
    crossing = first[1:] - 1 + before / (before - after)
    bounds = np.concatenate([[0], crossing, [x.size - 1]])
    height = np.maximum.reduceat(np.abs(x), first)
    signed = height > 0
    return bounds[:-1][signed], bounds[1:][signed], height[signed]


def spans_of(mask: BoolArray) -> IntArray:
    """Return the first index of each run of True, and the index after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def union(spans: np.ndarray, bridge: float = 0) -> np.ndarray:
    """Sort spans, and join those that are no more than ``bridge`` apart."""
    if len(spans) == 0:
        return spans
    # Sorted apart, starts and ends still enclose the same time.
    edges = np.sort(spans, axis=0)
    is_kept = np.ones(edges.shape, dtype=np.bool_)
    is_kept[1:, 0] = is_kept[:-1, 1] = edges[1:, 0] - edges[:-1, 1] > bridge
    return edges[is_kept].reshape(-1, 2)


def complement(spans: np.ndarray, length: float) -> np.ndarray:
    """Return what sorted, separate spans leave between 0 and ``length``."""
    rest = np.concatenate([[0], spans.ravel(), [length]]).reshape(-1, 2)
    return rest[rest[:, 0] < rest[:, 1]]


def touches(spans: np.ndarray, start: np.ndarray, end: np.ndarray) -> BoolArray:
    """Tell which stretches or instants meet any span. To abut is not to meet."""
    first, last = np.sort(spans, axis=0).T
    n_begun = np.maximum(
        np.searchsorted(first, end), np.searchsorted(first, start, "right")
    )
    return n_begun > np.searchsorted(last, start, "right")


def blocks(start: float, end: float, length: float, overlap: float) -> FloatArray:
    """Cut a span into equal ones of about some length, which overlap."""
    edges = np.linspace(start, end, max(round((end - start) / length), 1) + 1)
    spans = np.column_stack([edges[:-1] - overlap / 2, edges[1:] + overlap / 2])
    return spans.clip(start, end)


def flat_runs(x: FloatArray, tolerance: float = 0) -> np.ndarray:
    """Return the spans, in samples, in which no step exceeds a tolerance."""
    runs = [np.empty((0, 2), dtype=np.intp)]
    for first in range(0, x.size - 1, _BLOCK):
        steps = np.abs(np.diff(x[first : first + _BLOCK + 1]))
        runs.append(first + spans_of(steps <= tolerance))
    return union(np.concatenate(runs)) + np.array([0, 1])


def _may_hold_silence(x: FloatArray, sample_rate: float) -> bool:
    """Rule out most recordings cheaply, from four samples per shortest silence."""
    sparse = x[:: max(int(SHORTEST_SILENCE * sample_rate / 4), 1)]
    is_flat = np.abs(np.diff(sparse)) <= 10 * _FLAT * np.ptp(sparse)
    lead = max(round(_SHORTEST_LEAD * sample_rate), 2)
    has_lead = np.ptp(x[:lead]) == 0 or np.ptp(x[-lead:]) == 0
    return has_lead or bool((is_flat[:-2] & is_flat[1:-1] & is_flat[2:]).any())


def digital_silence(
    x: FloatArray, sample_rate: float, skipped: ArrayLike = ()
) -> FloatArray:
    """Return the spans, in seconds, in which a recording stops.

    There are none unless most of the rest is continuous sound: simulated or separated
    crackles lie among zeros, and that is no silence. Nor is the flat top of clipping.
    The ``skipped`` spans, in seconds and in order, are not listened to.
    """
    edges = np.round(np.multiply(skipped, sample_rate)).astype(np.intp)
    pieces = complement(edges.clip(max=x.size), x.size)
    if not any(_may_hold_silence(x[a:b], sample_rate) for a, b in pieces):
        return np.empty((0, 2))
    heard = np.concatenate([x[a:b] for a, b in pieces]) if edges.size else x
    runs, found, start = _silent_runs(heard, sample_rate), [], 0
    for first, stop in pieces:
        found.append(runs.clip(start, start + stop - first) + first - start)
        start += stop - first
    spans = np.concatenate(found)
    return spans[spans[:, 0] < spans[:, 1]] / sample_rate


def _silent_runs(x: FloatArray, sample_rate: float) -> np.ndarray:
    low, high = x.min(), x.max()
    # One enormous bang must not make all the rest seem flat.
    usual = np.ptp(np.quantile(x[:: 1 + x.size // 10_000], [0.1, 0.9])) or np.inf
    tolerance = _FLAT * min(high - low, 300 * usual)
    runs = flat_runs(x, tolerance)
    length, level = np.diff(runs)[:, 0] / sample_rate, x[runs[:, 0]]
    is_clipped = (level != 0) & np.isin(level, [low, high])
    is_lead = (runs[:, 0] == 0) | (runs[:, 1] == x.size)
    shortest = np.where(is_lead, _SHORTEST_LEAD, SHORTEST_SILENCE)
    runs = runs[length >= np.where(is_clipped, _LONGEST_CLIP, shortest)]
    # A slow wave has small steps too, at a high rate.
    runs = runs[[np.ptp(x[a:b]) <= 10 * tolerance for a, b in runs]]
    if not _is_continuous(x, complement(runs, x.size), sample_rate):
        return np.empty((0, 2))
    smear = round(_SMEAR * sample_rate)
    for run in runs:
        before, after = x[: run[0]][::-1], x[run[1] :]
        run += -smear * _fades_in(before, smear), smear * _fades_in(after, smear)
    return union(runs.clip(0, x.size))


def _is_continuous(x: FloatArray, stretches: np.ndarray, sample_rate: float) -> bool:
    """Tell recorded sound from lone crackles, even if a filter rings around each."""
    length = np.diff(stretches)
    if 2 * length[length >= _SHORTEST_SOUND * sample_rate].sum() <= length.sum():
        return False
    stride = max(int(sample_rate / 1000), 1)
    steps = np.concatenate([np.abs(np.diff(x[a:b:stride])) for a, b in stretches])
    return steps.size > 0 and np.median(steps) > _LEAST_FILL * np.quantile(steps, 0.95)


def _fades_in(x: FloatArray, smear: int) -> bool:
    """Tell whether a sound starts far softer than it goes on, so its edge is later."""
    steps = np.abs(np.diff(x[: 2 * smear]))
    return steps.size > smear and steps[: smear // 20 + 2].mean() < 0.03 * steps.mean()
