"""Breath cycles at whatever rate the patient breathes, by following their phase."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from .._typing import FloatArray, IntArray
from ..dsp._envelopes import analysis_sound
from ..dsp._jit import kernel
from ..events import BreathCycles
from ._loudness import (
    FRAME_RATE,
    MIN_DEPTH,
    PERIOD_RANGE,
    as_ranks,
    autocorrelation,
    band_loudness,
    modulation_depth,
)

_PERIODS = np.geomspace(*PERIOD_RANGE, 20)
_USUAL_PERIOD = 2.5
# Weights of the evidence for a period, beside 1 for the autocorrelation.
_TYPICAL_WEIGHT, _OWN_WEIGHT, _USUAL_WEIGHT = 0.8, 0.6, 0.1
# In a clip up to this many seconds, two humps may be the phases of one breath.
_CLIP = 5.0
_CLIP_MIN_PERIODS, _CLIP_MIN_CORRELATION = 3, 0.35

N_PHASES = 20
#: A breath at either end of the recording counts if this much of it was recorded.
MIN_RECORDED = 0.8
# The loudness of a typical breath in standard deviations, by share of its length:
# inspiration, a dip, a softer expiration and a pause. Read off ICBHI's mean cycle.
_TYPICAL = np.interp(
    (np.arange(N_PHASES) + 0.5) / N_PHASES,
    [0, 0.06, 0.14, 0.25, 0.36, 0.47, 0.6, 0.8, 0.93, 1],
    [-0.85, 0.95, 1.35, 0.8, -0.15, 0.45, 0.1, -0.8, -1.2, -0.85],
)
# The cost of a phase that lingers or is skipped, in variances.
_STRETCH_COST = 1.5
# The typical breath counts as this many of the recording's own.
_PRIOR_BREATHS = 5


class _Tracking(NamedTuple):
    """The phase of each step, counted on through the breaths, and how well it fits."""

    time: FloatArray
    phase: IntArray
    period: float
    profile: FloatArray
    #: Share of the variance that the typical breath explains.
    typical_fit: float
    #: Share that the mean of the recording's other breaths explains.
    own_fit: float


def adaptive_cycles(x: FloatArray, sample_rate: float) -> BreathCycles:
    """Find the breaths of one signal, at 7.5 to 100 a minute.

    The method tries 20 lengths of breath. For each, it aligns the loudness of six
    frequency bands with a typical breath, and then with the recording's own average
    breath. It chooses the length that fits best and at which the loudness repeats.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The sound.
    sample_rate : float
        Its rate, in hertz.

    Returns
    -------
    BreathCycles
        The breaths. None are found in steady noise, or in a clip of one or two breaths.
    """
    duration = len(x) / sample_rate
    is_clip = duration <= _CLIP
    periods = _PERIODS[_PERIODS * (_CLIP_MIN_PERIODS if is_clip else 1.5) <= duration]
    if periods.size == 0:
        return BreathCycles([], [], [])
    loudness = band_loudness(
        analysis_sound(np.asarray(x, dtype=np.float64), sample_rate)
    )
    if modulation_depth(loudness) < MIN_DEPTH:
        return BreathCycles([], [], [])
    ranks = as_ranks(loudness)
    correlation = autocorrelation(ranks)

    def repeats(tracking: _Tracking) -> float:
        lag = tracking.period * FRAME_RATE
        return correlation[int(0.9 * lag) : int(1.1 * lag) + 1].max(initial=-1)

    def evidence(tracking: _Tracking) -> float:
        return (
            repeats(tracking)
            + _TYPICAL_WEIGHT * tracking.typical_fit
            + _OWN_WEIGHT * tracking.own_fit
            - _USUAL_WEIGHT * np.log(tracking.period / _USUAL_PERIOD) ** 2
        )

    best = max((_track_phase(ranks, period) for period in periods), key=evidence)
    if is_clip and repeats(best) < _CLIP_MIN_CORRELATION:
        return BreathCycles([], [], [])
    cycles = _cycles_of(best, duration)
    frames = np.round(cycles.intervals * FRAME_RATE).astype(np.intp)
    audible = [modulation_depth(loudness[:, a : b + 1]) >= MIN_DEPTH for a, b in frames]
    return cycles[np.array(audible, dtype=np.bool_)]


def _cycles_of(tracking: _Tracking, duration: float) -> BreathCycles:
    # Carry on for a breath beyond each end, to see how much of those is missing.
    time, phase, period = tracking.time, tracking.phase + 0.5, tracking.period
    time = np.concatenate([[time[0] - period], time, [time[-1] + period]])
    phase = np.concatenate([[phase[0] - N_PHASES], phase, [phase[-1] + N_PHASES]])
    first = N_PHASES * np.arange(np.ceil(phase[0] / N_PHASES), phase[-1] // N_PHASES)
    marks = [first, first + _inspiratory_phases(tracking.profile), first + N_PHASES]
    whole = np.asarray(np.interp(marks, phase, time))
    start, turn, end = np.clip(whole, 0, duration)
    recorded = end - start >= MIN_RECORDED * (whole[2] - whole[0])
    return BreathCycles(start, turn, end)[recorded]


def _inspiratory_phases(profile: FloatArray) -> float:
    """Find where the first hump of the mean breath ends: in a dip, or by fading."""
    earliest, latest = N_PHASES // 4, N_PHASES * 11 // 20
    peak = int(profile[: N_PHASES * 2 // 5].argmax())
    faded = profile.min() + 0.2 * (profile[peak] - profile.min())
    for k in range(max(peak + 1, earliest), latest):
        if profile[k] <= max(profile[k + 1], faded):
            return k + 0.5
    return latest


def _track_phase(loudness: FloatArray, period: float) -> _Tracking:
    """Align the bands with a typical breath, then with the recording's own."""
    step = period / N_PHASES
    bands = _means_over_steps(loudness, step * FRAME_RATE)
    bands -= uniform_filter1d(bands, 2 * N_PHASES + 1)
    bands /= bands.mean(axis=0).std() + 1e-9
    phase, cost = viterbi_path((bands.mean(axis=0)[:, np.newaxis] - _TYPICAL) ** 2)

    totals, counts = _by_phase(bands, phase)
    own = (totals + _PRIOR_BREATHS * _TYPICAL) / (counts + _PRIOR_BREATHS)
    # The squared distance of each step from each phase, less a term that all share.
    products = np.einsum("bt,bk->tk", bands, own)
    distance = np.mean(own**2, axis=0) - 2 * products / len(own)
    phase, _ = viterbi_path(np.ascontiguousarray(distance))

    totals, counts = _by_phase(bands, phase)
    within = phase % N_PHASES
    from_others = (totals[:, within] - bands) / counts[within]
    return _Tracking(
        time=(np.arange(phase.size) + 0.5) * step,
        phase=phase,
        period=period * (phase.size - 1) / max(phase[-1] - phase[0], 1),
        profile=totals.mean(axis=0) / np.maximum(counts, 1),
        typical_fit=1 - cost / phase.size,
        own_fit=1 - np.sum((bands - from_others) ** 2) / (np.sum(bands**2) + 1e-9),
    )


def _means_over_steps(loudness: FloatArray, step: float) -> FloatArray:
    frames = np.arange(loudness.shape[1] + 1)
    edges = np.arange(0, frames[-1] + 1e-9, step)
    totals = [np.interp(edges, frames, np.append(0, row.cumsum())) for row in loudness]
    return np.diff(totals) / step


def _by_phase(bands: FloatArray, phase: IntArray) -> tuple[FloatArray, IntArray]:
    within = phase % N_PHASES
    totals = [np.bincount(within, row, N_PHASES) for row in bands]
    return np.array(totals, dtype=np.float64), np.bincount(within, minlength=N_PHASES)


@kernel
def viterbi_path(cost: FloatArray) -> tuple[IntArray, float]:
    """Run Viterbi's algorithm round the phases, which advance by 0, 1 or 2 a step."""
    n_steps = cost.shape[0]
    advance = np.ones((n_steps, N_PHASES), dtype=np.int8)
    total, before = cost[0].copy(), np.empty(N_PHASES)
    for t in range(1, n_steps):
        total, before = before, total
        for k in range(N_PHASES):
            best = before[k - 1]  # Negative indices wrap round the cycle.
            for move in range(0, 3, 2):
                if before[k - move] + _STRETCH_COST < best:
                    best, advance[t, k] = before[k - move] + _STRETCH_COST, move
            total[k] = best + cost[t, k]
    path = np.empty(n_steps, dtype=np.intp)
    path[-1] = total.argmin()
    for t in range(n_steps - 1, 0, -1):
        path[t - 1] = path[t] - advance[t, path[t] % N_PHASES]
    return path, total.min()
