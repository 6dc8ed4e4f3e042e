"""Reading sound files."""

import os
from pathlib import Path

from numpy.typing import ArrayLike

from .._typing import PathLike
from ..recording import Recording


def read_recording(path: PathLike, *, cycles: ArrayLike | None = None) -> Recording:
    """Read a mono sound file.

    Parameters
    ----------
    path : str or path-like
        Any file that libsndfile reads.
    cycles : array-like of shape (n_cycles, 2), default=None
        Marked breaths, in seconds.

    Returns
    -------
    Recording
        The sound with full scale at 1, named after ``path``.
    """
    import soundfile

    name = os.fspath(path)
    with Path(path).open("rb") as file:
        try:
            samples, sample_rate = soundfile.read(file.fileno(), closefd=False)
        except soundfile.LibsndfileError as error:
            raise ValueError(f"{name}: {error.error_string}") from error
    samples.flags.writeable = False
    return Recording(samples, sample_rate, cycles=cycles, name=name)
