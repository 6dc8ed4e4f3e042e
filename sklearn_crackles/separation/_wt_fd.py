"""The wavelet transform - fractal dimension filter."""

from __future__ import annotations

from .._typing import FloatArray, Memory
from .._validation import check_number, check_wavelet
from ..dsp._peeling import StoppingRule, fractal_mask
from ..recording import Recording
from ._base import FractalSeparator, Pass, Separation, separate_repeatedly


def wt_fd(
    x: FloatArray,
    sample_rate: float,
    *,
    beta2: float = 0.1,
    beta3: float = 0.01,
    window_length: float = 0.006,
    wavelet: str = "db4",
    level: int = 1,
    stopping: str = "absolute",
    max_iterations: int = 100,
) -> Separation:
    """Separate one signal; :class:`WTFDSeparator` gives the parameters."""
    import pywt

    outer = StoppingRule("beta2", beta2, stopping, max_iterations)
    peeling = StoppingRule("beta3", beta3, stopping, max_iterations)

    def extract(sound: FloatArray) -> Pass:
        depth = min(level, pywt.dwt_max_level(sound.size, wavelet))
        if depth == 0 or sound.size < window_length * sample_rate:
            return Pass(0 * sound)
        bands = pywt.wavedec(sound, wavelet, mode="symmetric", level=depth)
        n_peel_iter = 0
        for band, scale in zip(bands, [depth, *range(depth, 0, -1)], strict=True):
            band_rate = sample_rate / 2**scale
            mask, n_iter = fractal_mask(band, band_rate, window_length, peeling)
            band *= mask
            n_peel_iter = max(n_peel_iter, n_iter)
        crackles = pywt.waverec(bands, wavelet, mode="symmetric")
        return Pass(crackles[: sound.size], n_peel_iter=n_peel_iter)

    return separate_repeatedly(x, sample_rate, extract, outer)


class WTFDSeparator(FractalSeparator):
    """Separate crackles by the fractal dimension of wavelet coefficients.

    The coefficients at which their Katz dimension peaks make the crackle part
    (Hadjileontiadis; section 4.5 and equations 23 to 30 of Pal 2021).

    Parameters
    ----------
    %(beta2)s
    %(beta3)s
    window_length : float, default=0.006
        Window of the fractal dimension, in seconds.
    wavelet : str, default="db4"
        A discrete wavelet of PyWavelets.
    level : int, default=1
        Depth of the transform.
    %(loop)s
    %(output)s
    %(common)s
    """

    _prefer = "threads"

    def __init__(
        self,
        beta2: float = 0.1,
        beta3: float = 0.01,
        window_length: float = 0.006,
        *,
        wavelet: str = "db4",
        level: int = 1,
        stopping: str = "absolute",
        max_iterations: int = 100,
        output: str = "crackles",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.beta2 = beta2
        self.beta3 = beta3
        self.window_length = window_length
        self.wavelet = wavelet
        self.level = level
        self.stopping = stopping
        self.max_iterations = max_iterations
        self.output = output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_wavelet(self.wavelet)
        check_number("level", self.level, integer=True)

    def _separate(self, recording: Recording) -> Separation:
        return wt_fd(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
