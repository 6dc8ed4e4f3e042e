"""What all estimators share. A recording goes from ``_steps`` through ``_map``."""

from ._input import Item, check_recordings, load, name_of
from ._map import Batch
from ._steps import RecordingStep, SoundStep, TableStep
from ._tables import KeepsIndex

__all__ = [
    "Batch",
    "Item",
    "KeepsIndex",
    "RecordingStep",
    "SoundStep",
    "TableStep",
    "check_recordings",
    "load",
    "name_of",
]
