"""The paper's first method: VGG16 as a fixed extractor of features."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._core import KeepsIndex
from .._typing import PathLike
from .._validation import check_option
from ._base import BaseVGG16

_LAYERS = {"fc1": 1, "fc2": 2}


class VGG16Features(KeepsIndex, TransformerMixin, BaseVGG16):
    """Describe images by a fully connected layer of VGG16, for an SVM to follow.

    This is the first method of Hassan et al. ``fit`` only loads the weights.
    :class:`PretrainedFeatures` does the same with newer networks, straight from sound.

    Parameters
    ----------
    %(network)s
    layer : {"fc1", "fc2"}, default="fc2"
        The layer whose 4,096 outputs are taken, after their ReLU.
    %(run)s

    Attributes
    ----------
    state_ : dict of ndarray
        The network's weights, under torchvision's keys.
    image_shape_ : tuple of int
        Channels, height and width of the images seen in ``fit``.
    """

    def __init__(
        self,
        weights: PathLike | None = "imagenet",
        *,
        width: float = 1.0,
        layer: str = "fc2",
        batch_size: int = 32,
        device: str = "cpu",
        random_state: Any = None,
        verbose: int = False,
    ) -> None:
        self.weights = weights
        self.width = width
        self.layer = layer
        self.batch_size = batch_size
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: Any = None) -> Self:
        """Load the weights. Nothing is learned from ``X``.

        Parameters
        ----------
        X : array-like of shape (n_images, 3, height, width)
            Bytes, or numbers from 0 to 1.
        y : None
            Ignored.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        self._check_parameters()
        from ._network import make_network, seeded, state_of

        self._check_images(X, reset=True)
        with seeded(self._seed()):
            network = make_network(
                self.weights, n_classes=1, width=self.width, progress=bool(self.verbose)
            )
        self.state_ = state_of(network)
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Return the layer's outputs.

        Parameters
        ----------
        X : array-like of shape (n_images, 3, height, width)
            Bytes, or numbers from 0 to 1.

        Returns
        -------
        ndarray of float32, shape (n_images, 4096 * width)
            The features.
        """
        check_option("layer", self.layer, _LAYERS)
        return self._apply(X, _LAYERS[self.layer])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the names of the columns; ``input_features`` is ignored."""
        check_is_fitted(self, "state_")
        n_units = len(self.state_["classifier.0.bias"])
        return np.array([f"{self.layer}_{k}" for k in range(n_units)], dtype=object)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("layer", self.layer, _LAYERS)
