"""Detectors: each finds the crackles of a sound and counts them."""

from ._hee import HEEDetector, detect_hee
from ._waveform import WaveformDetector, detect_waveform

__all__ = ["HEEDetector", "WaveformDetector", "detect_hee", "detect_waveform"]
