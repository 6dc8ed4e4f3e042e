"""Audio, label and study files."""

from ._audio import read_recording

__all__ = ["read_recording"]
