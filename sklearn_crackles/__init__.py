"""scikit-learn estimators that separate, detect and count lung crackles.

This is a research tool, not a medical device.
"""

from . import datasets, metrics
from ._version import __version__
from .breathing import BreathCycleDetector
from .classification import NOCBCThresholdClassifier
from .detection import (
    AdaptiveDetector,
    EMDPeakDetector,
    FractalDetector,
    HEEDetector,
    WaveformDetector,
)
from .evaluation import nested_cross_validate
from .events import BreathCycles, CrackleEvents
from .features import FeatureExtractor
from .io import read_recording
from .patients import PatientAverage, group_by_patient
from .pipelines import make_ipf_pipeline
from .preprocessing import LungSoundFilter, cut_cycles, cut_windows
from .recording import Recording, RecordingSet
from .separation import (
    EMDFDSeparator,
    IEMFDSeparator,
    WPSTNSTSeparator,
    WTFDSeparator,
    WTSTNSTSeparator,
)

__all__ = [
    "AdaptiveDetector",
    "BreathCycleDetector",
    "BreathCycles",
    "CrackleEvents",
    "EMDFDSeparator",
    "EMDPeakDetector",
    "FeatureExtractor",
    "FractalDetector",
    "HEEDetector",
    "IEMFDSeparator",
    "LungSoundFilter",
    "NOCBCThresholdClassifier",
    "PatientAverage",
    "Recording",
    "RecordingSet",
    "WPSTNSTSeparator",
    "WTFDSeparator",
    "WTSTNSTSeparator",
    "WaveformDetector",
    "__version__",
    "cut_cycles",
    "cut_windows",
    "datasets",
    "group_by_patient",
    "make_ipf_pipeline",
    "metrics",
    "nested_cross_validate",
    "read_recording",
]
