"""VGG16 in torch, with torchvision's keys and shapes, and its first weights."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import torch
from torch import nn

from .._typing import PathLike

#: A network's weights as arrays, which pickle alike on any device and torch version.
State: TypeAlias = dict[str, np.ndarray]

# Convolutions and their channels in each block; a block ends by halving the image.
_BLOCKS = [(2, 64), (2, 128), (3, 256), (3, 512), (3, 512)]
_HIDDEN = 4096
_POOLED = 7
_IMAGENET_MEAN = (0.485, 0.456, 0.406)
_IMAGENET_STD = (0.229, 0.224, 0.225)

# torch.hub checks the download against the start of its SHA-256, in the name.
IMAGENET_URL = "https://download.pytorch.org/models/vgg16-397923af.pth"
_LAST_LAYER = "classifier.6."


class VGG16(nn.Module):
    """Configuration D of Simonyan and Zisserman, with every layer ``width`` as wide.

    It takes bytes, or floats from 0 to 1, and applies ImageNet's normalisation.
    """

    def __init__(
        self, n_classes: int = 1000, width: float = 1.0, batch_norm: bool = False
    ) -> None:
        super().__init__()
        self.features = nn.Sequential()
        channels = 3
        for depth, full in _BLOCKS:
            for _ in range(depth):
                before, channels = channels, max(round(full * width), 1)
                self.features.append(nn.Conv2d(before, channels, 3, padding=1))
                if batch_norm:
                    self.features.append(nn.BatchNorm2d(channels))
                self.features.append(nn.ReLU(inplace=True))
            self.features.append(nn.MaxPool2d(2))
        self.avgpool = nn.AdaptiveAvgPool2d(_POOLED)
        hidden = max(round(_HIDDEN * width), 1)
        self.classifier = nn.Sequential()
        for n_inputs in (channels * _POOLED**2, hidden):
            self.classifier.extend(
                [nn.Linear(n_inputs, hidden), nn.ReLU(), nn.Dropout()]
            )
        self.classifier.append(nn.Linear(hidden, n_classes))

    def forward(self, images: torch.Tensor, n_dense: int = 3) -> torch.Tensor:
        """Return the output of the first ``n_dense`` fully connected layers."""
        x = images / 255 if images.dtype == torch.uint8 else images.float()
        mean, std = x.new_tensor([_IMAGENET_MEAN, _IMAGENET_STD])[..., None, None]
        x = ((x - mean) / std).contiguous(memory_format=torch.channels_last)
        return self.classifier[: 3 * n_dense](self.avgpool(self.features(x)).flatten(1))

    def initialise(self) -> None:
        """Draw weights under which the signal neither dies nor grows with depth."""
        for layer in self.modules():
            if isinstance(layer, nn.Conv2d):
                nn.init.kaiming_normal_(layer.weight, nonlinearity="relu")

    def freeze(self, n_layers: int) -> None:
        """Fix the first of the 16 layers with weights, and their normalisation."""
        for layer in [*self.features, *self.classifier]:
            n_layers -= isinstance(layer, nn.Conv2d | nn.Linear)
            layer.requires_grad_(n_layers < 0)

    def train(self, mode: bool = True) -> Self:
        """Switch the mode, but keep the statistics of frozen layers."""
        super().train(mode)
        for layer in self.features:
            if isinstance(layer, nn.BatchNorm2d) and not layer.weight.requires_grad:
                layer.eval()
        return self


def state_of(network: nn.Module) -> State:
    """Return a network's weights."""
    return {key: value.cpu().numpy() for key, value in network.state_dict().items()}


def has_batch_norm(state: dict) -> bool:
    """Tell ``vgg16_bn`` from ``vgg16`` by the keys."""
    return "features.1.running_mean" in state


def apply(
    state: State,
    images: np.ndarray,
    *,
    width: float,
    n_dense: int,
    batch_size: int,
    device: str,
    progress: bool,
) -> np.ndarray:
    """Run stored weights on images, a batch at a time."""
    from tqdm import trange

    with torch.device("meta"):
        network = VGG16(len(state["classifier.6.bias"]), width, has_batch_norm(state))
    tensors = {
        k: torch.from_numpy(np.require(v, requirements="W")) for k, v in state.items()
    }
    network.load_state_dict(tensors, assign=True)
    network.to(device).eval()
    outputs = []
    with torch.inference_mode():
        for first in trange(
            0, len(images), batch_size, disable=not progress, unit="batch"
        ):
            batch = torch.from_numpy(images[first : first + batch_size].copy())
            outputs.append(network(batch.to(device), n_dense).cpu().numpy())
    return np.concatenate(outputs)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch, and give the caller's random state back afterwards."""
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        yield


def choose_device(device: str) -> str:
    """Resolve "auto", and refuse a device that this machine lacks."""
    if device == "auto":
        return "cuda" if torch.cuda.is_available() else "cpu"
    try:
        torch.empty(1, device=device)
    except (AssertionError, RuntimeError, TypeError, ImportError) as error:
        raise ValueError(f"device={device!r} cannot be used: {error}") from error
    return device


def make_network(
    weights: PathLike | None, *, n_classes: int, width: float, progress: bool
) -> VGG16:
    """Build a network whose last layer is new, whatever the others come from."""
    if weights is None:
        network = VGG16(n_classes, width, batch_norm=True)
        network.initialise()
        return network
    state = _download(progress) if weights == "imagenet" else _read(weights)
    network = VGG16(n_classes, width, has_batch_norm(state))
    own = network.state_dict()
    state = {
        key: value for key, value in state.items() if not key.startswith(_LAST_LAYER)
    }
    optional = {
        key for key in own if key.startswith(_LAST_LAYER) or "batches_tracked" in key
    }
    for key in [*own, *state]:
        needed, found = (
            tuple(d[key].shape) if key in d else None for d in (own, state)
        )
        if needed != found and not (found is None and key in optional):
            raise ValueError(
                f"{weights}: not the weights of a VGG16 with width={width:g}: {key} "
                f"has shape {found}, where {needed} is needed."
            )
    network.load_state_dict(own | state)
    return network


def _download(progress: bool) -> dict[str, Any]:
    try:
        return torch.hub.load_state_dict_from_url(
            IMAGENET_URL,
            map_location="cpu",
            progress=progress,
            check_hash=True,
            weights_only=True,
        )
    except (OSError, RuntimeError) as error:
        raise OSError(
            f"ImageNet's weights could not be fetched ({error}). Download "
            f"{IMAGENET_URL} elsewhere and pass its path as weights, or pass "
            "weights=None to train from scratch."
        ) from error


def _read(path: PathLike) -> dict[str, Any]:
    if not Path(path).is_file():
        raise FileNotFoundError(
            f"{path}: no such file. weights must be 'imagenet', a file or None."
        )
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except (
        pickle.UnpicklingError,
        RuntimeError,
        EOFError,
        LookupError,
        OSError,
    ) as error:
        raise ValueError(f"{path}: not a file of plain torch weights.") from error
    if not (isinstance(state, dict) and all(map(torch.is_tensor, state.values()))):
        raise ValueError(f"{path}: not a state dict; save model.state_dict().")
    return state
