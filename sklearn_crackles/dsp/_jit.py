"""Numba kernels that cost nothing until they are first called."""

import atexit
import functools
import shutil
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract"}


def kernel(function: Function) -> Function:
    """Compile a function with numba on first use, and keep the code on disk.

    Kernels release the GIL and may call each other. Division by zero follows NumPy.
    """
    return cast(Function, _Kernel(function))


@functools.cache
def ensure_cache_folder() -> None:
    """Give numba a temporary folder if it has nowhere else to write.

    In a read-only install with no home it refuses to define a cached function.
    librosa defines some when it is imported, so call this before importing it.
    """
    import numba

    try:
        numba.njit(cache=True)(kernel)
    except RuntimeError:
        folder = tempfile.mkdtemp(prefix="sklearn_crackles-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
        numba.config.CACHE_DIR = folder  # type: ignore[attr-defined]


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func = function
        self.__doc__ = function.__doc__

    @functools.cached_property
    def _compiled(self) -> Any:
        import numba

        ensure_cache_folder()
        return numba.njit(
            cache=True, nogil=True, error_model="numpy", fastmath=_FAST_MATH
        )(self.py_func)

    @property
    def _numba_type_(self) -> Any:
        # How numba types this object when another kernel calls it.
        return self._compiled._numba_type_

    def __call__(self, *args: Any) -> Any:
        return self._compiled(*args)
