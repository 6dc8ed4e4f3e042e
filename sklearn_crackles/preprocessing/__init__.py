"""Filtering sound, and cutting it up before a pipeline."""

from ._filter import LungSoundFilter

__all__ = ["LungSoundFilter"]
