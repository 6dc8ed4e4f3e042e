"""Features of a recording, as named columns."""

from ._crackles import crackle_table
from ._extractor import FeatureExtractor

__all__ = ["FeatureExtractor", "crackle_table"]
