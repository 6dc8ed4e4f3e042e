"""Detectors: each finds the crackles of a sound and counts them."""

from ._adaptive import AdaptiveDetector, detect_adaptive
from ._base import BaseDetector
from ._emd_peak import EMDPeakDetector, detect_emd_peaks
from ._fractal import FractalDetector, detect_fractal
from ._hee import HEEDetector, detect_hee
from ._waveform import WaveformDetector, detect_waveform

__all__ = [
    "AdaptiveDetector",
    "BaseDetector",
    "EMDPeakDetector",
    "FractalDetector",
    "HEEDetector",
    "WaveformDetector",
    "detect_adaptive",
    "detect_emd_peaks",
    "detect_fractal",
    "detect_hee",
    "detect_waveform",
]
