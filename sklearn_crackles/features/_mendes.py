"""The features of Mendes et al.: a local measure, pooled over the recording."""

from collections.abc import Callable
from itertools import product
from types import ModuleType

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import median_filter

from .._typing import FloatArray
from .._validation import import_extra
from ..dsp import sliding_entropy, sliding_higuchi, teager_energy
from ..separation import wpst_nst
from ._analysis import MENDES_RATE, Analysis

# Mendes et al. name neither their eight candidates nor the filter's length.
_ORDERS = list(product((1, 2), (0, 1, 2, 3)))
_MEDIAN_WINDOW = 3
_FEWEST_SAMPLES = 50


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


def import_arch() -> ModuleType:
    """Import ``arch``, or say how to install it."""
    return import_extra("arch", extra="garch", needed_by="higuchi_fd_garch")


def garch_residuals(x: FloatArray) -> FloatArray:
    """Median-filter, fit GARCH(p, q) with the order of lowest AIC, and standardise.

    Flat or very short sound has no model; its residuals are zero.
    """
    smoothed = median_filter(x, _MEDIAN_WINDOW, mode="nearest")
    if x.size < _FEWEST_SAMPLES or np.ptp(smoothed) == 0:
        return np.zeros(x.size)
    smoothed /= smoothed.std()  # The optimiser expects a variance near 1.
    models = (
        import_arch().arch_model(smoothed, mean="Zero", p=p, q=q, rescale=False)
        for p, q in _ORDERS
    )
    with np.errstate(all="ignore"):
        fits = [model.fit(disp="off", show_warning=False) for model in models]
    best = fits[np.nanargmin([fit.aic for fit in fits])]
    return np.asarray(best.std_resid)
