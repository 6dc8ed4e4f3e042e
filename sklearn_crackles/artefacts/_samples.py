"""Faults of single samples: dropouts and clipping. They need the recorded rate."""

import numpy as np
from scipy import signal

from .._typing import BoolArray, FloatArray, IntArray
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._jit import kernel
from ..dsp._spans import SHORTEST_SILENCE, spans_of, union

# Samples on either side with which an edge is compared.
_SIDE = 24
# How far the edge of a flat run, or a bare jump, must stand out from them.
_FLAT_EDGE, _BARE_JUMP = 6.0, 12.0
# Seconds on each side of a jump that are redrawn, and of a run that is no accident.
_JUMP_REACH, _SURE_RUN = 0.003, 0.002
# A share of the range: what lies so near an extreme is at the extreme.
_CLIP_MARGIN = 1e-4
# Seconds: clipping is marked where there is more than the first within the second.
_BRIEF_CLIP, _CLIP_REACH = 0.006, 0.02
# Samples at 4 kHz on each side of an edge: those in which a crackle would ring, those
# that give the baseline, and those that tell how much the sound usually bends.
_BESIDE, _BASELINE, _AROUND = 8, 30, 100
# An edge rings if the sound beside it bends so many times as much as usual. Noise
# seldom reaches the second.
_RINGING, _NOISE_BEND = 8, 4.5
# The sound before the end of a crackle bends so many times as much as that end.
_TAIL = 2
# All the edges are crackles if this share of them rings, or if the sound grows across
# them by this share on average. For dropouts, both are near 0.
_MANY_RING, _GROWTH = 0.4, 0.12
# So many brief faults are no chance.
_MIN_FAULTS = 3
# Only a step that is so many times the recent ones is tested as a jump, for speed.
_SUSPECT = 5
# Doubtful faults are mended too, unless there are so many times as many as sure ones.
_MOST_DOUBTFUL = 4
# A recorder's limit shows as so many flat tops, or as so many seconds of them.
_MIN_TOPS, _SURE_TOP = 3, 0.004
# Samples that are looked at in one piece, so that an hour needs little memory.
_BLOCK = 2**20
_ZEROS, _HELD, _JUMP, _DOUBTFUL = range(4)


def find_dropouts(x: FloatArray, rate: float) -> IntArray:
    """Return the spans of samples that were lost: zeroed, held or cut out.

    A recorder's filter lets no sound break off between two samples. So a dropout is
    known by edges whose third difference is far above that of the sound around them.
    A simulated crackle may start as sharply, and is left alone.
    """
    faults = _faults(x, int(SHORTEST_SILENCE * rate), x.min(), x.max())
    if len(faults) == 0:
        return faults[:, 1:]
    is_long = np.diff(faults[:, 1:])[:, 0] >= max(_SURE_RUN * rate, 4)
    is_crackle = ~is_long & _are_crackles(x, rate, faults[:, 1:])
    faults, is_long = faults[~is_crackle], is_long[~is_crackle]
    kind, spans = faults[:, 0], faults[:, 1:]
    is_sure = kind != _DOUBTFUL
    # One odd sample may be chance, and lone crackles among zeros have sharp edges too.
    is_chance = is_sure.sum() < _MIN_FAULTS and not (is_sure & is_long).any()
    if is_chance or 2 * np.count_nonzero(x) < x.size:
        return spans[:0]
    reach = round(_JUMP_REACH * rate) * (kind == _JUMP)
    spans = spans + reach[:, np.newaxis] * [-1, 1]
    # Where the sound passes near zero, a lost sample leaves only a faint edge.
    is_like = np.isin(np.diff(spans)[:, 0], np.diff(spans[kind < _JUMP]))
    is_like &= _MOST_DOUBTFUL * np.sum(is_sure) > np.sum(is_like)
    return union(spans[is_sure | is_like].clip(0, x.size))


def _are_crackles(x: FloatArray, rate: float, spans: IntArray) -> BoolArray:
    """Tell which sharp edges start a sound. After a dropout, it goes on as before."""
    away = max(round(rate / ANALYSIS_RATE), 1) * np.arange(_AROUND)
    sides = x.take([spans[:, :1] - 1 - away, spans[:, 1:] + away], mode="clip")
    bends = np.abs(np.diff(sides, 2))
    usual = bends[..., _BESIDE:].mean(axis=2).min(axis=0)
    rings = bends[..., :_BESIDE].max(axis=(0, 2)) > _RINGING * usual
    # A crackle that is cut off ends with a step, far smaller than its own bends.
    near = x.take(spans[..., np.newaxis] + np.arange(-2, 2), mode="clip")
    step = np.abs(np.diff(near, 2)).max(axis=(1, 2))
    rings |= bends[0].max(axis=1) > np.maximum(_TAIL * step, _NOISE_BEND * usual)
    # One faint crackle cannot be told from a cut, but many together can.
    before, after = sides[..., :_BASELINE]
    height = np.abs(signal.detrend(np.hstack([before[:, ::-1], after])))
    early = height[:, :_BASELINE][:, -_BESIDE:].max(axis=1)
    late = height[:, _BASELINE:][:, :_BESIDE].max(axis=1)
    growth = np.mean((late - early) / (late + early))
    return rings | (growth > _GROWTH or rings.mean() > _MANY_RING)


@kernel
def _third_difference(x: FloatArray, i: int) -> float:
    """Return the one that is largest for a jump from sample ``i - 1`` to ``i``."""
    return x[i + 1] - 3 * x[i] + 3 * x[i - 1] - x[i - 2]


@kernel
def _stands_out(x: FloatArray, first: int, stop: int) -> float:
    """Compare the edges of a span with the rougher of its two sides."""
    edge = before = after = 0.0
    least = np.inf
    for k in range(-1, 2):
        edge = max(edge, abs(_third_difference(x, first + k)))
        edge = max(edge, abs(_third_difference(x, stop + k)))
    for k in range(2, _SIDE + 2):
        early, late = _third_difference(x, first - k), _third_difference(x, stop + k)
        before, after = before + early**2, after + late**2
        for size in (abs(early), abs(late)):
            least = min(least, size) if size else least
    if min(before, after) == 0:
        return 0.0
    # Rounding to whole steps makes such edges, however still the sound lies between.
    return edge / max(np.sqrt(max(before, after) / _SIDE), 1.3 * least)


@kernel
def _faults(x: FloatArray, longest: int, low: float, high: float) -> IntArray:
    """List the kind, the first sample and the stop of each suspect place."""
    found = [(0, 0, 0)]
    margin = _SIDE + 4
    i, roughness = margin, 0.0
    while i < x.size - margin:
        stop = i + 1
        while stop < x.size and x[stop] == x[i]:
            stop += 1
        is_zero = x[i] == 0
        if is_zero or (stop - i > 1 and low < x[i] < high):
            first = i if is_zero else i + 1
            if stop - i <= longest and stop < x.size - margin:
                ratio = _stands_out(x, first, stop)
                if ratio > (_FLAT_EDGE if is_zero or stop - i > 3 else _BARE_JUMP):
                    found.append((_ZEROS if is_zero else _HELD, first, stop))
                    i = stop + 3
                    continue
                if ratio > _FLAT_EDGE / 2:
                    found.append((_DOUBTFUL, first, stop))
        else:
            bend, next_bend = (
                x[i] - 2 * x[i - 1] + x[i - 2],
                x[i + 1] - 2 * x[i] + x[i - 1],
            )
            size = abs(next_bend - bend)
            # A jump bends the sound one way and back; the onset of a crackle, one way.
            is_jump = size > _SUSPECT * roughness and -bend * next_bend > size**2 / 8
            if is_jump and _stands_out(x, i, i) > _BARE_JUMP:
                found.append((_JUMP, i, i))
                stop = i + 3
            else:
                roughness += (size - roughness) / 64
        i = stop
    table = np.empty((len(found) - 1, 3), dtype=np.intp)
    for row in range(len(table)):
        table[row, 0], table[row, 1], table[row, 2] = found[row + 1]
    return table


def runs_at_extremes(x: FloatArray, low: float, high: float) -> IntArray:
    """Return the spans of samples that lie at the lowest or the highest value."""
    margin = _CLIP_MARGIN * (high - low)
    lows, highs = [np.empty((0, 2), dtype=np.intp)], [np.empty((0, 2), dtype=np.intp)]
    for first in range(0, x.size if low < high else 0, _BLOCK):
        block = x[first : first + _BLOCK]
        lows.append(first + spans_of(block <= low + margin))
        highs.append(first + spans_of(block >= high - margin))
    return np.vstack([union(np.vstack(runs)) for runs in (lows, highs)])


def clipped_stretches(x: FloatArray, rate: float) -> FloatArray:
    """Return the spans, in seconds, in which the recorder is overloaded."""
    runs = _clipped_runs(x, rate) / rate
    if len(runs) == 0:
        return runs
    totals = np.append(0, np.diff(runs).cumsum())
    first = np.searchsorted(runs[:, 1], runs[:, 0] - _CLIP_REACH)
    stop = np.searchsorted(runs[:, 0], runs[:, 1] + _CLIP_REACH)
    runs = runs[totals[stop] - totals[first] > _BRIEF_CLIP]
    return union(runs + _CLIP_REACH * np.array([-1, 1]))


def _clipped_runs(x: FloatArray, rate: float) -> IntArray:
    """Return the spans of samples that are held at an extreme of the recorder."""
    runs = runs_at_extremes(x, x.min(), x.max())
    level, length = x[runs[:, 0]], np.diff(runs)[:, 0]
    # Every sound touches its extremes, and a smooth one lingers there a little.
    is_flat = (length > 1) & (level != 0) & (level == x[runs[:, 1] - 1])
    if not is_flat.any():
        return runs[:0]
    is_clipped = np.zeros(len(runs), dtype=np.bool_)
    for side in (level < x.mean(), level > x.mean()):
        flat = length[side & is_flat]
        if flat.size >= _MIN_TOPS or flat.sum() >= max(_SURE_TOP * rate, 4):
            # In coarse steps, the next value is at least as common as the extreme.
            distance = np.abs(x[:: 1 + x.size // _BLOCK] - level[side][0])
            next_ = distance[distance > _CLIP_MARGIN * distance.max()].min(
                initial=np.inf
            )
            is_clipped |= side & (np.sum(distance < next_) > np.sum(distance == next_))
    return union(runs[is_clipped])
