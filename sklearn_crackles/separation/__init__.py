"""Separators: each splits a sound into a crackle part and a breath part."""

from ._base import Separation
from ._emd_fd import EMDFDSeparator, emd_fd
from ._iem_fd import IEMFDSeparator, iem_fd
from ._wpst_nst import WPSTNSTSeparator, wpst_nst
from ._wt_fd import WTFDSeparator, wt_fd
from ._wtst_nst import WTSTNSTSeparator, wtst_nst

__all__ = [
    "EMDFDSeparator",
    "IEMFDSeparator",
    "Separation",
    "WPSTNSTSeparator",
    "WTFDSeparator",
    "WTSTNSTSeparator",
    "emd_fd",
    "iem_fd",
    "wpst_nst",
    "wt_fd",
    "wtst_nst",
]
