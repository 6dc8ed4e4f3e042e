r"""Learning a linear correction to the candidates' log odds.

With :math:`z` a candidate's inputs, :math:`w \cdot z + b` is added to its log odds.
The weights start from a Gaussian prior whose width is proportional to the strength.
Marked crackles update it by a logistic regression on the candidates. Labels then update
it by one on the patients, whose log odds of disease are the logarithm of their expected
crackles a second, plus a constant.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._typing import BoolArray, FloatArray, IntArray
from ...events import CrackleEvents
from ._candidates import CUE_LIMITS

# The prior SD of a weight at a strength of 1, in log odds for one SD of its input. The
# two inputs of ``with_context`` and the intercept are given the wider one.
_NARROW, _WIDE = 0.3, 1.5
# Added to each input's SD, lest one that hardly varies here get a huge weight.
_LEAST_SPREAD = 0.05
_DENSITY_RADIUS = 4.0  # seconds
_LOG_ODDS_LIMITS = (-8, 4)

# Labels get a few short steps: a fit that is run to its end learns single recordings.
_LABEL_STEPS, _DAMPING = 3, 0.6
# The most that one step may move the log odds, as a root mean square.
_LONGEST_STEP = 1.0
# Crackles a second that are added before the logarithm is taken.
_RATE_FLOOR = 0.1
_CONSTANT_VARIANCE, _LEAST_CURVATURE = 9.0, 0.15

_MOST_MARK_STEPS, _MOST_HALVINGS = 30, 10
# Marks are fitted until a step promises less than this share of the loss.
_TOLERANCE = 0.005

# Seconds from a mark within which its candidate starts. People mark a crackle's very
# beginning, and one that swells slowly is found later.
_EARLIEST, _LATEST = -0.01, 0.015
# To be so many seconds further from the mark, a candidate must be e times as loud.
_NEARNESS = 0.005
_LOUDNESS = list(CUE_LIMITS).index("loudness")


class Reweighting(NamedTuple):
    """A weight for each of a candidate's inputs, and an intercept."""

    weights: FloatArray
    intercept: float

    def shift(self, inputs: np.ndarray) -> FloatArray:
        """Return what is added to the log odds of each candidate."""
        shift = np.asarray(inputs, np.float32) @ self.weights.astype(np.float32)
        return shift.astype(np.float64) + self.intercept


class Described(NamedTuple):
    """Every candidate of a sound, with its log odds and a row of inputs."""

    events: CrackleEvents
    log_odds: FloatArray
    inputs: np.ndarray

    def rescored(self, correction: Reweighting | None) -> CrackleEvents:
        """Return the candidates with the scores that a fit gives them."""
        shift = correction.shift(self.inputs) if correction and len(self.inputs) else 0
        return self.events._noting(score=expit(self.log_odds + shift))

    def marked(self, onsets: FloatArray) -> BoolArray:
        """Give each mark to a candidate of its own, which is near it and loud."""
        time, is_marked = self.events.onset, np.zeros(len(self.events), dtype=bool)
        for onset in onsets:
            near = np.arange(*time.searchsorted([onset + _EARLIEST, onset + _LATEST]))
            if (near := near[~is_marked[near]]).size:
                distance = np.abs(time[near] - onset) / _NEARNESS
                best = np.argmin(distance - self.inputs[near, _LOUDNESS])
                is_marked[near[best]] = True
        return is_marked


class Example(NamedTuple):
    """One training recording, as a fit sees it."""

    #: A row for each candidate, from :func:`with_context`.
    inputs: np.ndarray
    log_odds: FloatArray
    #: The seconds in which the candidates were sought.
    duration: float
    #: Which candidates are crackles, if a user has said so.
    is_crackle: BoolArray | None
    #: The sums of the inputs and of their squares, which every fold needs.
    moments: FloatArray
    #: Which candidates lie in a stretch that a user has labelled "no crackles".
    is_ruled_out: BoolArray | bool = False

    @property
    def counted_log_odds(self) -> FloatArray:
        """The log odds, but so low for those candidates that they add to no rate."""
        return np.where(self.is_ruled_out, -30, self.log_odds)


def with_context(
    inputs: np.ndarray, time: FloatArray, log_odds: FloatArray, duration: float
) -> np.ndarray:
    """Add two inputs: how dense the candidates are nearby, and their log odds.

    Through these a fit can trust the scores less, and the number of peaks more. The
    result has half precision, as a search holds it for every recording.
    """
    reach = _DENSITY_RADIUS + 1e-4  # Times lie on a grid; rounding must not decide.
    start, end = np.clip([time - reach, time + reach], 0, duration)
    first, stop = np.searchsorted(time, [start, end])
    context = np.log((stop - first) / (end - start)), log_odds.clip(*_LOG_ODDS_LIMITS)
    return np.hstack([inputs, np.column_stack(context)], dtype=np.float16)


def moments_of(inputs: np.ndarray) -> FloatArray:
    """Return the ``moments`` of a :class:`Example`."""
    squares = np.einsum("nk,nk->k", inputs, inputs, dtype=np.float64)
    return np.array([inputs.sum(axis=0, dtype=np.float64), squares])


def pooling(patient: IntArray, label: BoolArray) -> tuple[FloatArray, BoolArray]:
    """Return the matrix that averages each patient's recordings, and their labels.

    A patient whose recordings differ in their label has a row for each.
    """
    keys, row = np.unique(2 * patient + label, return_inverse=True)
    members = np.arange(keys.size)[:, np.newaxis] == row
    return members / members.sum(axis=1, keepdims=True), keys % 2 == 1


def log_rates(examples: Sequence[Example], members: FloatArray) -> FloatArray:
    """Return the log of each patient's expected crackles a second, uncorrected."""
    rates = [expit(one.counted_log_odds).sum() / one.duration for one in examples]
    return np.log(members @ rates + _RATE_FLOOR)


def learn_correction(
    examples: Sequence[Example],
    patient: IntArray,
    is_case: BoolArray | None,
    strength: float,
) -> Reweighting | None:
    """Learn from the marks and from the labels; return None if neither tells anything.

    ``patient`` and ``is_case`` have an entry for each example.
    """
    marked = [one for one in examples if one.is_crackle is not None]
    has_labels = is_case is not None and 0 < is_case.sum() < is_case.size
    used = examples if has_labels else marked
    if not (n_candidates := sum(len(one.inputs) for one in used)):
        return None
    mean, square = np.sum([one.moments for one in used], axis=0) / n_candidates
    spread = np.sqrt((square - mean**2).clip(min=0)) + _LEAST_SPREAD
    width = np.append(np.full(mean.size - 2, _NARROW), [_WIDE, _WIDE])
    scale = strength * width / spread
    correction, covariance = Reweighting(np.zeros(mean.size), 0.0), np.diag(scale**2)
    if marked:
        correction, covariance = _fit_marks(marked, mean, scale, strength * _WIDE)
    if is_case is not None and has_labels:
        members, label = pooling(patient, is_case)
        correction = _fit_labels(examples, members, label, correction, covariance)
    return correction


def _fit_marks(
    examples: Sequence[Example], mean: FloatArray, scale: FloatArray, wide: float
) -> tuple[Reweighting, FloatArray]:
    """Return the likeliest correction and its weights' covariance (Newton's method)."""
    log_odds = np.concatenate([one.log_odds for one in examples])
    is_crackle = np.concatenate([np.asarray(one.is_crackle) for one in examples])
    # In these units the prior of all parameters is the standard normal.
    design = np.full((log_odds.size, mean.size + 1), wide, dtype=np.float32)
    np.concatenate([one.inputs for one in examples], out=design[:, :-1])
    design[:, :-1] -= mean
    design[:, :-1] *= scale

    def evaluate(theta: FloatArray) -> tuple[float, FloatArray]:
        own = log_odds + design @ theta.astype(np.float32)
        misfit = np.logaddexp(0, np.where(is_crackle, -own, own)).sum()
        return misfit + theta @ theta / 2, expit(own).astype(np.float32)

    theta = np.zeros(mean.size + 1)
    loss, score = evaluate(theta)
    for _ in range(_MOST_MARK_STEPS):
        gradient = (score - is_crackle) @ design + theta
        variance = score * (1 - score)
        bends = variance > 0.002  # The others add little but time.
        rows = np.sqrt(variance[bends])[:, np.newaxis] * design[bends]
        curvature = rows.T @ rows + np.eye(theta.size)
        step = -np.linalg.solve(curvature, gradient)
        if -gradient @ step / 2 < _TOLERANCE * loss:
            break
        for _ in range(_MOST_HALVINGS):
            if (trial := evaluate(theta + step))[0] < loss:
                theta, (loss, score) = theta + step, trial
                break
            step /= 2
    weights = scale * theta[:-1]
    covariance = np.linalg.inv(curvature)[:-1, :-1] * np.outer(scale, scale)
    return Reweighting(weights, float(wide * theta[-1] - mean @ weights)), covariance


def _fit_labels(
    examples: Sequence[Example],
    members: FloatArray,
    label: BoolArray,
    start: Reweighting,
    covariance: FloatArray,
) -> Reweighting:
    """Take Gauss-Newton steps, each solved in the space of the patients.

    Labels tell who crackles more and not how much, so the intercept is set to keep the
    patients' mean log rate.
    """
    sizes = [len(one.inputs) for one in examples]
    owner, borders = np.repeat(np.arange(len(sizes)), sizes), np.cumsum(sizes)[:-1]
    per_second = members / [one.duration for one in examples]
    balance = np.where(label, 0.5 / label.mean(), 0.5 / (1 - label.mean()))

    def shift_by(correction: Reweighting) -> FloatArray:
        return np.concatenate([correction.shift(one.inputs) for one in examples])

    def measure(log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return each patient's rate and its slope, and the slope of each score."""
        score = expit(log_odds)
        slope = score * (1 - score)
        rate, rise = (
            per_second @ np.bincount(owner, values, len(sizes))
            for values in (score, slope)
        )
        return rate + _RATE_FLOOR, rise + 1e-9, slope.astype(np.float32)

    log_odds = np.concatenate([one.counted_log_odds for one in examples])
    if start.weights.any():
        log_odds = log_odds + shift_by(start)
    rate, rise, slope = measure(log_odds)
    level = np.log(rate).mean()
    change, intercept, constant = np.zeros_like(start.weights), start.intercept, 0.0
    for _ in range(_LABEL_STEPS):
        parts = zip(np.split(slope, borders), examples, strict=True)
        sums = per_second @ [own @ one.inputs for own, one in parts]
        centre = (1 / rate) @ sums / (rise / rate).sum()
        jacobian = (sums - np.outer(rise, centre)) / rate[:, np.newaxis]

        risk = expit(np.log(rate) - level + constant)
        curvature = np.maximum(risk * (1 - risk), _LEAST_CURVATURE)
        target = jacobian @ change + constant + (label - risk) / curvature
        directions = covariance @ jacobian.T
        kernel = jacobian @ directions + _CONSTANT_VARIANCE
        dual = np.linalg.solve(kernel + np.diag(1 / (balance * curvature)), target)

        step = _DAMPING * (directions @ dual - change)
        shift = shift_by(Reweighting(step, -centre @ step))
        length = _LONGEST_STEP / max(np.sqrt(np.mean(shift**2)), _LONGEST_STEP)
        change += length * step
        constant += length * _DAMPING * (_CONSTANT_VARIANCE * dual.sum() - constant)
        intercept -= length * centre @ step
        log_odds = log_odds + length * shift

        rate, rise, slope = measure(log_odds)
        for _ in range(2):
            lift = np.clip((level - np.log(rate).mean()) / (rise / rate).mean(), -1, 1)
            intercept, log_odds = intercept + lift, log_odds + lift
            rate, rise, slope = measure(log_odds)
    return Reweighting(start.weights + change, float(intercept))
