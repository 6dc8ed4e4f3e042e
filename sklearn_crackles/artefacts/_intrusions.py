"""Rules for sounds that do not come from the lungs, and for stretches without sound.

What comes with most breaths is the lungs, so the rules ask how far a frame tops that
level: its *excess*. A deep breath or a run of crackles may come only once too, so each
rule also asks for something that those lack. Levels are in decibels.
"""

import numpy as np
from scipy import ndimage

from .._typing import BoolArray, FloatArray, IntArray
from ..breathing._learned import hear_breathing
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._spans import spans_of, touches, union
from ..events import BreathCycles
from ._beeps import find_beeps
from ._frames import FRAME_RATE, HIGH, MIDDLE, SWELL, UPPER, Frames, quantile

_SECOND = round(FRAME_RATE)
# Frames added at each side of a span, and the longest lull within one.
_MARGIN, _LULL = 3, 8
# Frames that are worth judging, and that the rest of a sound needs to be the norm.
_FEWEST, _ENOUGH = _SECOND // 2, 4 * _SECOND
# Seconds in the slowest breath that is expected, at 6 a minute.
_SLOWEST_BREATH = 10.0

# A deeper breath often has the first excess, seldom the second, and hardly the third.
_ODD, _LOUD, _VERY_LOUD = 4, 10, 15
# Breath noise has a spikiness of 2. Crackles and rubbing have more than this.
_SPIKY = 3
# An inspiration crackles if a fifth of it is spikier than this.
_CRACKLING = 5
# Seconds by which the start and the end of a found inspiration may be off.
_LEEWAY = np.array([-0.1, 0.2])
# A run of crackles that comes only once fills less than this share of a second.
_LONGER_THAN_CRACKLES = 0.55
# A breath swells more slowly than this attack.
_ABRUPT = 15
# A voice has more lines than a wheeze, in a comb that is deeper than noise makes,
# and for a greater share of a second than a squawk.
_WHEEZE_LINES, _COMB, _LONGER_THAN_SQUAWK = 4, 0.75, 0.1
# A span is called speech if this share of it is voiced; consonants are not.
_SPOKEN_SHARE = 0.2
# Hiss is silence if it lies so far under the loud frames, and under the pauses, for
# so many frames.
_UNDER_BREATHS, _UNDER_PAUSES, _SHORTEST_HISS = 30, 20, _SECOND // 5

#: Spans in frames, and their kind.
Found = list[tuple[int, int, str]]


def find_intrusions(sound: FloatArray, is_heard: BoolArray) -> Found:
    """List what spoils a sound at ``ANALYSIS_RATE``, in the frames that are heard."""
    if is_heard.sum() < _FEWEST:
        return []
    frames = Frames(sound)
    found = _padded(_silences(frames, is_heard), "silence")
    is_heard = is_heard & ~_covered(found, is_heard.size)
    if is_heard.sum() < _FEWEST:
        return found
    gaps = spans_of(~is_heard) / FRAME_RATE
    breaths = hear_breathing(sound, ANALYSIS_RATE, gaps=gaps).cycles
    n_lines, comb = frames.harmonics(is_heard)
    is_voiced = (n_lines > _WHEEZE_LINES) & (comb > _COMB)
    found += _padded(find_beeps(frames.spectrum), "beep")
    is_open = is_heard & ~_covered(found, is_heard.size)
    allowance = _LOUD * _in_crackling_inspirations(frames, breaths)

    def noises(is_normal: BoolArray) -> Found:
        excess = frames.level - _recurring(frames.level, is_normal, breaths)
        return _noises(frames, excess.T - allowance, is_voiced, is_open)

    found += noises(is_heard)
    # A loud noise raises the level that seems to recur, and so hides a softer one.
    is_normal = is_heard & ~_covered(found, is_heard.size)
    if _ENOUGH < is_normal.sum() < is_heard.sum():
        found += noises(is_normal)
    return found


def _recurring(
    level: FloatArray, is_normal: BoolArray, breaths: BreathCycles
) -> FloatArray:
    """Return the level that each band reaches in most breaths.

    Among many breaths a third will do, if they are three or more, since only the
    deeper ones may crackle. Where none is found, breathing is taken to be as slow as
    it can be. Then nothing in a short recording tops the result, and all is kept.
    """
    n_breaths = len(breaths)
    period = np.median(breaths.end - breaths.start) if n_breaths else _SLOWEST_BREATH
    n_louder = max(
        min(n_breaths // 2, max(n_breaths // 3, 2)),
        int(is_normal.sum() / FRAME_RATE / _SLOWEST_BREATH) // 2,
    )
    # Breaths are counted more surely than they are placed, so each loud moment stands
    # for the breath around it.
    reach = int(period / 2 * FRAME_RATE)
    rest = np.where(is_normal, level.T, -np.inf)
    for band in rest:
        for _ in range(n_louder):
            top = band.argmax()
            band[max(top - reach, 0) : top + reach + 1] = -np.inf
    return np.maximum(rest.max(axis=1), quantile(level[is_normal], 0.5))


def _in_crackling_inspirations(frames: Frames, breaths: BreathCycles) -> BoolArray:
    """Tell which frames lie in an inspiration, if most inspirations crackle.

    Crackles differ from breath to breath far more than breath noise does.
    """
    time = np.arange(frames.spikiness.size) / FRAME_RATE
    spans = np.column_stack([breaths.start, breaths.inspiration_end]) + _LEEWAY
    peaks = [
        quantile(frames.spikiness[first:stop], 0.8)
        for first, stop in np.searchsorted(time, spans)
    ]
    if len(peaks) < 2 or np.median(peaks) <= _CRACKLING:
        return np.zeros(time.size, dtype=np.bool_)
    return touches(spans, time, time)


def _noises(
    frames: Frames, excess: FloatArray, is_voiced: BoolArray, is_open: BoolArray
) -> Found:
    """Find handling, coughs and speech, each from a sure sign to where it fades."""
    in_band, is_spiky = excess[MIDDLE:].max(axis=0), frames.spikiness > _SPIKY
    is_odd = in_band > _ODD
    # A moving stethoscope makes a swell below the band of crackles.
    moves = excess[SWELL] > np.maximum(excess[MIDDLE], _LOUD)
    # Rubbing sounds like crackles, but it reaches deeper or goes on for longer.
    rubs = is_spiky & (in_band > _LOUD) & (excess[SWELL] > _ODD)
    rubs |= _lasts(is_spiky & is_odd, _LONGER_THAN_CRACKLES)
    is_abrupt = ndimage.maximum_filter1d(frames.attack, _SECOND // 2) > _ABRUPT
    coughs = is_abrupt & ~is_spiky & (excess[MIDDLE:HIGH].min(axis=0) > _VERY_LOUD)
    speaks = is_odd & _lasts(is_voiced, _LONGER_THAN_SQUAWK)

    is_sure = is_open & (moves | rubs | coughs | speaks)
    spans = union(spans_of(is_sure | (is_open & (excess.max(axis=0) > _ODD))), _LULL)
    found = []
    for first, stop in spans[touches(spans_of(is_sure), *spans.T)]:
        own = slice(first, stop)
        kind = "cough" if coughs[own].sum() > (moves | rubs)[own].sum() else "handling"
        kind = "speech" if speaks[own].mean() > _SPOKEN_SHARE else kind
        found.append((first - _MARGIN, stop + _MARGIN, kind))
    return found


def _lasts(mask: BoolArray, share: float) -> BoolArray:
    """Keep the true frames around which more than a share of a second is true."""
    return mask & (ndimage.uniform_filter1d(mask.astype(np.float64), _SECOND) > share)


def _silences(frames: Frames, is_heard: BoolArray) -> IntArray:
    """Find stretches of steady hiss, far under the pauses of the rest of the sound."""
    level = frames.level[:, :UPPER]
    loudest = level.max(axis=1)
    is_quiet = is_heard & (loudest < quantile(loudest[is_heard], 0.9) - _UNDER_BREATHS)
    spans, rest = spans_of(is_quiet), level[is_heard & ~is_quiet]
    if len(rest) < _ENOUGH:
        return spans[:0]
    limit = quantile(rest, 0.1) - _UNDER_PAUSES
    spans = spans[np.diff(spans)[:, 0] > _SHORTEST_HISS]
    spans = spans[[(np.median(level[a:b], axis=0) < limit).all() for a, b in spans]]
    # The step at each edge is loud for one frame more.
    return spans + np.array([-1, 1])


def _padded(spans: IntArray, kind: str) -> Found:
    return [(first - _MARGIN, stop + _MARGIN, kind) for first, stop in spans]


def _covered(found: Found, size: int) -> BoolArray:
    mask = np.zeros(size, dtype=np.bool_)
    for first, stop, _ in found:
        mask[max(first, 0) : stop] = True
    return mask
