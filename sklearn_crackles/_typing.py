"""Type aliases shared by the package."""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.intp]
BoolArray: TypeAlias = NDArray[np.bool_]
PathLike: TypeAlias = str | os.PathLike[str]
#: Whatever ``check_recordings`` takes: recordings, paths, 1-D arrays or a table.
Signals: TypeAlias = Any
#: A folder, a ``joblib.Memory`` or None.
Memory: TypeAlias = Any
