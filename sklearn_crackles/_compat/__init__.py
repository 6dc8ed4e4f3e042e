"""All that exists only for what earlier releases stored.

Importing this package installs it. No other module knows of an earlier release.
"""

from . import _exports, _pickles

__all__ = ["_exports", "_pickles"]
