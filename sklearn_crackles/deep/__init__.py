"""Spectrogram images and VGG16 (Hassan et al.).

The two networks need the extra ``deep``; torch is imported when they first run.
"""

from ._classifier import VGG16Classifier
from ._features import VGG16Features
from ._spectrogram import SpectrogramImage

__all__ = ["SpectrogramImage", "VGG16Classifier", "VGG16Features"]
