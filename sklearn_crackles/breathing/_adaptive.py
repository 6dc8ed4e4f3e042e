"""Breath cycles at whatever rate the patient breathes."""

import numpy as np

from .._typing import FloatArray
from ..dsp._envelopes import analysis_sound
from ..events import BreathCycles
from ._loudness import (
    FRAME_RATE,
    MIN_DEPTH,
    PERIOD_RANGE,
    as_ranks,
    autocorrelation,
    band_loudness,
    depth,
)
from ._phase import MIN_RECORDED, N_PHASES, Tracking, track_phase

_PERIODS = np.geomspace(*PERIOD_RANGE, 20)
_USUAL_PERIOD = 2.5
# Weights of the evidence for a period, beside 1 for the autocorrelation.
_TYPICAL_WEIGHT, _OWN_WEIGHT, _USUAL_WEIGHT = 0.8, 0.6, 0.1
# In a clip up to this many seconds, two humps may be the phases of one breath.
_CLIP = 5.0
_CLIP_MIN_PERIODS, _CLIP_MIN_CORRELATION = 3, 0.35


def adaptive_cycles(x: FloatArray, sample_rate: float) -> BreathCycles:
    """Find the breaths of one signal, at 7.5 to 100 a minute.

    For each of 20 periods, the loudness of six bands is aligned with a typical breath
    and then with the recording's own. The period wins that fits best and at which
    the loudness correlates with itself.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The sound.
    sample_rate : float
        Its rate, in hertz.

    Returns
    -------
    BreathCycles
        The breaths; none in steady noise, or in a clip of one or two.
    """
    duration = len(x) / sample_rate
    is_clip = duration <= _CLIP
    periods = _PERIODS[_PERIODS * (_CLIP_MIN_PERIODS if is_clip else 1.5) <= duration]
    if periods.size == 0:
        return BreathCycles([], [], [])
    loudness = band_loudness(
        analysis_sound(np.asarray(x, dtype=np.float64), sample_rate)
    )
    if depth(loudness) < MIN_DEPTH:
        return BreathCycles([], [], [])
    ranks = as_ranks(loudness)
    correlation = autocorrelation(ranks)

    def repeats(tracking: Tracking) -> float:
        lag = tracking.period * FRAME_RATE
        return correlation[int(0.9 * lag) : int(1.1 * lag) + 1].max(initial=-1)

    def evidence(tracking: Tracking) -> float:
        return (
            repeats(tracking)
            + _TYPICAL_WEIGHT * tracking.typical_fit
            + _OWN_WEIGHT * tracking.own_fit
            - _USUAL_WEIGHT * np.log(tracking.period / _USUAL_PERIOD) ** 2
        )

    best = max((track_phase(ranks, period) for period in periods), key=evidence)
    if is_clip and repeats(best) < _CLIP_MIN_CORRELATION:
        return BreathCycles([], [], [])
    cycles = _cycles_of(best, duration)
    frames = np.round(cycles.intervals * FRAME_RATE).astype(np.intp)
    audible = [depth(loudness[:, a : b + 1]) >= MIN_DEPTH for a, b in frames]
    return cycles[np.array(audible, dtype=np.bool_)]


def _cycles_of(tracking: Tracking, duration: float) -> BreathCycles:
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
