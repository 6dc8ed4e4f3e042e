"""Finding breath cycles."""

from ._detector import BreathCycleDetector
from ._published import published_cycles

__all__ = ["BreathCycleDetector", "published_cycles"]
