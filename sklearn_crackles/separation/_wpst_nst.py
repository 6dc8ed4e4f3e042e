"""The wavelet packet stationary - non-stationary filter."""

from __future__ import annotations

import numpy as np

from .._typing import FloatArray, Memory
from .._validation import check_number, check_wavelet
from ..recording import Recording
from ._base import BaseSeparator, Pass, Separation, separate_repeatedly

# The rate at which Mendes et al. count the levels.
_PAPER_RATE = 11_025
_MODE = "periodization"


def wpst_nst(
    x: FloatArray,
    sample_rate: float,
    *,
    p1: float = 0.75,
    p2: float = 2.0,
    wavelet: str = "db8",
    level: int = 5,
) -> Separation:
    """Separate one signal; :class:`WPSTNSTSeparator` gives the parameters."""
    import pywt

    octaves = round(np.log2(sample_rate / _PAPER_RATE))
    n_halvings, n_splits = max(octaves, 0), max(level + min(octaves, 0), 1)

    def extract(sound: FloatArray) -> Pass:
        block = 2 ** (n_halvings + n_splits)
        if sound.size < 2 * block:
            return Pass(0 * sound)
        # Mirrored margins keep the periodic transform from seeing a step at the ends.
        margin = block * pywt.Wavelet(wavelet).dec_len // 2
        padding = (margin, margin + -sound.size % block)
        bands = np.pad(sound, padding, mode="reflect")[np.newaxis]
        for _ in range(n_halvings):
            bands = pywt.dwt(bands, wavelet, _MODE)[0]
        for _ in range(n_splits):
            bands = np.concatenate(pywt.dwt(bands, wavelet, _MODE))

        large = np.abs(bands) >= p1 * bands.std(axis=1, keepdims=True)
        votes = large.sum(axis=0)
        bands *= large & (votes >= p2 * votes.mean())

        for _ in range(n_splits):
            bands = pywt.idwt(*np.split(bands, 2), wavelet, _MODE)
        for _ in range(n_halvings):
            bands = pywt.idwt(bands, None, wavelet, _MODE)
        return Pass(bands[0, margin : margin + sound.size])

    return separate_repeatedly(x, sample_rate, extract)


class WPSTNSTSeparator(BaseSeparator):
    r"""Separate crackles as moments when many wavelet packets are large at once.

    A coefficient is large if :math:`|w| \ge P_1 \sigma` of its subband. It goes to the
    crackle part if the number of large subbands at that moment is at least
    :math:`P_2` times its mean (Bahoura and Lu; equations 3 to 6 of Mendes et al.).

    Parameters
    ----------
    p1 : float, default=0.75
        Threshold within a subband, in standard deviations.
    p2 : float, default=2.0
        Threshold on the number of large subbands, as a multiple of its mean.
    wavelet : str, default="db8"
        A discrete wavelet of PyWavelets.
    level : int, default=5
        Depth of the wavelet packet tree at the paper's sample rate of 11,025 Hz. At
        another rate, the depth is changed to keep the subbands about as wide. Sound
        above the paper's highest frequency goes to the breath part.
    %(output)s
    %(common)s
    """

    _prefer = "threads"

    def __init__(
        self,
        p1: float = 0.75,
        p2: float = 2.0,
        *,
        wavelet: str = "db8",
        level: int = 5,
        output: str = "crackles",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            sample_rate=sample_rate, n_jobs=n_jobs, memory=memory, verbose=verbose
        )
        self.p1 = p1
        self.p2 = p2
        self.wavelet = wavelet
        self.level = level
        self.output = output

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("p1", self.p1)
        check_number("p2", self.p2)
        check_wavelet(self.wavelet)
        check_number("level", self.level, integer=True)

    def _separate(self, recording: Recording) -> Separation:
        return wpst_nst(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
