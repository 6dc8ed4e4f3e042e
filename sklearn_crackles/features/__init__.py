"""Features of a recording, as named columns."""

from ._extractor import FeatureExtractor
from ._table import crackle_table

__all__ = ["FeatureExtractor", "crackle_table"]
