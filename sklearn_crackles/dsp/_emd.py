"""Empirical mode decomposition.

This is the only module that imports ``emd``, which is GPL-2.0-or-later. The loop
over sifts is here because that of ``emd`` raises an error at its cap.
"""

import functools
import logging
import threading
from collections.abc import Iterator
from itertools import islice
from typing import Any, Literal

import numpy as np
from scipy.signal import argrelmax

from .._typing import FloatArray

_MAX_IMFS = 30
_SD_LEVEL = 0.2
# What is left after this share of the input's range is rounding noise.
_NEGLIGIBLE = 1e-10
# IMFs are not quite orthogonal: those to come may hold more energy than their sum.
_ENERGY_MARGIN = 4
_IMPORT_LOCK = threading.Lock()


def iter_imfs(
    x: FloatArray, *, rule: Literal["sd", "rilling"] = "sd", max_sifts: int = 50
) -> Iterator[FloatArray]:
    """Yield the intrinsic mode functions one by one, fastest first.

    Flat, monotonic or very short input has none.

    Parameters
    ----------
    x : ndarray of shape (n_samples,)
        The signal.
    rule : {"sd", "rilling"}, default="sd"
        When sifting stops: at Huang's standard deviation of 0.2, or by Rilling's
        thresholds 0.05, 0.5 and 0.05.
    max_sifts : int, default=50
        Sifts after which a mode is taken as it is.

    Yields
    ------
    ndarray of shape (n_samples,)
        The next IMF.
    """
    sift = _import_sift()
    rest, floor = x, _NEGLIGIBLE * np.ptp(x)
    for _ in range(_MAX_IMFS):
        if np.ptp(rest) <= floor or not _oscillates(rest):
            return
        mode = rest
        for _ in range(max_sifts):
            upper, lower = sift.interp_envelope(mode, mode="both")
            if upper is None or lower is None:
                break
            with np.errstate(divide="ignore", invalid="ignore"):
                if rule == "rilling" and sift.stop_imf_rilling(upper, lower)[0]:
                    break
                before, mode = mode, mode - (upper + lower) / 2
                if rule == "sd" and sift.stop_imf_sd(before, mode, sd=_SD_LEVEL)[0]:
                    break
            if not _oscillates(mode):
                break
        yield mode
        rest = rest - mode


def first_imfs(x: FloatArray, n_imfs: int) -> list[FloatArray]:
    """Return up to this many IMFs, computing no more."""
    return list(islice(iter_imfs(x), n_imfs))


def crackle_imfs(
    x: FloatArray, *, p: float = 0.05, max_sifts: int = 50
) -> list[FloatArray]:
    """Return the leading IMFs that Hadjileontiadis's energy criterion selects.

    They end with the first IMF that has more than a share ``p`` of the energy while
    the next has not (equations 36 and 37 of Pal 2021). If there is no such IMF, all
    are returned. The decomposition stops once the rest is too weak to change that.
    """
    imfs, energies, rest = [], [], x.copy()
    for imf in iter_imfs(x, max_sifts=max_sifts):
        imfs.append(imf)
        energies.append(float(np.mean(imf**2)))
        rest -= imf
        least = p * sum(energies)
        most = least + p * _ENERGY_MARGIN * np.mean(rest**2)
        count = _count_selected(energies, least)
        if count and not any(least < e <= most for e in energies[:count]):
            break
    return imfs[: _count_selected(energies, p * sum(energies))]


@functools.cache
def _import_sift() -> Any:
    """Import ``emd``, whose own set-up would disable the user's loggers."""
    from unittest.mock import patch

    def configure_its_own_logger(config: object) -> None:
        console = logging.StreamHandler()
        console.name = "console"  # emd looks its handler up by this name.
        logging.getLogger("emd").addHandler(console)
        logging.getLogger("emd").propagate = False

    with _IMPORT_LOCK, patch("logging.config.dictConfig", configure_its_own_logger):
        from emd import sift
    return sift


def _count_selected(energies: list[float], level: float) -> int | None:
    for count in range(1, len(energies)):
        if energies[count - 1] > level >= energies[count]:
            return count
    return None


def _oscillates(x: FloatArray) -> bool:
    return min(argrelmax(x)[0].size, argrelmax(-x)[0].size) >= 2
