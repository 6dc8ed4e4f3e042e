"""A measure, such as crackles per breath, by group."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import make_pipeline

from .._core._chains import run_to_last_step, steps_of
from .._labels import as_column
from ..classification import NOCBCThresholdClassifier, _find_column
from ._common import COARSE, FINE, SOUND, legend_above, make_axes, plain, title_of


class GroupDisplay:
    """A dot for each patient, by group, with the quartiles and the cut-off.

    Parameters
    ----------
    values : array-like of shape (n_patients,)
        The measure. NaN is left out, and the group's size says so.
    labels : array-like of shape (n_patients,)
        The group of each.
    threshold : float, default=None
        The cut-off to draw.
    name : str, default="Crackles per breath"
        What the measure is called.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.
    """

    def __init__(
        self,
        values: ArrayLike,
        labels: ArrayLike,
        *,
        threshold: float | None = None,
        name: str = "Crackles per breath",
    ) -> None:
        self.values = values
        self.labels = labels
        self.threshold = threshold
        self.name = name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        y: ArrayLike,
        *,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Draw the column that a threshold classifier reads, and its cut-off.

        Parameters
        ----------
        estimator : NOCBCThresholdClassifier, Pipeline or fitted search
            The classifier, or a model that ends in one, such as
            ``make_ipf_pipeline()``. An unfitted classifier has no cut-off to draw.
        X : sequence or array-like
            Its input.
        y : array-like of shape (n_rows,)
            The group of each row.
        name : str, default=None
            What the measure is called. None takes the name of the column.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        GroupDisplay
            The drawn display.
        """
        estimator = getattr(estimator, "best_estimator_", estimator)
        classifier, table = run_to_last_step(estimator, X, "predict")
        if not isinstance(classifier, NOCBCThresholdClassifier):
            raise TypeError(
                f"The last step must be a NOCBCThresholdClassifier; got {classifier!r}."
            )
        table, names = np.asarray(table, np.float64), _column_names(estimator, table)
        if (threshold := getattr(classifier, "threshold_", None)) is None:
            column = _find_column(classifier.column, names, len(names))
        else:
            column = classifier._column_index
        name = title_of(str(names[column])) if name is None else name
        return cls(table[:, column], y, threshold=threshold, name=name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on an Axes, or on a new figure, and return this display."""
        values = np.ravel(np.asarray(self.values, dtype=np.float64))
        labels = as_column("labels", self.labels, values.size)
        self.figure_, self.ax_ = make_axes(ax, 1, (5, 4))
        ticks = []
        for position, group in enumerate(np.unique(labels)):
            everyone = values[labels == group]
            own = np.sort(everyone[~np.isnan(everyone)])
            self.ax_.boxplot(
                own,
                positions=[position],
                widths=0.55,
                showfliers=False,
                medianprops={"color": SOUND},
            )
            # The golden ratio spreads neighbouring values apart, with no randomness.
            spread = 0.4 * ((0.5 + np.arange(own.size) * 0.618) % 1 - 0.5)
            self.ax_.plot(
                position + spread, own, "o", color=COARSE, alpha=0.7, markersize=5
            )
            of = "" if own.size == everyone.size else f" of {everyone.size}"
            ticks.append(f"{plain(group)}\n(n = {own.size}{of})")
        self.ax_.set_xticks(range(len(ticks)), ticks)
        self.ax_.set_ylabel(plain(self.name))
        if self.threshold is not None:
            label = f"cut-off {self.threshold:.4g}"
            self.ax_.axhline(self.threshold, color=FINE, linestyle="--", label=label)
            legend_above(self.ax_, 1)
        return self


def _column_names(estimator: Any, table: Any) -> list[Any]:
    """Name the columns of the table that reaches the last step."""
    if hasattr(table, "columns"):
        return list(table.columns)
    steps, width = steps_of(estimator)[:-1], np.shape(table)[1]
    if steps:
        with suppress(AttributeError, ValueError):  # Not every step names its columns.
            return list(make_pipeline(*steps).get_feature_names_out())
    elif width == 1:
        return ["crackles_per_breath"]  # What the classifier is made for.
    return [f"column {k}" for k in range(width)]
