"""Sound files."""

from ._containers import foreign_format, looks_like_sound
from ._path import MarkedPath
from ._read import read_recording

__all__ = ["MarkedPath", "foreign_format", "looks_like_sound", "read_recording"]
