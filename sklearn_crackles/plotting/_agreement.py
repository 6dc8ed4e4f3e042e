"""The Bland-Altman plot."""

from __future__ import annotations

from typing import Any, Self

from numpy.typing import ArrayLike

from ..detection._measures import ANY_MEASURE
from ..metrics import BlandAltman, bland_altman
from ._common import (
    COARSE,
    FINE,
    SOUND,
    make_axes,
    plain,
    title_of,
    with_unit,
    words_of,
)


class AgreementDisplay:
    """A Bland-Altman plot: how two measurements of the same patients differ.

    Each patient is a dot. The lines are the mean difference and the limits of
    agreement, and the bands around them are their confidence intervals.

    Parameters
    ----------
    agreement : BlandAltman
        From ``metrics.bland_altman``.
    name : str, default=None
        What the measure is called, as the title. The name of a measure's column, such
        as ``"inspiratory_crackle_rate"``, also puts its unit on the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.
    """

    def __init__(self, agreement: BlandAltman, *, name: str | None = None) -> None:
        self.agreement = agreement
        self.name = name

    @classmethod
    def from_measurements(
        cls,
        first: ArrayLike,
        second: ArrayLike,
        *,
        name: str | None = None,
        ax: Any = None,
    ) -> Self:
        """Compare two measurements of each patient, and draw them with 95% intervals.

        Parameters
        ----------
        first, second : array-like of shape (n_patients,)
            The measure at two visits, or by two devices.
        name : str, default=None
            What the measure is called, as the title.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        AgreementDisplay
            The drawn display.
        """
        return cls(bland_altman(first, second), name=name).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on an Axes, or on a new figure, and return this display."""
        self.figure_, self.ax_ = make_axes(ax, 1, (6.5, 4))
        result = self.agreement
        self.ax_.plot(result.mean, result.difference, "o", color=COARSE, alpha=0.7)
        for label, value, interval, color in [
            ("upper limit", result.upper_limit, result.upper_limit_interval, FINE),
            ("mean", result.bias, result.bias_interval, SOUND),
            ("lower limit", result.lower_limit, result.lower_limit_interval, FINE),
        ]:
            self.ax_.axhspan(*interval, facecolor=(color, 0.12), zorder=0)
            self.ax_.axhline(value, color=color, ls="-" if label == "mean" else "--")
            self.ax_.text(
                1.01,
                value,
                f"{label}\n{value:.3g}",
                color=color,
                va="center",
                transform=self.ax_.get_yaxis_transform(),
            )
        self.ax_.axhline(0, color=SOUND, linewidth=0.5, linestyle=":")
        name = self.name or ""
        unit = words_of(name)[1]
        self.ax_.set(
            title=plain(title_of(name) if name in ANY_MEASURE else name),
            xlabel=with_unit(f"Mean of each of {result.mean.size} pairs", unit),
            ylabel=with_unit("Second minus first measurement", unit),
        )
        return self
