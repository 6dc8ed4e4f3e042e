"""The wavelet transform stationary - non-stationary filter."""

from __future__ import annotations

import numpy as np

from .._typing import FloatArray, Memory
from .._validation import check_number, check_wavelet
from ..dsp._peeling import StoppingRule
from ..recording import Recording
from ._base import IterativeSeparator, Pass, Separation, separate_repeatedly


def wtst_nst(
    x: FloatArray,
    sample_rate: float,
    *,
    f_adj: float = 3.0,
    beta2: float = 0.1,
    wavelet: str = "db4",
    stopping: str = "absolute",
    max_iterations: int = 100,
) -> Separation:
    """Separate one signal; :class:`WTSTNSTSeparator` gives the parameters."""
    import pywt

    outer = StoppingRule("beta2", beta2, stopping, max_iterations)

    def extract(sound: FloatArray) -> Pass:
        approximation, *details = pywt.wavedec(sound, wavelet, mode="symmetric")
        large = [d * (np.abs(d) > f_adj * d.std()) for d in details]
        crackles = pywt.waverec([0 * approximation, *large], wavelet, mode="symmetric")
        return Pass(crackles[: sound.size])

    return separate_repeatedly(x, sample_rate, extract, outer)


class WTSTNSTSeparator(IterativeSeparator):
    r"""Separate crackles as the large wavelet coefficients of each scale.

    Coefficients with :math:`|w| > F_{adj}\,\mathrm{SD}(w)` make the crackle part
    (Hadjileontiadis and Panas; section 4.4 and equation 19 of Pal 2021). The
    transform goes as deep as the signal's length allows.

    Parameters
    ----------
    f_adj : float, default=3.0
        Threshold, in standard deviations of each scale. Crackles raise the deviation
        themselves, so lower it to 2 if coarse ones are missed in loud breath sound.
    %(beta2)s
    wavelet : str, default="db4"
        A discrete wavelet of PyWavelets.
    %(loop)s
    %(output)s
    %(common)s
    """

    _prefer = "threads"

    def __init__(
        self,
        f_adj: float = 3.0,
        beta2: float = 0.1,
        wavelet: str = "db4",
        stopping: str = "absolute",
        *,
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
        self.f_adj = f_adj
        self.beta2 = beta2
        self.wavelet = wavelet
        self.stopping = stopping
        self.max_iterations = max_iterations
        self.output = output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("f_adj", self.f_adj)
        check_wavelet(self.wavelet)

    def _separate(self, recording: Recording) -> Separation:
        return wtst_nst(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
