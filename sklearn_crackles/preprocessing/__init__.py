"""Filtering sound, and cutting it up before a pipeline."""

from ._filter import LungSoundFilter
from ._segments import cut_cycles, cut_windows

__all__ = ["LungSoundFilter", "cut_cycles", "cut_windows"]
