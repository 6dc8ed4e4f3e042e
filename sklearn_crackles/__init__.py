"""scikit-learn estimators that separate, detect and count lung crackles.

This is a research tool, not a medical device.
"""

from . import _compat as _compat  # It lets old pickles and label files open.
from . import datasets, deep, metrics, plotting
from ._version import __version__
from .artefacts import ArtefactDetector
from .breathing import BreathCycleDetector
from .classification import NOCBCThresholdClassifier
from .detection import (
    AdaptiveDetector,
    EMDPeakDetector,
    FractalDetector,
    HEEDetector,
    WaveformDetector,
)
from .evaluation import compare_results, external_validate, nested_cross_validate
from .events import BreathCycles, CrackleEvents
from .features import FeatureExtractor, crackle_table
from .io import load_study, read_crackles, read_cycles, read_recording, write_labels
from .patients import PatientAverage, group_by_patient
from .pipelines import make_ipf_pipeline, make_sound_classifier
from .preprocessing import LungSoundFilter, cut_cycles, cut_windows
from .quality import quality_report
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
    "ArtefactDetector",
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
    "compare_results",
    "crackle_table",
    "cut_cycles",
    "cut_windows",
    "datasets",
    "deep",
    "external_validate",
    "group_by_patient",
    "load_study",
    "make_ipf_pipeline",
    "make_sound_classifier",
    "metrics",
    "nested_cross_validate",
    "plotting",
    "quality_report",
    "read_crackles",
    "read_cycles",
    "read_recording",
    "write_labels",
]
