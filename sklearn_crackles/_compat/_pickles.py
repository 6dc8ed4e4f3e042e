"""Opening old pickles: classes that have moved, and attributes that came later."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

from .. import _edits, events
from ..breathing import BreathCycleDetector
from ..classification import NOCBCThresholdClassifier, _find_column
from ..detection import (
    AdaptiveDetector,
    BaseDetector,
    HEEDetector,
    WaveformDetector,
)
from ..detection._learned import _adaptation
from ..evaluation import NestedResult
from ..events import FINE_LIMIT
from ..features import FeatureExtractor
from ..patients import PatientAverage
from ..preprocessing import LungSoundFilter

State: TypeAlias = dict[str, Any]

#: Each module that a pickle may name, and the module that now holds its classes.
_MOVED = {
    "_base": "_core",
    "_base._fingerprint": "_core._fingerprint",
    "_base._index": "_core._tables",
    "detection._adaptation": "detection._learned._adaptation",
}

for old, new in _MOVED.items():
    sys.modules[f"sklearn_crackles.{old}"] = import_module(f"sklearn_crackles.{new}")

# Classes that have left a module which is still there, or that have a new name.
vars(events).update(MarkOrigin=_edits.MarkOrigin, Unrecorded=_edits.Unrecorded)
vars(_adaptation).update(Correction=_adaptation.Reweighting)


def _upgrades(kind: Any) -> Callable[[Callable[[State], State]], None]:
    """Pass each stored state of a class through a function before it is restored."""

    def install(upgrade: Callable[[State], State]) -> None:
        restore = kind.__setstate__
        kind.__setstate__ = lambda self, state: restore(self, upgrade(state))

    return install


# A base class comes before its subclasses, whose upgrades call on its own.
@_upgrades(BaseDetector)
def _detector(state: State) -> State:
    """Give a detector of 0.1.0 the breath detector that was the default then."""
    if "output" in state:
        return state
    breaths = state["breath_detector"]
    if breaths is None:
        breaths = BreathCycleDetector("adaptive", memory=state["memory"])
    later = {"fine_limit": FINE_LIMIT, "output": "table", "breath_detector": breaths}
    return state | later


@_upgrades(AdaptiveDetector)
def _adaptive_detector(state: State) -> State:
    """Release 0.1.0 had only the linear model, and none could adapt before 0.3.0."""
    return {"model": "linear", "adaptation": 0, "pos_label": None} | state


@_upgrades(HEEDetector)
def _hee_detector(state: State) -> State:
    return {"reference": "peak"} | state  # New in 0.3.0.


@_upgrades(WaveformDetector)
def _waveform_detector(state: State) -> State:
    return {"min_contrast": None} | state  # New in 0.3.0.


@_upgrades(FeatureExtractor)
def _feature_extractor(state: State) -> State:
    return {"reference": "peak"} | state  # New in 0.4.0.


@_upgrades(LungSoundFilter)
def _filter(state: State) -> State:
    return {"whiten": False} | state  # New in 0.3.0.


@_upgrades(PatientAverage)
def _patient_average(state: State) -> State:
    """Give an average of 0.1.0 the detector that was the default then."""
    if "pooling" in state:
        return state
    transformer = state["transformer"]
    if transformer is None:
        breaths = BreathCycleDetector("adaptive")
        transformer = AdaptiveDetector(model="linear", breath_detector=breaths)
    return state | {"pooling": "mean", "sites": None, "transformer": transformer}


@_upgrades(NOCBCThresholdClassifier)
def _classifier(state: State) -> State:
    """Complete a classifier that 0.1.0 fitted, which stored no sigmoid."""
    if "threshold_" not in state or "_column_index" in state:
        return state
    names = list(state.get("feature_names_in_", ()))
    column = _find_column(state["column"], names, state["n_features_in_"])
    return state | {"_column_index": column, "_sigmoid": np.full(2, np.nan)}


@_upgrades(NestedResult)
def _nested_result(state: State) -> State:
    return {"settings": {}} | state
