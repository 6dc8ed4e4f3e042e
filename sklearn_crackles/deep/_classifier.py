"""The paper's second method: VGG16 trained on spectrograms."""

from __future__ import annotations

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import ClassifierMixin
from sklearn.model_selection import StratifiedGroupKFold, StratifiedKFold
from sklearn.utils import column_or_1d
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets

from .._labels import as_column, resolve_class_weight
from .._typing import FloatArray, IntArray, PathLike
from .._validation import check_flag, check_number
from ._base import BaseVGG16


class VGG16Classifier(ClassifierMixin, BaseVGG16):
    """Classify spectrogram images with VGG16, fine-tuned or trained from scratch.

    This is the second method of Hassan et al., for two classes or more. It trains with
    AdamW at a rate that falls along a cosine, and keeps the epoch with the least
    validation loss. On a CPU, try ``weights=None, width=0.125`` on 64-pixel images.

    Parameters
    ----------
    %(network)s
    n_frozen_layers : int, default=None
        How many of the 16 layers with weights stay fixed, from the input on. None
        means the paper's 2, or 0 with ``weights=None``.
    class_weight : "auto", "balanced", dict or None, default="auto"
        Weight of each class in the loss, as in scikit-learn. ``"auto"`` is the rule of
        ``make_sound_classifier``, which favours a common class named "normal". With
        ``"balanced"``, a network that has learned little answers at random.
    learning_rate : float, default=None
        The starting rate. None means 1e-5, or 1e-3 with ``weights=None``.
    max_epochs : int, default=20
        Most passes over the training images.
    validation_fraction : float or None, default=0.2
        About this share of the images, or of the patients if ``fit`` gets ``groups``,
        is set aside for early stopping. None trains on all for ``max_epochs``.
    patience : int, default=8
        Epochs without a better validation loss after which training stops.
    time_shift : bool, default=True
        Whether to rotate each training image in time by a random amount.
    %(run)s

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The sorted labels.
    state_ : dict of ndarray
        The network's weights, under torchvision's keys.
    history_ : list of dict
        ``train_loss`` and ``valid_loss`` for each epoch.
    n_iter_ : int
        Epochs that were run.
    validation_indices_ : ndarray
        The rows that were set aside.
    image_shape_ : tuple of int
        Channels, height and width of the images seen in ``fit``.
    """

    # With metadata routing on, the groups of a search reach the validation split.
    __metadata_request__fit: ClassVar = {"groups": True}

    def __init__(
        self,
        weights: PathLike | None = "imagenet",
        *,
        width: float = 1.0,
        n_frozen_layers: int | None = None,
        class_weight: str | dict[Any, float] | None = "auto",
        learning_rate: float | None = None,
        max_epochs: int = 20,
        validation_fraction: float | None = 0.2,
        patience: int = 8,
        time_shift: bool = True,
        batch_size: int = 32,
        device: str = "cpu",
        random_state: Any = None,
        verbose: int = False,
    ) -> None:
        self.weights = weights
        self.width = width
        self.n_frozen_layers = n_frozen_layers
        self.class_weight = class_weight
        self.learning_rate = learning_rate
        self.max_epochs = max_epochs
        self.validation_fraction = validation_fraction
        self.patience = patience
        self.time_shift = time_shift
        self.batch_size = batch_size
        self.device = device
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Self:
        """Train the network.

        Parameters
        ----------
        X : array-like of shape (n_images, 3, height, width)
            Bytes, or numbers from 0 to 1.
        y : array-like of shape (n_images,)
            The labels.
        groups : array-like of shape (n_images,), default=None
            The patient of each image, so that none is in both parts of the split.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        self._check_parameters()
        from ._network import choose_device, make_network, seeded, state_of
        from ._training import train

        images = self._check_images(X, reset=True)
        labels = as_column("y", column_or_1d(y, warn=True), len(images))
        check_classification_targets(labels)
        classes, codes = np.unique(labels, return_inverse=True)
        if classes.size < 2:
            raise ValueError(
                f"y holds one class, {classes.tolist()[0]!r}; two are needed."
            )
        seed, from_scratch = self._seed(), self.weights is None
        split = self._split(codes, groups, seed)
        taught = labels[split[0]]
        class_weight = compute_class_weight(
            resolve_class_weight(self.class_weight, taught), classes=classes, y=taught
        )
        n_frozen = self.n_frozen_layers
        if n_frozen is None:
            n_frozen = 0 if from_scratch else 2
        device = choose_device(self.device)
        with seeded(seed):
            network = make_network(
                self.weights,
                n_classes=classes.size,
                width=self.width,
                progress=bool(self.verbose),
            )
            network.freeze(n_frozen)
            self.history_ = train(
                network,
                images,
                codes,
                split,
                class_weight=class_weight,
                learning_rate=self.learning_rate or (1e-3 if from_scratch else 1e-5),
                max_epochs=self.max_epochs,
                patience=self.patience,
                time_shift=self.time_shift,
                batch_size=self.batch_size,
                device=device,
                verbose=int(self.verbose),
            )
        self.classes_, self.state_ = classes, state_of(network)
        self.n_iter_, self.validation_indices_ = len(self.history_), split[1]
        return self

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return the softmax of the network's outputs.

        Parameters
        ----------
        X : array-like of shape (n_images, 3, height, width)
            Bytes, or numbers from 0 to 1.

        Returns
        -------
        ndarray of shape (n_images, n_classes)
            A column for each of ``classes_``.
        """
        return softmax(self._apply(X, n_dense=3).astype(np.float64), axis=1)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the most probable class.

        Parameters
        ----------
        X : array-like of shape (n_images, 3, height, width)
            Bytes, or numbers from 0 to 1.

        Returns
        -------
        ndarray of shape (n_images,)
            The labels.
        """
        best = self.predict_proba(X).argmax(axis=1)
        return self.classes_[best]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number(
            "n_frozen_layers",
            self.n_frozen_layers,
            0,
            15,
            closed="both",
            integer=True,
            optional=True,
        )
        check_number("learning_rate", self.learning_rate, optional=True)
        check_number("max_epochs", self.max_epochs, integer=True)
        check_number(
            "validation_fraction",
            self.validation_fraction,
            0,
            0.5,
            closed="right",
            optional=True,
        )
        check_number("patience", self.patience, integer=True)
        check_flag("time_shift", self.time_shift)

    def _split(
        self, codes: IntArray, groups: ArrayLike | None, seed: int
    ) -> tuple[IntArray, IntArray]:
        if self.validation_fraction is None:
            return np.arange(codes.size), np.arange(0)
        counts = np.bincount(codes)
        n_folds, kind = (
            min(round(1 / self.validation_fraction), counts.max()),
            StratifiedKFold,
        )
        if groups is not None:
            groups = as_column("groups", groups, codes.size)
            n_folds, kind = min(n_folds, np.unique(groups).size), StratifiedGroupKFold
        if n_folds > 1:
            splits = kind(n_folds, shuffle=True, random_state=seed).split(
                codes, codes, groups
            )
            usable = [
                (train, valid)
                for train, valid in splits
                if valid.size and np.unique(codes[train]).size == counts.size
            ]
            if usable:
                return max(usable, key=lambda split: np.unique(codes[split[1]]).size)
        raise ValueError(
            "Too few images or patients to set some aside and still train on every "
            "class. Pass validation_fraction=None."
        )
