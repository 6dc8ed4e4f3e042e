"""The networks that give each candidate its probability of being a crackle.

``python -m training`` makes their weights, and docs/model-card.md describes them.
"""

import functools
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._typing import FloatArray, IntArray
from ...dsp._envelopes import ANALYSIS_RATE
from ...dsp._networks import Float32Array, Weights, read_weights
from ._candidates import SHIPPED, Scorer
from ._descriptions import GROUPS, N_MATCHES, Descriptions, describe

WEIGHTS_FILE = Path(__file__).with_name("crackle_network.npz")

# Seconds on either side of a candidate, and of each of its matches.
_RADII = np.array([0.03, 0.12, 0.5, 2.0, 8.0])
_MATCH_RADIUS = 0.2
#: How many of the windows are centred on the candidate itself.
N_OWN = len(_RADII)
# Each window's density is a count in this many seconds, so that all are near 1.
_UNITS = np.array([0.1, 0.2, 0.4, 0.7, 1.0] + [0.3] * N_MATCHES)
# Long sound is judged in blocks, which follows a moved stethoscope and spares memory.
_BLOCK, _MARGIN = 32 * ANALYSIS_RATE, 3 * ANALYSIS_RATE
# Peaks that two blocks find within this many seconds are one peak.
_SAME_PEAK = 0.003


class Ensemble(NamedTuple):
    """The weights of all networks, and the linear scorer that votes with them."""

    networks: Weights
    linear: Scorer


class Windows(NamedTuple):
    """For each candidate and window, the range of candidates that lie in it."""

    first: IntArray
    stop: IntArray
    #: What turns a count in the window into a density.
    scale: Float32Array


@functools.cache
def shipped_ensemble() -> Ensemble:
    """Read the weights that come with the package."""
    return Ensemble(read_weights(WEIGHTS_FILE), SHIPPED)


def score_candidates(
    x: FloatArray, ensemble: Ensemble
) -> tuple[FloatArray, FloatArray]:
    """Find the times (in seconds) and log odds in a sound at the analysis rate."""
    times, scores = zip(
        *(block[:2] for block in judge_blocks(x, ensemble)), strict=True
    )
    return np.concatenate(times), np.concatenate(scores)


def judge_blocks(
    x: FloatArray, ensemble: Ensemble
) -> Iterator[tuple[FloatArray, FloatArray, Float32Array]]:
    """Yield the times, the log odds and the inputs of each block's candidates."""
    last = -1.0
    edges = np.linspace(0, x.size, -(-x.size // _BLOCK) + 1).astype(np.intp)
    for start, stop in pairwise(edges.tolist()):
        first = max(start - _MARGIN, 0)
        found = describe(x[first : stop + _MARGIN])
        time = first / ANALYSIS_RATE + found.time
        # The blocks overlap slightly, so that a peak on their border is not lost.
        earliest = max(last + _SAME_PEAK, start / ANALYSIS_RATE - _SAME_PEAK)
        kept = (time > earliest) & (time < stop / ANALYSIS_RATE)
        last = time[kept].max(initial=last)
        yield time[kept], log_odds(found, ensemble)[kept], found.inputs[kept]


def log_odds(found: Descriptions, ensemble: Ensemble) -> FloatArray:
    """Judge candidates: a crackle either has the textbook shape, or fits real ones."""
    around = windows(found)
    textbook, clinical = (
        run_networks(found.inputs, around, ensemble.networks, kind).mean(axis=0)
        for kind in ("textbook", "clinical")
    )
    # The linear scorer is too simple to overfit a patient or a stethoscope. It takes
    # the flank of a crackle for a second one, so there it may only lower the score.
    linear = ensemble.linear.log_odds(found.inputs[:, : GROUPS["cues"]].astype(float))
    linear = np.where(found.is_tallest, linear, np.minimum(linear, clinical))
    return np.maximum(textbook, (2 * clinical + linear) / 3)


def windows(found: Descriptions) -> Windows:
    """Find each candidate's neighbours at five scales, and those of its matches."""
    own = np.repeat(found.time[:, np.newaxis], N_OWN, axis=1)
    centres = np.hstack([own, found.matches.clip(0, found.duration)])
    # Times lie on a grid, so the margin keeps rounding from deciding who is inside.
    radii = np.append(_RADII, [_MATCH_RADIUS] * N_MATCHES) + 1e-4
    start, end = np.clip([centres - radii, centres + radii], 0, found.duration)
    first, stop = np.searchsorted(found.time, [start, end])
    return Windows(first, stop, (_UNITS / (end - start)).astype(np.float32))


def run_networks(
    inputs: Float32Array, around: Windows, weights: Weights, kind: str
) -> Float32Array:
    """Return the log odds, of shape ``(n_networks, n_candidates)``, of one kind.

    Two layers embed each candidate and sort it softly into a few types. The head
    then sees the embedding beside the density of each type in each window.
    """

    def layer(name: str, x: Float32Array) -> Float32Array:
        return x @ weights[f"{kind}.{name}.weight"] + weights[f"{kind}.{name}.bias"]

    embedding = layer("embed", layer("first", inputs).clip(min=0)).clip(min=0)
    types = expit(2 * layer("types", embedding))
    totals = np.pad(types.cumsum(axis=1, dtype=np.float64), [(0, 0), (1, 0), (0, 0)])
    counts = totals[:, around.stop.T] - totals[:, around.first.T]
    counts[:, :N_OWN] -= types[:, np.newaxis]
    scale = around.scale.T[..., np.newaxis]
    density = np.log1p(counts.clip(min=0).astype(np.float32) * scale) - 1
    own, elsewhere = density[:, :N_OWN].swapaxes(0, 1), density[:, N_OWN:]
    context = np.concatenate([*own, elsewhere.mean(axis=1), elsewhere.min(axis=1)], 2)
    hidden = layer("head", np.concatenate([embedding, context], 2)).clip(min=0)
    total = layer("skip", inputs) + layer("context", context) + 2 * layer("out", hidden)
    return total[..., 0]
