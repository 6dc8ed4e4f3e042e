"""The features of Mendes et al.: a local measure, pooled over the recording."""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._typing import FloatArray
from ..dsp import sliding_entropy, sliding_higuchi, teager_energy
from ..separation import wpst_nst
from ._analysis import MENDES_RATE, Analysis
from ._garch import garch_residuals


def _quartiles(values: FloatArray, quartile: float, analysis: Analysis) -> FloatArray:
    """Take a quartile of each window; they overlap by half, and the last is flush."""
    window = min(max(round(analysis.window_length * MENDES_RATE), 1), values.size)
    last = values.size - window
    starts = np.append(np.arange(0, last, max(window // 2, 1)), last)
    return np.quantile(sliding_window_view(values, window)[starts], quartile, axis=1)


def _highest(values: FloatArray, analysis: Analysis) -> float:
    return float(_quartiles(values, 0.75, analysis).max()) if values.size else 0.0


def _centred(values: FloatArray, window: int) -> FloatArray:
    """Give every sample a value, repeating those of the outermost full windows."""
    return np.pad(values, ((window - 1) // 2, window // 2), mode="edge")


def _teager(sound: FloatArray, analysis: Analysis) -> float:
    if sound.size < 3:
        return 0.0
    return analysis.gain**2 * _highest(_centred(teager_energy(sound), 3), analysis)


def _entropy(analysis: Analysis) -> float:
    sound = analysis.sound
    window = min(max(round(analysis.entropy_window * MENDES_RATE), 1), sound.size)
    entropy = sliding_entropy(sound, window, n_levels=analysis.n_levels)
    return _highest(_centred(entropy, window), analysis)


def _higuchi(sound: FloatArray, analysis: Analysis) -> float:
    window = min(round(analysis.fd_window * MENDES_RATE), sound.size)
    if window < 2 * analysis.k_max:
        return 1.0
    dimension = sliding_higuchi(sound, window, k_max=analysis.k_max)
    return float(_quartiles(_centred(dimension, window), 0.25, analysis).min())


MENDES_FEATURES: dict[str, Callable[[Analysis], float]] = {
    "teager": lambda a: _teager(a.sound, a),
    "entropy": _entropy,
    "amplitude": lambda a: a.gain * _highest(np.abs(a.sound), a),
    "higuchi_fd": lambda a: _higuchi(a.sound, a),
    "higuchi_fd_nst": lambda a: _higuchi(wpst_nst(a.sound, MENDES_RATE).crackles, a),
    "higuchi_fd_emd": lambda a: _higuchi(a.emd_part, a),
    "teager_emd": lambda a: _teager(a.emd_part, a),
    "higuchi_fd_garch": lambda a: _higuchi(garch_residuals(a.sound), a),
}
