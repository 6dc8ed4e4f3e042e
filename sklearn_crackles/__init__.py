"""scikit-learn estimators that separate, detect and count lung crackles.

This is a research tool, not a medical device.
"""

from . import datasets, metrics
from ._version import __version__
from .breathing import BreathCycleDetector
from .classification import NOCBCThresholdClassifier
from .detection import HEEDetector, WaveformDetector
from .evaluation import nested_cross_validate
from .events import BreathCycles, CrackleEvents
from .io import read_recording
from .patients import PatientAverage, group_by_patient
from .pipelines import make_ipf_pipeline
from .preprocessing import LungSoundFilter
from .recording import Recording, RecordingSet
from .separation import IEMFDSeparator

__all__ = [
    "BreathCycleDetector",
    "BreathCycles",
    "CrackleEvents",
    "HEEDetector",
    "IEMFDSeparator",
    "LungSoundFilter",
    "NOCBCThresholdClassifier",
    "PatientAverage",
    "Recording",
    "RecordingSet",
    "WaveformDetector",
    "__version__",
    "datasets",
    "group_by_patient",
    "make_ipf_pipeline",
    "metrics",
    "nested_cross_validate",
    "read_recording",
]
