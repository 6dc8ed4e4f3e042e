"""Features of a recording, as named columns."""

from ._extractor import FeatureExtractor

__all__ = ["FeatureExtractor"]
