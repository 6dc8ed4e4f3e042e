"""Features of sound from a network that was trained on speech or on photographs."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from .._core import TableStep
from .._notices import warn
from .._typing import Memory, PathLike, Signals
from .._validation import check_number, import_extra
from ..dsp._envelopes import ANALYSIS_RATE
from ..dsp._filters import resample
from ..recording import Recording
from ._checkpoint import Checkpoint, find_checkpoint

if TYPE_CHECKING:
    from ._encoders import Encoder


class PretrainedFeatures(TableStep):
    """Describe each recording by the early layers of pretrained networks.

    This is the first method of Hassan et al. with newer networks. The sound up to
    1,800 Hz becomes a mel spectrogram, which the network sees up to 4 s at a time. The
    features are the mean and the standard deviation over time of each unit. Marked
    artefacts and digital silence are cut out first. Nothing is learned, so a scaler and
    a strongly regularised classifier should follow. It needs the extra ``deep``.

    Parameters
    ----------
    model : str, path-like or sequence of them, default=Whisper tiny and ResNet-50
        A Whisper, ResNet, ViT or DINOv2, by its Hugging Face id or its folder. Only its
        ``config.json`` and its safetensors are read, and they are downloaded once. No
        code from the hub is run. If you give several, their columns are joined. The
        default joins two, because each does better than the other on some stethoscopes.
    layers : int or sequence of int, default=None
        The layers to describe, counted from 1; those of a ResNet are its stages. Later
        ones are not run. None means 1 and 2, or 2 and 4 for ViT and DINOv2.
    revision : str or sequence of str, default=None
        A branch, tag or commit on the hub, for each model. None takes the newest.
    %(common)s

    Attributes
    ----------
    revision_ : str or tuple of str
        The version of each model's weights: its commit on the hub, or a checksum of its
        folder. The step uses this version until it is fitted again. A pickle holds the
        version, but not the weights.

    Examples
    --------
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> from sklearn_crackles.deep import PretrainedFeatures
    >>> step = PretrainedFeatures("openai/whisper-tiny").set_output(transform="pandas")
    >>> list(step.fit_transform(make_crackle_signals(2).data))[:2]
    ['layer1_mean0', 'layer1_mean1']
    """

    _prefer = "threads"
    revision_: str | tuple[str, ...]
    #: The ``model`` and ``revision`` that ``revision_`` was found for.
    _resolved: tuple[list[Any], list[Any]] | None = None

    def __init__(
        self,
        model: PathLike | Sequence[PathLike] = (
            "openai/whisper-tiny",
            "microsoft/resnet-50",
        ),
        *,
        layers: int | Sequence[int] | None = None,
        revision: str | Sequence[str | None] | None = None,
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.model = model
        self.layers = layers
        self.revision = revision

    def fit(self, X: Signals, y: Any = None) -> Self:
        """Check the input, and fetch the model. Nothing is learned.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.
        y : None
            Ignored.

        Returns
        -------
        self : object
            This estimator.
        """
        self._resolved = None
        super().fit(X, y)
        self.__dict__.update(self._pin())
        return self

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._encoders()

    def _needs_only_4_khz(self) -> bool:
        return True

    def _layers(self) -> tuple[int, ...] | None:
        if self.layers is None:
            return None
        layers = np.ravel(np.array(self.layers, dtype=object))
        for layer in layers if layers.size else [self.layers]:
            check_number("layers", layer, integer=True)
        return tuple(sorted(set(map(int, layers))))

    def _asked(self) -> tuple[list[Any], list[Any]]:
        """Return the models, and the revision that is asked for of each."""
        models = _as_list(self.model)
        revisions = [None] * len(models) if self.revision is None else self.revision
        return models, _as_list(revisions)

    def _pin(self) -> dict[str, Any]:
        """Return the attributes that hold the step to the weights that it finds now."""
        revisions = [one.revision for one in self._checkpoints()]
        found = revisions[0] if len(revisions) == 1 else tuple(revisions)
        return {"revision_": found, "_resolved": self._asked()}

    def _checkpoints(self) -> list[Checkpoint]:
        models, revisions = self._asked()
        if not (models and all(isinstance(one, str | os.PathLike) for one in models)):
            raise ValueError(
                f"model must be an id, a folder or a list of them; got {self.model!r}."
            )
        are_names = all(isinstance(one, str | None) for one in revisions)
        if not are_names or len(revisions) != len(models):
            raise ValueError(
                f"revision must be None, or a str for each of {models}; got "
                f"{self.revision!r}."
            )
        for module in ("torch", "transformers"):
            import_extra(module, extra="deep", needed_by=type(self).__name__)
        if self._resolved == (models, revisions):
            revisions = _as_list(self.revision_)
        return list(map(find_checkpoint, models, revisions))

    def _encoders(self) -> "list[Encoder]":
        layers, checkpoints = self._layers(), self._checkpoints()
        from ._encoders import load_encoder

        return [load_encoder(checkpoint, layers) for checkpoint in checkpoints]

    def _column_names(self) -> list[str]:
        names = [encoder.column_names for encoder in self._encoders()]
        if len(names) == 1:
            return names[0]
        return [f"model{k}_{name}" for k, own in enumerate(names) for name in own]

    def _method_parameters(self) -> dict[str, Any]:
        revisions = [checkpoint.revision for checkpoint in self._checkpoints()]
        return {"layers": self._layers(), "revisions": revisions}

    def _row(self, recording: Recording) -> np.ndarray:
        return self._cached(self._describe, self._clear(recording).sound)

    def _describe(self, recording: Recording) -> np.ndarray:
        if np.ptp(recording.samples) == 0:
            warn(
                "it holds only silence or artefacts, so it gets the values of silence."
            )
        sound = recording.samples
        if recording.sample_rate != ANALYSIS_RATE:
            sound = resample(sound, recording.sample_rate, ANALYSIS_RATE)
        return np.concatenate([one.describe(sound) for one in self._encoders()])


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
