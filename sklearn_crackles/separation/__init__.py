"""Separators: each splits a sound into a crackle part and a breath part."""

from ._base import Separation
from ._iem_fd import IEMFDSeparator, iem_fd

__all__ = ["IEMFDSeparator", "Separation", "iem_fd"]
