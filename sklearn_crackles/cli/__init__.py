"""The command line: ``sklearn-crackles`` and ``python -m sklearn_crackles``."""

from ._main import main

__all__ = ["main"]
