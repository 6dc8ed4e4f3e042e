"""All that exists only for what earlier releases stored.

Importing this package installs it. No other module knows of an earlier release.
"""

from . import _pickles

__all__ = ["_pickles"]
