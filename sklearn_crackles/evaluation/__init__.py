"""Nested cross-validation by patient, external validation and paired comparison."""

from ._compare import Comparison, compare_results
from ._external import external_validate
from ._nested import nested_cross_validate
from ._result import NestedResult, ValidationResult

__all__ = [
    "Comparison",
    "NestedResult",
    "ValidationResult",
    "compare_results",
    "external_validate",
    "nested_cross_validate",
]
