"""Finding breath cycles."""

from ._adaptive import adaptive_cycles
from ._detector import BreathCycleDetector
from ._published import published_cycles

__all__ = ["BreathCycleDetector", "adaptive_cycles", "published_cycles"]
