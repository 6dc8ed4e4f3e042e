"""Train the crackle networks."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch

from sklearn_crackles.detection._learned._descriptions import GROUPS

from .crackle_examples import Example
from .crackle_losses import Batch, clinical_loss, textbook_loss
from .crackle_network import CrackleNetwork


class Recipe(NamedTuple):
    """How the networks of one kind are trained."""

    loss: Callable[[torch.Tensor, Batch], torch.Tensor]
    #: For each network, the groups of inputs that it does not see.
    blind_to: list[set[str]]
    #: Examples in a batch, by their kind and by whether a stretch crackles.
    batch: dict[tuple[str, bool], int]
    width: int
    steps: int
    learning_rate: float
    #: Added to the inputs, in standard deviations.
    noise: float


RECIPES = {
    "textbook": Recipe(
        textbook_loss,
        [{"surroundings", "movement", "recurrence"}],
        {("added", False): 14, ("simulated", False): 4, ("heart", False): 7}
        | {("KAUH", False): 4, ("SPRSound", False): 2, ("ICBHI", False): 2},
        width=64,
        steps=1200,
        learning_rate=0.01,
        noise=0.03,
    ),
    # Few steps and much noise: with more of one or less of the other, these learn
    # the patients. The colour would tell them the stethoscope.
    "clinical": Recipe(
        clinical_loss,
        [{"colour", "waveform"}] * 3 + [{"colour", "waveform", "envelopes"}],
        {("added", False): 7, ("simulated", False): 3}
        | {("heart", False): 2, ("TR", False): 2}
        | {("KAUH", True): 6, ("SPRSound", True): 4, ("ICBHI", True): 3}
        | {("KAUH", False): 6, ("SPRSound", False): 2, ("ICBHI", False): 2},
        width=32,
        steps=400,
        learning_rate=0.005,
        noise=0.5,
    ),
}
_NOISE_ROWS = 100_000


def fit(
    examples: list[Example], *, seed: int = 0, steps: int | None = None
) -> dict[str, np.ndarray]:
    """Return the weights of all networks; ``steps`` overrules the recipes'."""
    rng = np.random.default_rng(seed)
    weights = {}
    for kind, recipe in RECIPES.items():
        recipe = recipe._replace(steps=steps or recipe.steps)
        members = [
            fit_network(examples, recipe, unseen, rng).arrays()
            for unseen in recipe.blind_to
        ]
        for name in members[0]:
            weights[f"{kind}.{name}"] = np.stack([one[name] for one in members])
    return weights


def fit_network(
    examples: list[Example], recipe: Recipe, unseen: set[str], rng: np.random.Generator
) -> CrackleNetwork:
    """Train one network."""
    torch.manual_seed(int(rng.integers(2**32)))
    sample = np.concatenate([one.found.inputs[::20] for one in examples], dtype="f4")
    network = CrackleNetwork(sample, GROUPS.keys() - unseen, recipe.width)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.05, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, recipe.learning_rate, total_steps=recipe.steps, pct_start=0.15
    )
    # Drawing the noise anew would take longer than the step itself.
    noise = recipe.noise * torch.randn(_NOISE_ROWS, sample.shape[1])
    for batch in _batches(examples, recipe, rng):
        size = batch.starts[-1]
        first = rng.integers(_NOISE_ROWS - size)
        log_odds = network(*batch.tensors, noise[first : first + size])
        optimiser.zero_grad()
        recipe.loss(log_odds, batch).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 2)
        optimiser.step()
        schedule.step()
    return network


def _batches(
    examples: list[Example], recipe: Recipe, rng: np.random.Generator
) -> Iterator[Batch]:
    """Balance sets and classes, and damp the patients who have many recordings."""
    pools = defaultdict(list)
    for one in examples:
        pools[one.kind, bool(one.has_crackles.any())].append(one)
    draws = {}
    for key, size in recipe.batch.items():
        if patients := [one.patient for one in pools[key]]:
            _, which, n_own = np.unique(
                patients, return_inverse=True, return_counts=True
            )
            odds = n_own[which] ** -0.7
            draws[key] = rng.choice(
                odds.size, (recipe.steps, size), p=odds / odds.sum()
            )
    for step in range(recipe.steps):
        yield Batch([pools[key][k] for key in draws for k in draws[key][step]])
