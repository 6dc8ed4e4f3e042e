"""One recording under analysis, with the work that its features share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import FloatArray
from ..detection._learned._candidates import Candidates, find_candidates
from ..dsp._emd import crackle_imfs
from ..dsp._envelopes import analysis_sound
from ..dsp._filters import resample, unit_peak

#: The rate of the recordings of Mendes et al., in hertz.
MENDES_RATE = 11_025


@dataclass
class Analysis:
    """A sound and the parameters of ``FeatureExtractor``."""

    samples: FloatArray
    sample_rate: float
    window_length: float
    entropy_window: float
    n_levels: int
    fd_window: float
    k_max: int
    n_mfcc: int
    normalize: bool

    def __post_init__(self) -> None:
        self.samples, peak = unit_peak(self.samples)
        #: What features that measure level multiply the scaled sound by.
        self.gain = 1.0 if self.normalize else peak

    def at_rate(self, rate: float) -> FloatArray:
        """Return the sound at a fixed rate, with no mean and a peak near 1."""
        return resample(self.samples, self.sample_rate, rate)

    @cached_property
    def sound(self) -> FloatArray:
        """The sound at the rate of Mendes et al."""
        return self.at_rate(MENDES_RATE)

    @cached_property
    def lung_band(self) -> FloatArray:
        """The sound as the adaptive methods take it."""
        return analysis_sound(self.samples, self.sample_rate)

    @cached_property
    def candidates(self) -> Candidates:
        """The transients that ``AdaptiveDetector`` would score."""
        return find_candidates(self.lung_band)

    @cached_property
    def emd_part(self) -> FloatArray:
        """The sum of the IMFs of ``sound`` that the energy criterion selects."""
        return sum(crackle_imfs(self.sound), np.zeros(self.sound.size))
