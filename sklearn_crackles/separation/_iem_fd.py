"""The iterative envelope mean - fractal dimension filter."""

from __future__ import annotations

from .._typing import FloatArray, Memory
from .._validation import check_number
from ..dsp._envelope_mean import subtract_envelope_mean
from ..dsp._peeling import StoppingRule, fractal_mask
from ..recording import Recording
from ._base import FractalSeparator, Pass, Separation, mean_square, separate_repeatedly


def iem_fd(
    x: FloatArray,
    sample_rate: float,
    *,
    beta1: float = 0.01,
    beta2: float = 0.1,
    beta3: float = 0.01,
    window_length: float = 0.006,
    stopping: str = "absolute",
    max_iterations: int = 100,
) -> Separation:
    """Separate one signal by IEM-FD; :class:`IEMFDSeparator` gives the parameters."""
    inner = StoppingRule("beta1", beta1, stopping, max_iterations)
    outer = StoppingRule("beta2", beta2, stopping, max_iterations)
    peeling = StoppingRule("beta3", beta3, stopping, max_iterations)

    def extract(sound: FloatArray) -> Pass:
        residue = subtract_envelope_mean(sound, sample_rate)
        energies = [mean_square(sound), mean_square(residue)]
        while not inner.is_met(energies):
            residue = subtract_envelope_mean(residue, sample_rate)
            energies.append(mean_square(residue))
        mask, n_peel_iter = fractal_mask(residue, sample_rate, window_length, peeling)
        residue *= mask
        return Pass(residue, len(energies) - 1, n_peel_iter)

    return separate_repeatedly(x, sample_rate, extract, outer)


class IEMFDSeparator(FractalSeparator):
    r"""Separate crackles by iterative envelope mean and fractal dimension.

    The mean :math:`m_q` of the sound's envelopes is subtracted again and again,
    :math:`R_q = R_{q-1} - m_q`, while
    :math:`|E\{R_{q-1}^2\} - E\{R_q^2\}| \ge \beta_1`. The crackle part is :math:`R`
    where its Katz dimension peaks. The rest goes through the same steps until its
    energy settles to :math:`\beta_2` (Pal 2021, chapter 5).

    Parameters
    ----------
    beta1 : float, default=0.01
        The envelopes' mean is subtracted until the energy changes by less than this. A
        lower value removes more low tones. With ``stopping="absolute"``, values from
        about 1e-5 to 0.01 give different results.
    %(beta2)s
    %(beta3)s
    window_length : float, default=0.006
        Window of the fractal dimension, in seconds; 0.002 to 0.012 is useful.
    %(loop)s
    %(output)s
    %(common)s

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_crackles import IEMFDSeparator
    >>> from sklearn_crackles.datasets import make_crackle_signals
    >>> simulated = make_crackle_signals(1, snr=-1, random_state=0)
    >>> (parts,) = IEMFDSeparator().separate(simulated.data)
    >>> bool(np.corrcoef(parts.crackles, simulated.crackles[0])[0, 1] > 0.8)
    True
    """

    _prefer = "threads"

    def __init__(
        self,
        beta1: float = 0.01,
        beta2: float = 0.1,
        beta3: float = 0.01,
        window_length: float = 0.006,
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
        self.beta1 = beta1
        self.beta2 = beta2
        self.beta3 = beta3
        self.window_length = window_length
        self.stopping = stopping
        self.max_iterations = max_iterations
        self.output = output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("beta1", self.beta1)

    def _separate(self, recording: Recording) -> Separation:
        return iem_fd(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
