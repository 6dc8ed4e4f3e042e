"""Batches of examples, and what the crackle networks are asked of them."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit
from torch.nn import functional

from sklearn_crackles.detection._learned._candidates import CUE_LIMITS

from .crackle_examples import Example


class SetRule(NamedTuple):
    """How much a set's labels count, and at what rate a stretch is crackling."""

    weight: float
    crackles_per_second: float


# SPRSound labels single phases, so its crackles are the densest. A model that trusts
# ICBHI's labels learns its devices. TR's patients have COPD, and some may crackle.
_RULES = {
    "SPRSound": SetRule(1.0, 1.8),
    "ICBHI": SetRule(0.4, 1.0),
    "KAUH": SetRule(2.0, 0.8),
    "heart": SetRule(0.7, 0.3),
    "TR": SetRule(0.3, 0.8),
}
_SLOPE = 2.5
# This share of labels may be wrong, so no recording needs to be learned by heart.
_WRONG_LABELS = 0.15
_SILENCE_WEIGHT, _KEEP_WEIGHT, _KNOWN_WEIGHT = 0.15, 0.15, 0.7
_CONTRAST = list(CUE_LIMITS).index("contrast")


class Stretch(NamedTuple):
    """A labelled stretch, as the range of its candidates in a batch."""

    first: int
    stop: int
    seconds: float
    has_crackles: bool
    kind: str


class Batch:
    """The candidates of several examples, one after the other."""

    def __init__(self, examples: list[Example]) -> None:
        self.examples = examples
        self.starts = np.cumsum([0, *(one.found.time.size for one in examples)])
        pairs = list(zip(examples, self.starts, strict=False))
        parts = [
            [one.found.inputs for one in examples],
            [one.around.first + start for one, start in pairs],
            [one.around.stop + start for one, start in pairs],
            [one.around.scale for one in examples],
        ]
        #: The arguments of ``CrackleNetwork``.
        self.tensors = [torch.from_numpy(np.concatenate(part)) for part in parts]
        self.stretches = [
            Stretch(
                *(start + np.searchsorted(one.found.time, span)),
                span[1] - span[0],
                bool(label),
                one.kind,
            )
            for one, start in pairs
            for span, label in zip(one.spans, one.has_crackles, strict=True)
        ]

    def inside(self, has_crackles: bool) -> torch.Tensor:
        """Mark with 1 the candidates in stretches of one label."""
        mask = np.zeros(self.starts[-1], dtype=np.float32)
        for first, stop, _, label, _ in self.stretches:
            if label == has_crackles:
                mask[first:stop] = 1
        return torch.from_numpy(mask)


def textbook_loss(log_odds: torch.Tensor, batch: Batch) -> torch.Tensor:
    """Ask for every added crackle, and for nothing in sound without crackles."""
    false_alarms = batch.inside(False) @ functional.softplus(log_odds)
    return _known_loss(log_odds, batch, single_weight=4) + 0.002 * false_alarms


def clinical_loss(log_odds: torch.Tensor, batch: Batch) -> torch.Tensor:
    """Ask that the crackles a second in each stretch tell its label."""
    # Half of it on sharpened scores, so that the count agrees with their sum.
    stretches = sum(_stretch_loss(log_odds * k, batch) for k in (1, 2.5)) / 2
    # Few crackles would satisfy the label, so keep the clear peaks of such stretches.
    is_clear = expit(6 * (batch.tensors[0][:, _CONTRAST].float() - 1.2))
    kept = batch.inside(True) * is_clear
    lost = kept @ functional.softplus(-log_odds) / (kept.sum() + 1)
    known = _known_loss(log_odds, batch, single_weight=1)
    return stretches + _KEEP_WEIGHT * lost + _KNOWN_WEIGHT * known


def _known_loss(
    log_odds: torch.Tensor, batch: Batch, single_weight: float
) -> torch.Tensor:
    truth, weight = np.zeros((2, len(log_odds)), dtype=np.float32)
    for one, start in zip(batch.examples, batch.starts, strict=False):
        if one.is_crackle is not None:
            own = slice(start, start + one.is_crackle.size)
            truth[own] = one.is_crackle
            weight[own] = one.certainty / (one.is_crackle.sum() + 8) / 10
            if one.pattern == "single":
                weight[own] *= np.where(one.is_crackle, single_weight, 1)
    return functional.binary_cross_entropy_with_logits(
        log_odds, torch.from_numpy(truth), torch.from_numpy(weight), reduction="sum"
    )


def _stretch_loss(log_odds: torch.Tensor, batch: Batch) -> torch.Tensor:
    sizes = Counter((one.kind, one.has_crackles) for one in batch.stretches)
    first, stop, length, label, weight, threshold = torch.tensor(
        [
            (
                *one[:4],
                _RULES[one.kind].weight / sizes[one.kind, one.has_crackles] / 2,
                _RULES[one.kind].crackles_per_second,
            )
            for one in batch.stretches
        ],
        dtype=torch.float64,
    ).T
    totals = functional.pad(log_odds.sigmoid().double().cumsum(0), (1, 0))
    rate = (totals[stop.long()] - totals[first.long()]) / length
    agreement = torch.sigmoid(
        _SLOPE * torch.log((rate + 0.1) / threshold) * (2 * label - 1)
    )
    surprise = -torch.log(_WRONG_LABELS + (1 - _WRONG_LABELS) * agreement)
    return weight @ (surprise + _SILENCE_WEIGHT * (1 - label) * torch.log1p(2 * rate))
