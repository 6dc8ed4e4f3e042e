"""Where a network starts: ImageNet's weights, a file, or chance."""

import pickle
from pathlib import Path
from typing import Any

import torch

from .._typing import PathLike
from ._network import VGG16, has_batch_norm

# torch.hub checks the download against the start of its SHA-256, in the name.
IMAGENET_URL = "https://download.pytorch.org/models/vgg16-397923af.pth"
_LAST_LAYER = "classifier.6."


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
