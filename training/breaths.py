"""Train the breath network.

It first learns from ICBHI's marked cycles and from simulated sound. Then it labels the
unmarked recordings, and learns from altered copies of the breaths that it is sure of.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable

import numpy as np
import torch
from torch.nn import functional

from sklearn_crackles.breathing._adaptive import N_PHASES
from sklearn_crackles.breathing._learned import Evidence, follow_phase
from sklearn_crackles.breathing._network import Weights, log_power, run_network

from .breath_batches import Batches
from .breath_clips import (
    CLIP_RATE,
    Clip,
    Source,
    clip_of,
    delay,
    without_breathing,
)
from .breath_network import BreathNetwork, Optimiser
from .breath_simulation import Simulator

STEPS = 10_000
# How often each kind of clip is drawn, relative to the others.
_SHARES = {
    "ICBHI": 0.38,
    "simulated": 0.2,
    "heart": 0.08,
    "no breathing": 0.05,
    "handling": 0.04,
    "SPRSound": 0.15,
    "KAUH": 0.1,
    "TR": 0.16,
}
# Shares of the training after which the unmarked recordings are labelled anew.
_LABELLING_TIMES = (0.35, 0.6, 0.8)
_MIN_CONFIDENCE = 0.45
# Breaths a minute above which a rhythm in a heart recording is taken for the pulse.
_FASTEST_BESIDE_HEART = 50
_LEARNING_RATE = 6e-3


def fit(
    sources: Iterable[Source], *, seed: int = 0, steps: int = STEPS
) -> dict[str, np.ndarray]:
    """Return the weights that these recordings, and simulated ones, give."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    simulator = Simulator(np.random.default_rng(seed))
    clips, kinds, patients, takes = [], [], [], defaultdict(list)
    for source in sources:
        clips.append(clip_of(source))
        kinds.append(source.set)
        patients.append((source.set, source.patient))
        if source.set != "ICBHI":
            takes[source.take].append(clips[-1])
    unmarked = [group for take in takes.values() for group in _aligned(take)]
    hearts = [c for c, kind in zip(clips, kinds, strict=True) if kind == "heart"]
    for k in simulator.rng.choice(len(unmarked), 5 + steps // 8):
        clips.append(without_breathing(unmarked[k][0], simulator.rng))
        kinds.append("handling")
        patients.append(("handling", str(k)))
    for k in range(10 + steps // 4):
        clips.append(simulator.breathing() if k % 3 else simulator.no_breathing())
        kinds.append("simulated" if k % 3 else "no breathing")
        patients.append((kinds[-1], str(k)))
    batches = Batches(
        simulator, [clip for clip in clips if np.all(clip.breathing == 0)]
    )

    network = BreathNetwork()
    optimiser = Optimiser(network)
    weights = _drawing_weights(clips, kinds, patients)
    for step in range(steps):
        if step in [round(share * steps) for share in _LABELLING_TIMES]:
            teacher = network.arrays()
            for together in unmarked:
                _label(together, teacher)
            for clip in hearts:
                _doubt_breathing(clip)
            batches.backgrounds = [c for c in clips if np.all(c.breathing == 0)]
            weights = _drawing_weights(clips, kinds, patients)
        inputs, truth = map(torch.from_numpy, batches.draw(clips, weights))
        _loss(network(inputs), truth).backward()
        optimiser.step(
            _LEARNING_RATE * min((step + 1) / 50, 1, 1.5 * (1 - step / steps))
        )
    return network.arrays()


def _drawing_weights(
    clips: list[Clip], kinds: list[str], patients: list[tuple[str, str]]
) -> np.ndarray:
    """Give each kind its share, within which no patient may dominate."""
    n_clips = Counter(patients)
    weights = np.array(
        [
            np.isfinite(clip.breathing).mean() / n_clips[patient] ** 0.5
            for clip, patient in zip(clips, patients, strict=True)
        ]
    )
    for kind, share in _SHARES.items():
        own = np.equal(kinds, kind)
        weights[own] *= share / (weights[own].sum() or 1)
    return weights


def _aligned(take: list[Clip]) -> list[list[Clip]]:
    """Cut a simultaneous pair to start together, or else part it."""
    lag = delay(*take) if len(take) == 2 else None
    if lag is None:
        return [[clip] for clip in take]
    take[0 if lag > 0 else 1].drop_start(abs(lag))
    return [take]


def _doubt_breathing(heart: Clip) -> None:
    """Keep the labels of a heart recording only if they are clear and not the pulse."""
    pace = np.diff(heart.phase) * CLIP_RATE * 60
    if np.isfinite(pace).mean() < 0.3 or np.nanmean(pace) > _FASTEST_BESIDE_HEART:
        heart.phase[:], heart.breathing[:] = np.nan, 0


def _label(together: list[Clip], weights: Weights) -> None:
    """Label simultaneous recordings with the breaths that they make likely together."""
    n_frames = min(len(clip.power) for clip in together)
    outputs = [run_network(log_power(c.power[:n_frames:2]), weights) for c in together]
    evidence = Evidence.from_outputs(np.mean(outputs, axis=0))
    phase = follow_phase(evidence)
    breath = (phase - np.floor(phase[0])).astype(np.intp)
    length = np.maximum(np.bincount(breath), 1)
    confidence = np.bincount(breath, evidence.support(phase)) / length
    # A breath far from the usual length is likelier to be a slip than a sigh.
    is_usual = np.abs(np.log(length / np.median(length[breath]))) < 0.3
    sure = np.where(((confidence > _MIN_CONFIDENCE) & is_usual)[breath], phase, np.nan)
    for clip in together:
        clip.phase = np.interp(clip.time, evidence.time, sure, np.nan, np.nan)
        clip.breathing = np.where(np.isnan(clip.phase), np.nan, 1)


def _loss(outputs: torch.Tensor, truth: torch.Tensor) -> torch.Tensor:
    """Add up the errors in the four things estimated, wherever each is known."""
    known = truth.isfinite()
    phase, breathing, inspiration, period = truth.nan_to_num(1).unbind(-1)
    centres = (torch.arange(N_PHASES) + 0.5) / N_PHASES
    # A von Mises distribution, about as wide as the marks are uncertain.
    target = (12 * torch.cos(2 * torch.pi * (centres - phase[..., None]))).softmax(-1)
    binary = functional.binary_cross_entropy_with_logits
    errors = [
        -(target * outputs[..., :N_PHASES].log_softmax(-1)).sum(-1),
        0.7 * binary(outputs[..., -3], breathing, reduction="none"),
        binary(outputs[..., -2], inspiration, reduction="none"),
        functional.smooth_l1_loss(
            outputs[..., -1], period.log(), reduction="none", beta=0.2
        ),
    ]
    return (torch.stack(errors, dim=-1) * known).mean()
