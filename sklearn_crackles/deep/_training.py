"""The training loop, which is skorch's."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from skorch import NeuralNet
from skorch.callbacks import Callback, LRScheduler
from skorch.helper import predefined_split

from .._typing import FloatArray, IntArray
from ._network import VGG16


class _Images(torch.utils.data.Dataset):
    """Some rows of an array, each copied only when a batch needs it."""

    def __init__(
        self, images: np.ndarray, codes: IntArray, rows: IntArray, shift: bool = False
    ) -> None:
        self.images, self.codes, self.rows, self.shift = images, codes, rows, shift

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: int) -> tuple[torch.Tensor, int]:
        row = self.rows[index]
        image = torch.from_numpy(self.images[row].copy())
        if self.shift:
            image = image.roll(int(torch.randint(image.shape[-1], ())), dims=-1)
        return image, int(self.codes[row])


class _Stalled(Exception):
    """The validation loss has stopped falling."""


class _Finish(Callback):
    """Keep the weights of least validation loss, and stop when none beat them."""

    def __init__(self, patience: int | None) -> None:
        self.patience = patience
        self.best_state: dict[str, torch.Tensor] | None = None

    def on_epoch_end(self, net: NeuralNet, **kwargs: Any) -> None:
        if not np.isfinite(net.history[-1, "train_loss"]):
            raise ValueError("Training diverged; lower learning_rate.")
        if self.patience is None:
            return
        n_worse = np.argmin(net.history[:, "valid_loss"][::-1])
        if n_worse == 0:
            self.best_state = deepcopy(net.module_.state_dict())
        elif n_worse >= self.patience:
            raise _Stalled


def train(
    network: VGG16,
    images: np.ndarray,
    codes: IntArray,
    split: tuple[IntArray, IntArray],
    *,
    class_weight: FloatArray,
    learning_rate: float,
    max_epochs: int,
    patience: int,
    time_shift: bool,
    **options: Any,
) -> list[dict[str, float]]:
    """Train in place, ending with the weights of least validation loss, if any.

    ``options`` go to skorch. Returns the losses of each epoch.
    """
    train_rows, valid_rows = split
    validates = len(valid_rows) > 0
    finished = _Finish(patience if validates else None)
    net = NeuralNet(
        network,
        criterion=torch.nn.CrossEntropyLoss,
        criterion__weight=torch.tensor(class_weight, dtype=torch.float32),
        optimizer=torch.optim.AdamW,
        lr=learning_rate,
        max_epochs=max_epochs,
        iterator_train__shuffle=True,
        train_split=predefined_split(_Images(images, codes, valid_rows))
        if validates
        else None,
        callbacks=[LRScheduler("CosineAnnealingLR", T_max=max_epochs), finished],
        **options,
    ).initialize()
    net.notify("on_train_begin")
    # skorch's fit would pass a half-trained network off as done after Ctrl-C.
    with suppress(_Stalled):
        net.fit_loop(_Images(images, codes, train_rows, time_shift))
    if finished.best_state is not None:
        network.load_state_dict(finished.best_state)
    losses = ["train_loss", "valid_loss"][: 1 + validates]
    return [{name: float(epoch[name]) for name in losses} for epoch in net.history]
