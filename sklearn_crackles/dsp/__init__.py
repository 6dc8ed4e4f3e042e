"""The mathematics, as plain functions on arrays."""

from ._entropy import sliding_entropy
from ._higuchi import sliding_higuchi
from ._hilbert import energy_envelope
from ._peeling import peel_peaks, sliding_katz
from ._teager import teager_energy

__all__ = [
    "energy_envelope",
    "peel_peaks",
    "sliding_entropy",
    "sliding_higuchi",
    "sliding_katz",
    "teager_energy",
]
