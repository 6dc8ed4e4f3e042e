"""What the two VGG16 estimators share. Nothing here imports torch until it runs."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted

from .._core._input import is_item
from .._core._steps import fill_docstring
from .._typing import PathLike
from .._validation import check_number, import_extra

# Five poolings halve the image.
_SMALLEST_IMAGE = 32

_NETWORK_PARAMETERS = """\
weights : "imagenet", path-like or None, default="imagenet"
    ``"imagenet"`` downloads torchvision's file once, through ``torch.hub``. A path
    names a state dict with the keys of torchvision's ``vgg16`` or ``vgg16_bn``.
    None draws random weights and adds batch normalisation.
width : float, default=1.0
    Share of VGG16's channels and units. ImageNet's weights need 1."""

_RUN_PARAMETERS = """\
batch_size : int, default=32
    Images that are converted and processed at a time.
device : str, default="cpu"
    A torch device such as ``"cuda"``, or ``"auto"`` to take a GPU if there is one.
random_state : int, RandomState or None, default=None
    Seed of all that is drawn at random.
verbose : bool or int, default=False
    Whether to show progress."""


class BaseVGG16(BaseEstimator):
    """An estimator of images that holds VGG16's weights as arrays."""

    weights: PathLike | None
    width: float
    batch_size: int
    device: str
    random_state: Any
    verbose: int
    state_: dict[str, np.ndarray]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        fill_docstring(cls, "network", _NETWORK_PARAMETERS)
        fill_docstring(cls, "run", _RUN_PARAMETERS)

    def _check_parameters(self) -> None:
        for module in ("torch", "skorch"):
            import_extra(module, extra="deep", needed_by=type(self).__name__)
        if not isinstance(self.weights, str | os.PathLike | None):
            raise ValueError(
                f"weights must be 'imagenet', a path or None; got {self.weights!r}."
            )
        check_number("width", self.width)
        check_number("batch_size", self.batch_size, integer=True)
        if self.weights == "imagenet" and self.width != 1:
            raise ValueError(
                f"ImageNet's weights need width=1; got {self.width}. Use weights=None."
            )

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _check_images(self, X: ArrayLike, *, reset: bool) -> np.ndarray:
        is_sound = isinstance(X, Sequence) and any(map(is_item, X[:1]))
        images = np.asarray([] if is_sound else X)
        if images.ndim != 4 or images.shape[1] != 3 or len(images) == 0:
            raise ValueError(
                "X must be images of shape (n, 3, height, width); got "
                f"{'sound' if is_sound else images.shape}. Put SpectrogramImage first."
            )
        if min(images.shape[2:]) < _SMALLEST_IMAGE:
            raise ValueError(
                f"VGG16 needs images of at least {_SMALLEST_IMAGE} pixels; got "
                f"{images.shape[2:]}."
            )
        if images.dtype != np.uint8 and not 0 <= images.min() <= images.max() <= 1:
            raise ValueError(
                "Images must be uint8, or numbers from 0 to 1 with no NaN or inf."
            )
        if reset:
            self.image_shape_ = images.shape[1:]
        elif images.shape[1:] != self.image_shape_:
            raise ValueError(
                f"X has images of shape {images.shape[1:]}, but fit saw "
                f"{self.image_shape_}."
            )
        return images

    def _apply(self, X: ArrayLike, n_dense: int) -> np.ndarray:
        check_is_fitted(self, "state_")
        self._check_parameters()
        from ._network import apply, choose_device

        return apply(
            self.state_,
            self._check_images(X, reset=False),
            width=self.width,
            n_dense=n_dense,
            batch_size=self.batch_size,
            device=choose_device(self.device),
            progress=bool(self.verbose),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False  # It takes images, which no table is.
        return tags
