"""The pictures of the report, as ``<img>`` tags that hold their own data."""

import base64
import io
from typing import Any

import numpy as np
from sklearn.metrics import roc_curve

from .._typing import FloatArray
from ..evaluation import NestedResult
from ..plotting import GroupDisplay, SearchDisplay
from ..plotting._common import COARSE, FINE, SOUND

_N_RESAMPLES = 1000


def roc_image(result: NestedResult) -> str:
    """Draw the out-of-fold ROC curve, with a pointwise bootstrap band."""
    sick = (result.predictions["label"] == result.pos_label).to_numpy()
    score = result.predictions["score"].to_numpy()
    ax = _axes(4.6, 4.6)
    band = _roc_band(score[sick], score[~sick], result.confidence)
    ax.fill_between(
        *band,
        step="post",
        color=COARSE,
        alpha=0.15,
        linewidth=0,
        label=f"{result.confidence:.0%} bootstrap band",
    )
    low, high = result.auc_interval
    ax.plot(
        *roc_curve(sick, score)[:2],
        color=COARSE,
        label=f"AUC {result.auc:.2f} ({low:.2f} to {high:.2f})",
    )
    ax.plot(
        1 - result.specificity,
        result.sensitivity,
        "o",
        color=FINE,
        label="learned cut-offs",
    )
    ax.plot([0, 1], [0, 1], ":", color=SOUND, linewidth=1)
    ax.set(xlabel="1 − specificity", ylabel="Sensitivity", aspect="equal")
    ax.legend(loc="lower right")
    return _tag(ax, "ROC curve")


def group_image(values: FloatArray, labels: np.ndarray, threshold: float) -> str:
    """Draw the patients by group."""
    display = GroupDisplay(values, labels, threshold=threshold).plot(_axes(4.6, 4))
    return _tag(display.ax_, "Crackles per breath by group")


def search_image(result: NestedResult) -> str:
    """Draw the grid."""
    display = SearchDisplay.from_estimator(result, ax=_axes(4.6, 2.2))
    return _tag(display.ax_, "Mean AUC of each candidate")


def _roc_band(
    sick: FloatArray, well: FloatArray, confidence: float
) -> list[FloatArray]:
    """Return false positive rates, and the low and high sensitivity at each."""
    rng = np.random.default_rng(0)
    curves = []
    for _ in range(_N_RESAMPLES):
        cuts = np.append(np.sort(rng.choice(well, well.size))[::-1], -np.inf)
        drawn = np.sort(rng.choice(sick, sick.size))
        curves.append(1 - np.searchsorted(drawn, cuts, side="right") / sick.size)
    limits = np.quantile(curves, [(1 - confidence) / 2, (1 + confidence) / 2], axis=0)
    return [np.linspace(0, 1, well.size + 1), *limits]


def _axes(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained").subplots()


def _tag(ax: Any, description: str) -> str:
    image = io.BytesIO()
    ax.figure.savefig(image, format="png", dpi=150)
    data = base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'
