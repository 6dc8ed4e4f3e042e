"""Audio, label and study files."""

from ._audio import read_recording
from ._marks import read_crackles, read_cycles, write_labels
from ._study import load_study

__all__ = [
    "load_study",
    "read_crackles",
    "read_cycles",
    "read_recording",
    "write_labels",
]
