"""Column names of the plain arrays that this package's steps return.

A Pipeline hands a step's array to the next step without its names, unless
``set_output`` asks for DataFrames. The names are therefore noted beside the array
for as long as it lives. A copy or a slice is another array, and has none.
"""

import weakref
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

Table = TypeVar("Table")

_names: dict[int, list[str]] = {}


def name_columns(table: Table, names: Iterable[str] | None) -> Table:
    """Note the names of an array's columns, if there are any, and return the array."""
    if names is not None and isinstance(table, np.ndarray):
        _names[id(table)] = list(names)
        weakref.finalize(table, _names.pop, id(table), None)
    return table


def column_names(table: Any) -> list[str] | None:
    """Return the names of a DataFrame's columns, or those noted for an array."""
    if hasattr(table, "columns"):
        return [str(name) for name in table.columns]
    return _names.get(id(table))
