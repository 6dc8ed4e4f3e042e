"""Pictures, as scikit-learn Display classes. Matplotlib is imported on first use."""

from ._crackle import CrackleDisplay
from ._detection import DetectionDisplay
from ._groups import GroupDisplay
from ._search import SearchDisplay
from ._separation import SeparationDisplay

__all__ = [
    "CrackleDisplay",
    "DetectionDisplay",
    "GroupDisplay",
    "SearchDisplay",
    "SeparationDisplay",
]
