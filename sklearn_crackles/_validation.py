"""Checks of parameter values, with messages that name the parameter."""

import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any, Literal

import numpy as np


def check_number(
    name: str,
    value: Any,
    low: float = 0,
    high: float = math.inf,
    *,
    closed: Literal["neither", "left", "right", "both"] = "neither",
    integer: bool = False,
    optional: bool = False,
) -> None:
    """Require a finite number in an interval; by default, a positive one.

    ``sklearn.utils.check_scalar`` would let NaN and ``True`` through.
    """
    if optional and value is None:
        return
    has_low, has_high = closed in ("left", "both"), closed in ("right", "both")
    number: Any = value
    if (
        isinstance(value, Integral if integer else Real)
        and not isinstance(value, bool)
        and math.isfinite(number)
        and (number > low or (has_low and number == low))
        and (number < high or (has_high and number == high))
    ):
        return
    interval = f"{'[' if has_low else '('}{low:g}, {high:g}{']' if has_high else ')'}"
    kind = "an integer" if integer else "a number"
    raise ValueError(
        f"{name} must be {kind} in {interval}{' or None' if optional else ''}; "
        f"got {value!r}."
    )


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of a few named choices."""
    if not (isinstance(value, str | None) and value in options):
        choices = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {choices}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be a bool; got {value!r}.")


def check_wavelet(wavelet: Any) -> None:
    """Require the name of a discrete wavelet."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ValueError(
            f"wavelet must name a discrete wavelet, such as 'db4'; got {wavelet!r}."
        )


def check_n_jobs(n_jobs: Any) -> None:
    """Require a number of jobs that joblib takes."""
    if not isinstance(n_jobs, Integral | None) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}.")


def import_extra(module: str, *, extra: str, needed_by: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{needed_by} needs {module}. Install it from the sklearn_crackles "
            f'folder with: pip install ".[{extra}]"'
        ) from error
