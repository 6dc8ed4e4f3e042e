"""Pictures of sound for an image network."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, signal
from sklearn.base import TransformerMixin
from sklearn.utils import Tags

from .._core import KeepsIndex, RecordingStep
from .._typing import FloatArray, Memory, Signals
from .._validation import check_number
from ..dsp._filters import butterworth, resample, unit_peak
from ..recording import Recording


def spectrogram_levels(
    x: FloatArray,
    sample_rate: float,
    *,
    size: int,
    window_length: float,
    frequency_range: tuple[float, float],
    dynamic_range: float,
) -> FloatArray:
    """Return a square of levels from 0 to 1; see :class:`SpectrogramImage`."""
    low, high = frequency_range
    # One rate for all, with room above the band for the resampler's slope.
    rate = 2.5 * high
    sound = resample(unit_peak(x)[0], sample_rate, rate)
    sound = butterworth(sound, rate, low=low or None, order=2)
    window = max(round(window_length * rate), 2)
    frames = sliding_window_view(np.pad(sound, window // 2, mode="reflect"), window)
    taper = signal.get_window("hamming", window)
    n_fft = fft.next_fast_len(max(4 * size, window), real=True)
    rows = np.round(np.linspace(high, low, size) * n_fft / rate).astype(np.intp)

    # A column is the mean of frames that overlap by half, so none misses a crackle.
    per_column = int(np.ceil(2 * sound.size / window / size))
    centres = (np.arange(size * per_column) + 0.5) * sound.size / (size * per_column)
    columns = [
        np.mean(np.abs(fft.rfft(frames[own] * taper, n_fft)[:, rows]) ** 2, axis=0)
        for own in centres.astype(np.intp).reshape(size, per_column)
    ]
    power = np.transpose(columns)
    decibels = 10 * np.log10(power / (power.max() or 1) + 1e-30)
    return np.maximum(1 + decibels / dynamic_range, 0)


class SpectrogramImage(
    KeepsIndex, TransformerMixin, RecordingStep, auto_wrap_output_keys=None
):
    """Turn each sound into a square colour image of its spectrogram.

    This is the Hamming short-time Fourier transform of Hassan et al. Time runs to the
    right over the whole sound, and frequency upwards. Marked artefacts and digital
    silence are cut out first. It needs no torch.

    Parameters
    ----------
    size : int, default=224
        Height and width, in pixels.
    window_length : float, default=0.016
        The window, in seconds. The paper uses 0.01 to 0.025.
    frequency_range : (float, float), default=(50, 1800)
        The band that is shown at every sample rate, in hertz.
    dynamic_range : float, default=60.0
        Decibels from each image's loudest point to the bottom of the colour map.
    colormap : str, default="viridis"
        A colour map of Matplotlib.
    %(common)s

    Examples
    --------
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> from sklearn_crackles.deep import SpectrogramImage
    >>> SpectrogramImage(size=64).transform(make_crackle_signals(2).data).shape
    (2, 3, 64, 64)
    """

    _uncached_parameters = ("colormap",)

    def __init__(
        self,
        size: int = 224,
        *,
        window_length: float = 0.016,
        frequency_range: tuple[float, float] = (50, 1800),
        dynamic_range: float = 60.0,
        colormap: str = "viridis",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.size = size
        self.window_length = window_length
        self.frequency_range = frequency_range
        self.dynamic_range = dynamic_range
        self.colormap = colormap

    def transform(self, X: Signals) -> NDArray[np.uint8]:
        """Draw each recording.

        Parameters
        ----------
        X : sequence of Recording, path or 1-D array, or 2-D array-like
            The sounds, of any lengths and rates.

        Returns
        -------
        ndarray of uint8, shape (n_recordings, 3, size, size)
            Red, green and blue. Bytes take a quarter of the memory of floats.
        """
        return np.array(self._batch(X).map(self._image))

    def fit_transform(self, X: Signals, y: Any = None) -> NDArray[np.uint8]:
        """Check the input, then draw each recording as :meth:`transform` does."""
        return self.fit(X, y).transform(X)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Do nothing: images stay an array when a Pipeline is asked for tables."""
        return self

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return ``["image"]``, so that a Pipeline can name its last columns."""
        return np.array(["image"], dtype=object)

    def _check_parameters(self) -> None:
        from matplotlib import colormaps

        super()._check_parameters()
        check_number("size", self.size, 1, integer=True)
        check_number("window_length", self.window_length, 0, 1)
        check_number("dynamic_range", self.dynamic_range)
        if np.shape(self.frequency_range) != (2,):
            raise ValueError(
                f"frequency_range must be a pair; got {self.frequency_range!r}."
            )
        low, high = self.frequency_range
        check_number("frequency_range[0]", low, closed="left")
        check_number("frequency_range[1]", high, low)
        if not (isinstance(self.colormap, str) and self.colormap in colormaps):
            raise ValueError(
                f"colormap must name one of Matplotlib's; got {self.colormap!r}."
            )

    def _levels(self, recording: Recording) -> FloatArray:
        return spectrogram_levels(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )

    def _image(self, recording: Recording) -> NDArray[np.uint8]:
        from matplotlib import colormaps

        colours = colormaps[self.colormap](
            self._cached(self._levels, self._clear(recording).sound), bytes=True
        )
        return np.moveaxis(colours[..., :3], -1, 0)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags
