"""Nested cross-validation by patient."""

from ._nested import nested_cross_validate
from ._result import NestedResult

__all__ = ["NestedResult", "nested_cross_validate"]
