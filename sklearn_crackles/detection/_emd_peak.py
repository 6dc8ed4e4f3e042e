"""The EMD energy peak detector."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy import ndimage, signal

from .._typing import FloatArray, Memory
from .._validation import check_number
from ..breathing import BreathCycleDetector
from ..dsp._emd import iter_imfs
from ..dsp._filters import odd_window, resample, unit_peak
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import BaseDetector, events_in_spans


def detect_emd_peaks(
    x: FloatArray,
    sample_rate: float,
    *,
    imf: int | Sequence[int] = 1,
    threshold: float = 0.1,
    window_length: float = 0.005,
    min_separation: float = 0.0075,
    analysis_rate: float | None = 2000,
    max_sifts: int = 20,
) -> CrackleEvents:
    """Find the crackles of one signal; see :class:`EMDPeakDetector`."""
    sound, _ = unit_peak(np.asarray(x, dtype=np.float64))
    rate = analysis_rate or sample_rate
    numbers = np.atleast_1d(imf)
    modes = iter_imfs(
        resample(sound, sample_rate, rate), rule="rilling", max_sifts=max_sifts
    )
    chosen = [
        mode
        for number, mode in enumerate(islice(modes, numbers.max()), start=1)
        if number in numbers
    ]
    if not chosen:
        return CrackleEvents([], [])
    smoothing = signal.windows.hann(odd_window(window_length, rate) + 2)
    energy = ndimage.convolve1d(np.sum(chosen, axis=0) ** 2, smoothing)
    # Taking the highest peak, then the highest on either side of it, and so on, is
    # how find_peaks applies a distance.
    peaks, _ = signal.find_peaks(
        energy, height=threshold * energy.max(), distance=max(min_separation * rate, 1)
    )
    onset = np.maximum(peaks / rate - window_length / 2, 0)
    offset = np.minimum(peaks / rate + window_length / 2, sound.size / sample_rate)
    return events_in_spans(sound, sample_rate, onset, offset)


class EMDPeakDetector(BaseDetector):
    """Detect crackles as energy peaks of an intrinsic mode function.

    This is the method of Ferreira et al. Empirical mode decomposition, with Rilling's
    stopping rule, splits the sound into intrinsic mode functions (IMFs). The chosen IMF
    is squared and smoothed, and its highest peak is taken for the middle of a crackle.
    The search then repeats on both sides of that peak, until the peaks fall below a
    threshold. The threshold is relative to the recording, so some crackles are found in
    any sound. To continue the envelopes past the ends of the sound, we mirror the
    outermost extrema, where the paper uses slopes.

    Parameters
    ----------
    imf : int or sequence of int, default=1
        The IMF to use, counted from 1, or several to add up. The paper's is
        ``imf=3`` with ``analysis_rate=None``, which suits only its own recordings.
    threshold : float, default=0.1
        Lowest peak, as a share of the highest.
    window_length : float, default=0.005
        Length of the smoothing Hann window and of each event, in seconds.
    min_separation : float, default=0.0075
        Least distance between peaks, in seconds.
    analysis_rate : float or None, default=2000
        The sound is resampled to this rate, in hertz, so that an IMF's number means
        the same band in every recording. None keeps its own rate.
    max_sifts : int, default=20
        The most times that the envelopes' mean is subtracted to extract one IMF. The
        limit is needed because a long sound seldom meets Rilling's rule everywhere.
    %(counting)s
    %(common)s
    """

    def __init__(
        self,
        imf: int | Sequence[int] = 1,
        threshold: float = 0.1,
        *,
        window_length: float = 0.005,
        min_separation: float = 0.0075,
        analysis_rate: float | None = 2000,
        max_sifts: int = 20,
        measures: str | Sequence[str] = ("crackles_per_breath",),
        breath_detector: BreathCycleDetector | None = None,
        fine_limit: float = FINE_LIMIT,
        output: str = "table",
        sample_rate: float | None = None,
        n_jobs: int | None = None,
        memory: Memory = None,
        verbose: int = False,
    ) -> None:
        super().__init__(
            measures=measures,
            breath_detector=breath_detector,
            fine_limit=fine_limit,
            output=output,
            sample_rate=sample_rate,
            n_jobs=n_jobs,
            memory=memory,
            verbose=verbose,
        )
        self.imf = imf
        self.threshold = threshold
        self.window_length = window_length
        self.min_separation = min_separation
        self.analysis_rate = analysis_rate
        self.max_sifts = max_sifts

    def _check_parameters(self) -> None:
        super()._check_parameters()
        for number in np.ravel(np.array(self.imf, dtype=object)).tolist() or [self.imf]:
            check_number("imf", number, integer=True)
        check_number("threshold", self.threshold, 0, 1)
        check_number("window_length", self.window_length, 0, 1)
        check_number("min_separation", self.min_separation, 0, 1, closed="left")
        check_number("analysis_rate", self.analysis_rate, 500, optional=True)
        check_number("max_sifts", self.max_sifts, integer=True)

    def _detect(self, recording: Recording) -> CrackleEvents:
        return detect_emd_peaks(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
