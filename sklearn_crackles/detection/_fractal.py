"""The fractal dimension detector."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import FloatArray, Memory
from .._validation import check_number, check_option
from ..breathing import BreathCycleDetector
from ..dsp._filters import unit_peak
from ..dsp._peeling import STOPPING_RULES, StoppingRule, fractal_mask
from ..dsp._spans import spans_of
from ..events import FINE_LIMIT, CrackleEvents
from ..recording import Recording
from ._base import BaseDetector, events_in_spans


def detect_fractal(
    x: FloatArray,
    sample_rate: float,
    *,
    window_length: float = 0.006,
    beta3: float = 0.01,
    stopping: str = "absolute",
    max_iterations: int = 100,
) -> CrackleEvents:
    """Find the crackles of one signal; see :class:`FractalDetector`."""
    sound, _ = unit_peak(np.asarray(x, dtype=np.float64))
    peeling = StoppingRule("beta3", beta3, stopping, max_iterations)
    mask, _ = fractal_mask(sound, sample_rate, window_length, peeling)
    onset, offset = spans_of(mask).T / sample_rate
    return events_in_spans(sound, sample_rate, onset, offset)


class FractalDetector(BaseDetector):
    r"""Detect crackles as peaks of Katz's fractal dimension.

    The dimension is computed in a sliding window. Its peaks, the values above
    :math:`1 + \mathrm{SD}`, are removed repeatedly until what remains stops changing
    (Hadjileontiadis and Rekanos; section 4.3 of Pal 2021). Each removed stretch is a
    crackle. The threshold is relative to the recording, so some crackles are found in
    any sound. Hiss raises the dimension too, so put ``LungSoundFilter`` first if there
    is any.

    Parameters
    ----------
    window_length : float, default=0.006
        Window of the fractal dimension, in seconds.
    beta3 : float, default=0.01
        Peaks are removed until the energy of what remains changes by less than this. A
        lower value finds more crackles. With ``stopping="absolute"``, only values below
        about 1e-7 matter.
    stopping : {"absolute", "relative"}, default="absolute"
        ``"absolute"`` is the published rule. With ``"relative"``, ``beta3`` is a share
        of the energy at the start, and its useful range is 1e-3 to 0.5.
    max_iterations : int, default=100
        The most passes of removing peaks. Reaching it gives a ``ConvergenceWarning``.
    %(counting)s
    %(common)s
    """

    _prefer = "threads"

    def __init__(
        self,
        window_length: float = 0.006,
        beta3: float = 0.01,
        *,
        stopping: str = "absolute",
        max_iterations: int = 100,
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
        self.window_length = window_length
        self.beta3 = beta3
        self.stopping = stopping
        self.max_iterations = max_iterations

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_number("window_length", self.window_length, 1e-4, 1, closed="left")
        check_number("beta3", self.beta3)
        check_option("stopping", self.stopping, STOPPING_RULES)
        check_number("max_iterations", self.max_iterations, integer=True)

    def _detect(self, recording: Recording) -> CrackleEvents:
        return detect_fractal(
            recording.samples, recording.sample_rate, **self._method_parameters()
        )
