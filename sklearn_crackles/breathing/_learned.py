"""Breath cycles from a small network that estimates the phase of the breath."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, log_softmax

from .._typing import BoolArray, FloatArray
from ..dsp._envelopes import analysis_sound
from ..dsp._networks import Weights
from ..dsp._spans import complement, touches
from ..events import BreathCycles
from ._adaptive import MIN_RECORDED, N_PHASES, viterbi_path
from ._loudness import FRAME_RATE
from ._network import (
    STRIDE,
    band_power,
    is_steady,
    log_power,
    relative_power,
    run_network,
    shipped_weights,
)

OUTPUT_RATE = FRAME_RATE / STRIDE

# A long sound is heard in blocks, each with a margin on either side, in seconds.
_BLOCK, _MARGIN = 20.48, 5.12
_PERIOD_LIMITS = (0.4, 12.0)
# The weight of the network's log-probabilities against the cost of a change of pace.
_EVIDENCE_WEIGHT = 0.7
# Seconds over which the expected pace is smoothed.
_PACE_SMOOTHING = 2.0
# The least mean probability of breathing within a breath.
_MIN_BREATHING = 0.5
#: At least one breath must reach this probability, since noise can exceed a half.
SURE_BREATHING = 0.8
# Seconds beside a gap into which the filters carry its edge.
_GAP_REACH = 0.04
# The least share of a breath that must lie outside the gaps.
_MIN_HEARD = 0.4
_NO_GAPS = np.empty((0, 2))


class Evidence(NamedTuple):
    """What the network hears in each frame, at ``OUTPUT_RATE``."""

    #: Log-probabilities of shape (n_frames, N_PHASES).
    phase: FloatArray
    #: Probabilities that there is breathing, and that it is an inspiration.
    breathing: FloatArray
    inspiration: FloatArray
    #: The length of the breath, in seconds.
    period: FloatArray

    @classmethod
    def from_outputs(cls, outputs: np.ndarray) -> "Evidence":
        """Read the columns of the network's output."""
        outputs = outputs.astype(np.float64)
        breathing, inspiration, log_period = outputs[:, N_PHASES:].T
        return cls(
            log_softmax(outputs[:, :N_PHASES], axis=1),
            expit(breathing),
            expit(inspiration),
            np.exp(np.clip(log_period, *np.log(_PERIOD_LIMITS))),
        )

    @property
    def time(self) -> FloatArray:
        """The middle of each frame, in seconds."""
        return (np.arange(self.period.size) + 0.5) / OUTPUT_RATE

    def bridged(self, is_heard: BoolArray) -> "Evidence":
        """Leave the phase open in the frames not heard, and interpolate the rest."""
        if is_heard.all() or not is_heard.any():
            return self
        time = self.time
        breathing, period = (
            np.interp(time, time[is_heard], values[is_heard])
            for values in (self.breathing, self.period)
        )
        phase = np.where(is_heard[:, np.newaxis], self.phase, -np.log(N_PHASES))
        return Evidence(phase, breathing, self.inspiration, period)

    def support(self, phase: FloatArray) -> FloatArray:
        """Return the probability of being within an eighth of a breath of a phase."""
        distance = (np.arange(N_PHASES) + 0.5) / N_PHASES - phase[:, np.newaxis]
        near = np.abs((distance + 0.5) % 1 - 0.5) < 1 / 8
        return np.sum(np.exp(self.phase) * near, axis=1)


class Breathing(NamedTuple):
    """The breaths of a sound, and how sure the network is of them."""

    cycles: BreathCycles
    #: The mean probability that there is breathing, and the mean ``support``.
    presence: float
    clarity: float


def hear_breathing(
    x: FloatArray,
    sample_rate: float,
    weights: Weights | None = None,
    *,
    gaps: FloatArray = _NO_GAPS,
) -> Breathing:
    """Find the breaths of one signal, with the shipped weights unless given others.

    ``gaps`` are separate spans in seconds, in order. They are not listened to, and the
    breath is taken to go on through them at its pace.
    """
    # A gap or a flat stretch at either end is not part of what was recorded.
    heard = complement(np.round(gaps * sample_rate).clip(max=x.size), x.size)
    start, stop = heard.ravel()[[0, -1]].astype(np.intp) if len(heard) else (0, 1)
    own = x[start:stop]
    first = start + np.argmax(own != own[0])
    stop -= np.argmax(own[::-1] != own[-1])
    offset, duration = float(first / sample_rate), float((stop - first) / sample_rate)
    if first == start or duration < _PERIOD_LIMITS[0]:
        return Breathing(BreathCycles([], [], []), 0.0, 0.0)
    gaps = (heard.ravel()[1:-1].reshape(-1, 2) - first) / sample_rate
    evidence = _listen(x[first:stop], sample_rate, weights or shipped_weights(), gaps)
    is_heard = ~touches(gaps, evidence.time, evidence.time)
    evidence = evidence.bridged(is_heard)
    phase = follow_phase(evidence)
    return Breathing(
        BreathCycles(*(_breaths(evidence, phase, duration, is_heard) + offset)),
        float(evidence.breathing.mean()),
        float(evidence.support(phase)[is_heard].sum() / max(is_heard.sum(), 1)),
    )


def _listen(
    x: FloatArray, sample_rate: float, weights: Weights, gaps: FloatArray
) -> Evidence:
    """Run the network over a sound of any length, in bounded memory."""
    duration = x.size / sample_rate
    n_blocks = max(int(np.ceil((duration - 2 * _MARGIN) / _BLOCK)), 1)
    margin = round(_MARGIN * OUTPUT_RATE)
    outputs = []
    for k in range(n_blocks):
        start, end = k * _BLOCK, (k + 1) * _BLOCK + 2 * _MARGIN
        block = x[round(start * sample_rate) : round(end * sample_rate)]
        inputs, is_heard = _network_inputs(block, sample_rate, gaps - start)
        heard = run_network(inputs, weights)
        if not is_heard.any() or is_steady(inputs[is_heard]):
            heard[:, N_PHASES] = -np.inf
        outputs.append(
            heard[margin if k else 0 : -margin if k + 1 < n_blocks else None]
        )
    return Evidence.from_outputs(np.concatenate(outputs))


def _network_inputs(
    x: FloatArray, sample_rate: float, gaps: FloatArray
) -> tuple[np.ndarray, BoolArray]:
    """Return the network's input, with 0 in the gaps, and which frames are heard."""
    spans = np.round(gaps * sample_rate).astype(np.intp).clip(0, x.size)
    spans = spans[spans[:, 0] < spans[:, 1]]
    x = x.copy() if len(spans) else x
    for first, stop in spans:
        x[first:stop] = x[first - 1] if first else x[stop] if stop < x.size else 0
    power = band_power(analysis_sound(x, sample_rate))
    time = (np.arange(len(power)) + 0.5) / FRAME_RATE
    is_heard = ~touches(gaps, time - _GAP_REACH, time + _GAP_REACH)
    inputs = np.zeros_like(power)
    if is_heard.any():
        inputs[is_heard] = log_power(relative_power(power[is_heard]))
    return inputs, is_heard


def follow_phase(evidence: Evidence) -> FloatArray:
    """Return the phase of each frame, in breaths counted on through the sound."""
    # Resample time so that the expected pace is one phase a step.
    pace = N_PHASES / OUTPUT_RATE / evidence.period
    pace = gaussian_filter1d(pace, _PACE_SMOOTHING * OUTPUT_RATE)
    clock = np.cumsum(pace) - pace / 2
    steps = np.arange(0.5, max(pace.sum(), 1))
    frames = np.arange(clock.size)
    at = np.interp(steps, clock, frames)
    cost = -np.transpose([np.interp(at, frames, column) for column in evidence.phase.T])
    path, _ = viterbi_path(np.ascontiguousarray(_EVIDENCE_WEIGHT * cost))
    coarse = np.interp(clock, steps, path)

    # The path moves in whole phases; the probabilities around it say where between.
    offset = (np.arange(N_PHASES) - coarse[:, np.newaxis] + N_PHASES / 2) % N_PHASES
    offset -= N_PHASES / 2
    near = np.exp(evidence.phase - (offset / 3) ** 2 / 2) + 1e-30
    fine = coarse + np.sum(near * offset, axis=1) / near.sum(axis=1)
    return (np.maximum.accumulate(fine) + 0.5) / N_PHASES + 1e-9 * frames


def _breaths(
    evidence: Evidence, phase: FloatArray, duration: float, is_heard: BoolArray
) -> FloatArray:
    """Return the start, end of inspiration and end of the breaths, as three rows."""
    time = evidence.time
    # Carry on for a breath beyond each end, to see how much of those is missing.
    bounds = np.interp(
        np.arange(np.floor(phase[0]), phase[-1] + 1),
        [phase[0] - 1, *phase, phase[-1] + 1],
        [time[0] - evidence.period[0], *time, time[-1] + evidence.period[-1]],
    )
    recorded = np.clip(bounds, 0, duration)
    breaths, is_sure = [], False
    for k in np.flatnonzero(np.diff(recorded) >= MIN_RECORDED * np.diff(bounds)):
        start, end = recorded[k : k + 2]
        own = slice(*np.searchsorted(time, [start, end]))
        if own.stop - own.start <= 2 or is_heard[own].mean() < _MIN_HEARD:
            continue
        breathing = evidence.breathing[own].mean()
        is_sure |= breathing > SURE_BREATHING
        if breathing > _MIN_BREATHING:
            share = _inspiratory_share(evidence.inspiration[own])
            breaths.append([start, start + share * (end - start), end])
    return np.reshape(breaths if is_sure else [], (-1, 3)).T


def _inspiratory_share(inspiration: FloatArray) -> float:
    """Add up the probability over the part of a breath in which it can be inspiring."""
    early = inspiration[: int(0.7 * inspiration.size)]
    peak = early.argmax()
    return float(np.clip((peak + early[peak:].sum()) / inspiration.size, 0.15, 0.65))
