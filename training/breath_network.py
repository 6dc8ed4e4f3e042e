"""The breath network in torch; ``sklearn_crackles/breathing/_network.py`` runs it."""

import numpy as np
import torch
from torch import nn

from sklearn_crackles.breathing._adaptive import N_PHASES
from sklearn_crackles.breathing._network import DILATIONS, N_BANDS, N_LEVELS

_CHANNELS = (24, 32, 40, 48)


class _Convolution(nn.Module):
    """A convolution of (batch, frame, channel), then optionally a norm and a ReLU."""

    def __init__(self, n_in: int, n_out: int, taps: int = 3, dilation: int = 1) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(
            n_in, n_out, (1, taps), dilation=dilation, padding=(0, taps // 2 * dilation)
        )
        self.norm = nn.BatchNorm2d(n_out) if taps > 1 else None

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        # An image one pixel high with its channels last needs no copy.
        y = self.convolution(x[:, None].permute(0, 3, 1, 2))
        if self.norm is not None:
            y = self.norm(y).relu_()
        return y.permute(0, 2, 3, 1)[:, 0]

    def folded(self) -> tuple[torch.Tensor, torch.Tensor]:
        weight, bias, norm = self.convolution.weight, self.convolution.bias, self.norm
        if norm is not None:
            weight, bias = nn.utils.fuse_conv_bn_weights(
                weight,
                bias,
                norm.running_mean,
                norm.running_var,
                norm.eps,
                norm.weight,
                norm.bias,
            )
        return weight[:, :, 0], bias


class BreathNetwork(nn.ModuleDict):
    """From the log power of the bands to the columns that ``run_network`` describes."""

    def __init__(self) -> None:
        super().__init__()
        for k, width in enumerate(_CHANNELS):
            self[f"down{k}"] = _Convolution(2 * (N_BANDS, *_CHANNELS)[k], width)
            self[f"across{k}"] = _Convolution(width, width)
        for k, dilation in enumerate(DILATIONS):
            self[f"context{k}"] = _Convolution(width, width, dilation=dilation)
        self["whole"] = _Convolution(width, width, 1)
        for k in (2, 1):
            self[f"up{k}"] = _Convolution(_CHANNELS[k + 1], 2 * _CHANNELS[k], 1)
            self[f"merge{k}"] = _Convolution(_CHANNELS[k], _CHANNELS[k])
        self["head"] = _Convolution(_CHANNELS[1], N_PHASES + 3, 1)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        """Take (batch, frame, band), with a multiple of 16 frames."""
        levels = []
        for k in range(N_LEVELS):
            x = self[f"down{k}"](x.reshape(len(x), x.shape[1] // 2, -1))
            x = x + self[f"across{k}"](x)
            levels.append(x)
        for k in range(len(DILATIONS)):
            x = x + self[f"context{k}"](x)
            if k == 1:
                x = x + self["whole"](x.mean(dim=1, keepdim=True))
        for k in (2, 1):
            x = levels[k] + self[f"up{k}"](x).reshape(levels[k].shape)
            x = x + self[f"merge{k}"](x)
        return self["head"](x)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights, with each normalisation folded into its convolution."""
        return {
            f"{name}.{part}": values.detach().numpy().copy()
            for name, layer in self.items()
            for part, values in zip(("weight", "bias"), layer.folded(), strict=True)
        }


class Optimiser:
    """Muon for the kernels, and Adam for the other weights.

    Muon replaces a layer's momentum by a nearby orthogonal matrix, so that rare
    directions are learned as fast as common ones.
    """

    def __init__(self, network: nn.Module) -> None:
        self.network = network
        self.momenta = {
            p: torch.zeros_like(p) for p in network.parameters() if p.ndim > 1
        }
        others = [p for p in network.parameters() if p.ndim == 1]
        self.adam = torch.optim.Adam(others, fused=True)

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply the gradients at this learning rate, and clear them."""
        for kernel, momentum in self.momenta.items():
            momentum.lerp_(kernel.grad, 0.08)
            update = _orthogonalised(kernel.grad.lerp(momentum, 0.92).flatten(1))
            kernel.mul_(1 - 0.1 * rate)
            kernel.sub_(
                update.view_as(kernel), alpha=0.2 * rate * max(update.shape) ** 0.5
            )
        self.adam.param_groups[0]["lr"] = rate
        self.adam.step()
        self.network.zero_grad()


def _orthogonalised(x: torch.Tensor) -> torch.Tensor:
    """Bring all singular values near 1 by Newton–Schulz iterations."""
    x = x / (x.norm() + 1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = x.addmm(gram.addmm(gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x
