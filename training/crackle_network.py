"""The torch version of one crackle network."""

from collections.abc import Collection

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sklearn_crackles.detection._learned._descriptions import GROUPS
from sklearn_crackles.detection._learned._network import N_OWN

_EMBEDDING, _N_TYPES = 24, 4


class CrackleNetwork(nn.Module):
    """What the package's ``run_networks`` computes, for one that sees some inputs."""

    def __init__(self, sample: np.ndarray, groups: Collection[str], width: int) -> None:
        super().__init__()
        seen = np.repeat([name in groups for name in GROUPS], list(GROUPS.values()))
        self.mean = torch.tensor(sample.mean(axis=0))
        self.scale = torch.tensor(seen / (sample.std(axis=0) + 1e-3)).float()
        self.seen = torch.tensor(seen, dtype=torch.float32)
        n_context = _N_TYPES * (N_OWN + 2)
        self.first = nn.Linear(seen.size, width)
        self.embed = nn.Linear(width, _EMBEDDING)
        self.types = nn.Linear(_EMBEDDING, _N_TYPES)
        self.head = nn.Linear(_EMBEDDING + n_context, _EMBEDDING)
        self.out = nn.Linear(_EMBEDDING, 1)
        self.skip = nn.Linear(seen.size, 1)
        self.context = nn.Linear(n_context, 1)
        with torch.no_grad():  # At the start, few candidates are crackles.
            self.skip.weight *= 0.1
            self.context.weight *= 0.1
            self.skip.bias -= 2
            self.types.bias -= 1

    def forward(
        self,
        inputs: torch.Tensor,
        first: torch.Tensor,
        stop: torch.Tensor,
        scale: torch.Tensor,
        noise: torch.Tensor | None = None,
    ) -> torch.Tensor:
        """Return the log odds. The noise is in standard deviations of the inputs."""
        x = inputs.float().sub(self.mean).mul_(self.scale)
        if noise is not None:
            x.addcmul_(noise, self.seen)
        embedding = self.embed(self.first(x).relu()).relu()
        types = torch.sigmoid(2 * self.types(embedding))
        totals = functional.pad(types.cumsum(0), (0, 0, 1, 0))
        before, after = (
            totals.index_select(0, edge.flatten()).unflatten(0, edge.shape)
            for edge in (first, stop)
        )
        is_own = (torch.arange(first.shape[1]) < N_OWN)[:, None]
        counts = after - before - types[:, None] * is_own
        density = torch.log1p(counts.relu() * scale[..., None]) - 1
        own, elsewhere = density[:, :N_OWN].flatten(1), density[:, N_OWN:]
        context = torch.cat([own, elsewhere.mean(1), elsewhere.amin(1)], 1)
        hidden = self.head(torch.cat([embedding, context], 1)).relu()
        return (self.skip(x) + self.context(context) + 2 * self.out(hidden))[:, 0]

    @torch.no_grad()
    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights, with the scaling of the inputs folded into them."""
        arrays = {}
        for name, layer in self.named_children():
            weight, bias = layer.weight, layer.bias
            if name in ("first", "skip"):
                weight = weight * self.scale
                bias = bias - weight @ self.mean
            arrays[f"{name}.weight"] = weight.T.numpy().copy()
            arrays[f"{name}.bias"] = bias[None].numpy().copy()
        return arrays
