"""Breath cycles from a small network that estimates the phase of the breath."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit, log_softmax

from .._typing import FloatArray
from ..dsp._envelopes import analysis_sound
from ..events import BreathCycles
from ._bands import band_power, is_steady, relative_power, swings
from ._loudness import FRAME_RATE
from ._network import STRIDE, Weights, run_network, shipped_weights
from ._phase import MIN_RECORDED, N_PHASES, cheapest_path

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
#: One breath must reach this. In noise, the probability strays above a half.
SURE_BREATHING = 0.8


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

    def support(self, phase: FloatArray) -> FloatArray:
        """Return the probability of being within an eighth of a breath of a phase."""
        distance = (np.arange(N_PHASES) + 0.5) / N_PHASES - phase[:, np.newaxis]
        near = np.abs((distance + 0.5) % 1 - 0.5) < 1 / 8
        return np.sum(np.exp(self.phase) * near, axis=1)


class Breathing(NamedTuple):
    """The breaths of a sound, and what lies behind them."""

    cycles: BreathCycles
    #: The time of each frame in seconds, and its phase in breaths.
    time: FloatArray
    phase: FloatArray
    #: The mean probability that there is breathing, and the mean ``support``.
    presence: float
    clarity: float


def hear_breathing(
    x: FloatArray, sample_rate: float, weights: Weights | None = None
) -> Breathing:
    """Find the breaths of one signal, with the shipped weights unless given others."""
    # Digital silence at either end is not part of what was recorded.
    first, stop = np.argmax(x != x[0]), x.size - np.argmax(x[::-1] != x[-1])
    offset, duration = float(first / sample_rate), float((stop - first) / sample_rate)
    if first == 0 or duration < _PERIOD_LIMITS[0]:
        return Breathing(BreathCycles([], [], []), np.zeros(1), np.zeros(1), 0.0, 0.0)
    evidence = listen(x[first:stop], sample_rate, weights or shipped_weights())
    phase = follow_phase(evidence)
    return Breathing(
        BreathCycles(*(_breaths(evidence, phase, duration) + offset)),
        evidence.time + offset,
        phase,
        float(evidence.breathing.mean()),
        float(evidence.support(phase).mean()),
    )


def listen(x: FloatArray, sample_rate: float, weights: Weights) -> Evidence:
    """Run the network over a sound of any length, in bounded memory."""
    duration = x.size / sample_rate
    n_blocks = max(int(np.ceil((duration - 2 * _MARGIN) / _BLOCK)), 1)
    margin = round(_MARGIN * OUTPUT_RATE)
    outputs = []
    for k in range(n_blocks):
        start, end = k * _BLOCK, (k + 1) * _BLOCK + 2 * _MARGIN
        block = x[round(start * sample_rate) : round(end * sample_rate)]
        relative = relative_power(band_power(analysis_sound(block, sample_rate)))
        swung = swings(relative)
        heard = run_network(swung, weights)
        if is_steady(swung):
            heard[:, N_PHASES] = -np.inf
        outputs.append(
            heard[margin if k else 0 : -margin if k + 1 < n_blocks else None]
        )
    return Evidence.from_outputs(np.concatenate(outputs))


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
    path, _ = cheapest_path(np.ascontiguousarray(_EVIDENCE_WEIGHT * cost))
    coarse = np.interp(clock, steps, path)

    # The path moves in whole phases; the probabilities around it say where between.
    offset = (np.arange(N_PHASES) - coarse[:, np.newaxis] + N_PHASES / 2) % N_PHASES
    offset -= N_PHASES / 2
    near = np.exp(evidence.phase - (offset / 3) ** 2 / 2) + 1e-30
    fine = coarse + np.sum(near * offset, axis=1) / near.sum(axis=1)
    return (np.maximum.accumulate(fine) + 0.5) / N_PHASES + 1e-9 * frames


def _breaths(evidence: Evidence, phase: FloatArray, duration: float) -> FloatArray:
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
        breathing = evidence.breathing[own].mean() if own.stop - own.start > 2 else 0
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
