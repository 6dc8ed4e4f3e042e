"""The mathematics, as plain functions on arrays."""

from ._filters import energy_envelope
from ._katz import sliding_katz
from ._peeling import peel_peaks
from ._runs import deflections

__all__ = ["deflections", "energy_envelope", "peel_peaks", "sliding_katz"]
