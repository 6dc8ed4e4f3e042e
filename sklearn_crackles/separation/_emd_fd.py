"""The empirical mode decomposition - fractal dimension filter."""

from __future__ import annotations

import numpy as np

from .._typing import FloatArray, Memory
from .._validation import check_number
from ..dsp._emd import crackle_imfs
from ..dsp._peeling import StoppingRule, fractal_mask
from ..recording import Recording
from ._base import FractalSeparator, Pass, Separation, separate_repeatedly


def emd_fd(
    x: FloatArray,
    sample_rate: float,
    *,
    beta2: float = 0.1,
    beta3: float = 0.01,
    window_length: float = 0.006,
    p: float = 0.05,
    max_sifts: int = 50,
    stopping: str = "absolute",
    max_iterations: int = 100,
) -> Separation:
    """Separate one signal; :class:`EMDFDSeparator` gives the parameters."""
    outer = StoppingRule("beta2", beta2, stopping, max_iterations)
    peeling = StoppingRule("beta3", beta3, stopping, max_iterations)

    def extract(sound: FloatArray) -> Pass:
        imfs = crackle_imfs(sound, p=p, max_sifts=max_sifts)
        crackles, n_peel_iter = np.zeros(sound.size), 0
        for imf in imfs:
            mask, n_iter = fractal_mask(imf, sample_rate, window_length, peeling)
            crackles += imf * mask
            n_peel_iter = max(n_peel_iter, n_iter)
        return Pass(crackles, len(imfs), n_peel_iter)

    return separate_repeatedly(x, sample_rate, extract, outer)


class EMDFDSeparator(FractalSeparator):
    """Separate crackles by the fractal dimension of intrinsic mode functions.

    Empirical mode decomposition splits the sound into intrinsic mode functions (IMFs),
    from the fastest oscillation to the slowest. The first few are kept at the moments
    where their Katz dimension peaks (Hadjileontiadis; section 4.6 and equations 36 to
    41 of Pal 2021). The last IMF to be used is the first that has more than a share
    ``p`` of the energy while the next has not. If there is no such IMF, all are used. A
    sound that has no IMF has no crackles.

    Parameters
    ----------
    %(beta2)s
    %(beta3)s
    window_length : float, default=0.006
        Window of the fractal dimension, in seconds.
    p : float, default=0.05
        The share of the energy that decides how many IMFs are used, as described above.
    max_sifts : int, default=50
        The most times that the envelopes' mean is subtracted to extract one IMF.
    %(loop)s
    %(output)s
    %(common)s
    """

    def __init__(
        self,
        beta2: float = 0.1,
        beta3: float = 0.01,
        window_length: float = 0.006,
        *,
        p: float = 0.05,
        max_sifts: int = 50,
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
        self.p = p
        self.max_sifts = max_sifts
        self.stopping = stopping
        self.max_iterations = max_iterations
        self.output = output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("p", self.p, 0, 1)
        check_number("max_sifts", self.max_sifts, integer=True)

    def _separate(self, recording: Recording) -> Separation:
        return emd_fd(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
