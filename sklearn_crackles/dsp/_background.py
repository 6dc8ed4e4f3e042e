"""The background of a sound: the running median of its energy envelope."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from .._typing import FloatArray
from ._filters import odd_window, running_percentile

_RATE = 1000
_WINDOW = 0.1  # seconds
# Filters ring, so in a noiseless sound the background is held at these shares of the
# highest energy nearby, and of the highest anywhere.
_NEARBY_FLOOR, _FLOOR = 3e-4, 1e-12


class Background(NamedTuple):
    """The energy that a crackle must stand out from, for each millisecond."""

    energy: FloatArray

    @classmethod
    def of(
        cls, x: FloatArray, sample_rate: float, cutoff: float | None
    ) -> "Background":
        """Measure it in the sound above ``cutoff`` hertz. It is never 0."""
        return cls(running_background(_sampled_envelope(x, sample_rate, cutoff)))

    def at(self, time: FloatArray) -> FloatArray:
        """Return the energy at some times, in seconds."""
        return self.energy.take((time * _RATE).round().astype(np.intp), mode="clip")

    def along(self, n_samples: int, sample_rate: float) -> FloatArray:
        """Return the energy at every sample of a sound, faster than :meth:`at`."""
        edges = np.ceil((np.arange(1, self.energy.size) - 0.5) * sample_rate / _RATE)
        edges = edges.astype(np.intp).clip(max=n_samples)
        return np.repeat(self.energy, np.diff(edges, prepend=0, append=n_samples))


def running_background(values: FloatArray, rate: float = _RATE) -> FloatArray:
    """Return the median over 100 ms of a measure that is not negative; never 0."""
    window = odd_window(_WINDOW, rate)
    floor = np.maximum(
        _NEARBY_FLOOR * ndimage.maximum_filter1d(values, window),
        _FLOOR * values.max() + np.finfo(float).tiny,
    )
    return np.maximum(running_percentile(values, window, 50), floor)


def _sampled_envelope(
    x: FloatArray, sample_rate: float, cutoff: float | None
) -> FloatArray:
    """Compute the Hilbert energy envelope only at each millisecond."""
    size = fft.next_fast_len(x.size, real=True)
    spectrum = fft.rfft(x - x.mean(), size)
    if size % 2 == 0:
        spectrum[-1] /= 2  # The Nyquist bin is half a negative frequency.
    if cutoff is not None:  # HEE's high-pass: 3rd order, forwards and backwards.
        steep = fft.rfftfreq(size, cutoff / sample_rate) ** 6
        spectrum *= steep / (1 + steep)
    # Folding the positive frequencies onto one another samples the analytic signal.
    n_points = max(round(size * _RATE / sample_rate), 1)
    folded = np.pad(spectrum, (0, -spectrum.size % n_points)).reshape(-1, n_points)
    analytic = fft.ifft(folded.sum(axis=0), norm="forward") * (2 / size)
    return np.abs(analytic[: max(round(x.size * _RATE / sample_rate), 1)]) ** 2
