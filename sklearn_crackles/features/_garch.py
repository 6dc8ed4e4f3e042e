"""Residuals of a GARCH model, through ``arch``."""

from itertools import product
from types import ModuleType

import numpy as np
from scipy.ndimage import median_filter

from .._typing import FloatArray
from .._validation import import_extra

# Mendes et al. name neither their eight candidates nor the filter's length.
_ORDERS = list(product((1, 2), (0, 1, 2, 3)))
_MEDIAN_WINDOW = 3
_FEWEST_SAMPLES = 50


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
