"""Limits on the size of input, checked before it is read into memory.

They are environment variables, so that worker processes inherit them.
"""

import math
import os

from ._typing import PathLike

#: A sound of more samples than this is long: 190 s at 44.1 kHz. It is read into a
#: temporary file, and the methods that work at 4 kHz take it at that rate.
LONG_SOUND = 2**23

_DEFAULTS = {
    "SKLEARN_CRACKLES_MAX_DURATION": 4 * 3600,
    "SKLEARN_CRACKLES_MAX_SAMPLES": 1e9,
    "SKLEARN_CRACKLES_MAX_TABLE_MB": 100,
}


def check_sound_size(path: PathLike, duration: float, n_samples: int) -> None:
    """Refuse a sound file that is too long, in seconds or in samples."""
    _check(path, duration, "s", "SKLEARN_CRACKLES_MAX_DURATION")
    _check(path, n_samples, "samples", "SKLEARN_CRACKLES_MAX_SAMPLES")


def check_table_size(path: PathLike, n_bytes: int) -> None:
    """Refuse a table or label file that is too large."""
    _check(path, n_bytes / 1e6, "MB", "SKLEARN_CRACKLES_MAX_TABLE_MB")


def _check(path: PathLike, size: float, unit: str, variable: str) -> None:
    setting = os.environ.get(variable) or _DEFAULTS[variable]
    try:
        limit = float(setting)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise ValueError(f"{variable} must be a positive number; got {setting!r}.")
    if size > limit:
        raise ValueError(
            f"{path}: {size:g} {unit} is over the limit of {limit:g} {unit}. Set the "
            f"environment variable {variable} to raise it."
        )
