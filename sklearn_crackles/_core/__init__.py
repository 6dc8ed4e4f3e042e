"""What all estimators share: the input check, the per-recording map, the cache."""

from ._index import KeepsIndex
from ._input import Item, check_recordings, load, name_of
from ._parallel import map_recordings
from ._step import RecordingStep, SoundStep, TableStep

__all__ = [
    "Item",
    "KeepsIndex",
    "RecordingStep",
    "SoundStep",
    "TableStep",
    "check_recordings",
    "load",
    "map_recordings",
    "name_of",
]
