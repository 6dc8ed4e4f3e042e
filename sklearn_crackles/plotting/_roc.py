"""The ROC curves of evaluated models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, Self

from ..evaluation._result import Result
from ._common import PALETTE, SOUND, make_axes, plain, unit_square

Results = Result | Mapping[str, Result] | Sequence[Result]

_DOT = "Decisions at the model's own cut-off"


class RocDisplay:
    """The ROC curve and its confidence band, for one result or several.

    The area under each curve is the result's ``auc``, which the legend gives with its
    interval. A dot marks the sensitivity and specificity of the model's own decisions.
    It can lie off the curve, since each fold learns its own cut-off.

    Parameters
    ----------
    results : NestedResult, ValidationResult, or a dict or list of them
        From ``nested_cross_validate`` or ``external_validate``. The keys of a dict name
        the curves.
    band : bool, default=True
        Whether to shade each curve's confidence band. Its confidence level applies to
        each point of the curve, and not to the whole curve at once.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The curve of each result.
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier, nested_cross_validate
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> from sklearn_crackles.plotting import RocDisplay
    >>> cohort, model = load_nocbc_cohort(), NOCBCThresholdClassifier()
    >>> result = nested_cross_validate(model, cohort.data, cohort.target, n_repeats=5)
    >>> display = RocDisplay.from_results({"Crackles": result})
    >>> display.lines_[0].get_label()[:18]
    'Crackles: AUC 0.85'
    """

    def __init__(self, results: Results, *, band: bool = True) -> None:
        self.results = results
        self.band = band

    @classmethod
    def from_results(
        cls, results: Results, *, band: bool = True, ax: Any = None
    ) -> Self:
        """Draw one result or several.

        Parameters
        ----------
        results : NestedResult, ValidationResult, or a dict or list of them
            The keys of a dict name the curves.
        band : bool, default=True
            Whether to shade each curve's band.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        RocDisplay
            The drawn display.
        """
        return cls(results, band=band).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on an Axes, or on a new figure, and return this display."""
        from matplotlib.lines import Line2D

        results = self._named()
        self.figure_, self.ax_ = make_axes(ax, 1, (4.8, 4.8))
        self.lines_ = []
        for (name, result), color in zip(results.items(), cycle(PALETTE)):
            rate, sensitivity, low, high = result.roc_curve.to_numpy().T
            auc = "AUC {:.2f} ({:.2f} to {:.2f})".format(
                result.auc, *result.auc_interval
            )
            label = auc if name == "" else f"{plain(name)}: {auc}"
            self.lines_ += self.ax_.plot(rate, sensitivity, color=color, label=label)
            self.ax_.plot(1 - result.specificity, result.sensitivity, "o", color=color)
            if self.band:
                alpha = 0.15 / len(results) ** 0.5
                self.ax_.fill_between(rate, low, high, facecolor=(color, alpha))
        unit_square(
            self.ax_,
            "1 − specificity (share of controls called ill)",
            "Sensitivity (share of cases found)",
        )
        curves, _ = self.ax_.get_legend_handles_labels()
        color = SOUND if len(curves) > 1 else PALETTE[0]
        dot = Line2D([], [], color=color, marker="o", linestyle="none", label=_DOT)
        self.ax_.legend(handles=[*curves, dot], loc="lower right", fontsize="small")
        return self

    def _named(self) -> Mapping[str, Result]:
        results: Any = self.results
        if isinstance(results, list | tuple):
            results = {f"Model {k}": one for k, one in enumerate(results, start=1)}
        elif not isinstance(results, Mapping):
            results = {"": results}
        if not results or not all(isinstance(r, Result) for r in results.values()):
            raise TypeError(
                "results must be one or more results of nested_cross_validate or "
                f"external_validate; got {self.results!r}."
            )
        return results
