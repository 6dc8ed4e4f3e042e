"""Simulators with their truth, and loaders of real data."""

from ._cohort import make_ipf_cohort
from ._crackles import CRACKLE_CASES, make_crackle, make_crackle_signals
from ._nocbc import load_nocbc_cohort
from ._public import load_icbhi, load_kauh, load_sprsound

__all__ = [
    "CRACKLE_CASES",
    "load_icbhi",
    "load_kauh",
    "load_nocbc_cohort",
    "load_sprsound",
    "make_crackle",
    "make_crackle_signals",
    "make_ipf_cohort",
]
