"""Label files: marked breaths, crackles and artefacts."""

from ._files import (
    channels_of,
    check_phases,
    read_crackles,
    read_cycles,
    read_label_files,
    warn_of_ignored,
)
from ._tracks import read_numeric_rows
from ._write import write_labels

__all__ = [
    "channels_of",
    "check_phases",
    "read_crackles",
    "read_cycles",
    "read_label_files",
    "read_numeric_rows",
    "warn_of_ignored",
    "write_labels",
]
