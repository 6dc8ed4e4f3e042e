"""Where in the breath the crackles fall."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core._input import is_item
from .._labels import as_column
from ..detection import BaseDetector
from ..features import crackle_table
from ._common import (
    EXPIRATION,
    INSPIRATION,
    PALETTE,
    counted,
    legend_above,
    make_axes,
    plain,
    steps_up_to,
)

if TYPE_CHECKING:
    import pandas as pd

_PHASES = ("inspiration", "expiration")
# Inspiration runs from 0 to 1 and expiration from 1 to 2, each in sixths.
_EDGES = np.linspace(0, 2, 13)
_LINES = ["-", "--", ":", "-."]


class TimingDisplay:
    """The share of crackles in each sixth of inspiration and of expiration.

    The crackles of a group are pooled, so a recording with many crackles has more
    weight. A crackle is left out unless it lies in a breath whose phases are known, and
    the legend says how many were used.

    Parameters
    ----------
    table : DataFrame
        From ``crackle_table``, or any table with its ``phase`` and ``position``.
    by : str, default=None
        A column by which to group the crackles, such as ``"kind"``. Each group gets its
        own line.

    Attributes
    ----------
    shares_ : DataFrame
        The shares as drawn, from 0 to 1: a row for each sixth, a column for each line.
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.
    """

    def __init__(self, table: pd.DataFrame, *, by: str | None = None) -> None:
        self.table = table
        self.by = by

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, y: ArrayLike | None = None, *, ax: Any = None
    ) -> Self:
        """Find the crackles and breaths that are not marked, and draw their timing.

        Parameters
        ----------
        estimator : detector, Pipeline or fitted search
            A crackle detector, or a model with one, such as ``make_ipf_pipeline()``.
        X : Recording or path, or a sequence of them
            One recording, or several.
        y : array-like of shape (n_recordings,), default=None
            The group of each recording. None pools them all.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        TimingDisplay
            The drawn display.
        """
        import pandas as pd

        steps, X = steps_up_to(BaseDetector, estimator, [X] if is_item(X) else X)
        if y is None:
            return cls(crackle_table(X, steps)).plot(ax)
        # As categories, groups without a crackle stay in the legend.
        groups = pd.Categorical(as_column("y", y, len(X)))
        table = crackle_table(X, steps)
        table["group"] = groups[table["recording"]]
        return cls(table, by="group").plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on an Axes, or on a new figure, and return this display."""
        import pandas as pd

        groups = (
            [("all", self.table)]
            if self.by is None
            else self.table.groupby(self.by, observed=False, dropna=False)
        )
        self.figure_, self.ax_ = make_axes(ax, 1, (7, 4))
        shares = {}
        for k, (group, rows) in enumerate(groups):
            counts = _counts(rows)
            shares[group] = counts / max(counts.sum(), 1)
            name = "" if self.by is None else f"{plain(group)}: "
            placed = "" if counts.sum() == len(rows) else f"{counts.sum():,} of "
            self.ax_.stairs(
                100 * shares[group],
                _EDGES,
                color=PALETTE[k % len(PALETTE)],
                linestyle=_LINES[k % len(_LINES)],
                linewidth=2,
                label=f"{name}{placed}{counted(len(rows), 'crackle')}",
            )
        sixths = pd.MultiIndex.from_product(
            [_PHASES, range(1, 7)], names=["phase", "sixth"]
        )
        self.shares_ = pd.DataFrame(shares, index=sixths)
        for start, color in enumerate([INSPIRATION, EXPIRATION]):
            self.ax_.axvspan(start, start + 1, facecolor=(color, 0.12), zorder=0)
        self.ax_.set_xticks(
            _EDGES[1::2],
            [t for phase in _PHASES for t in ("early", f"middle\n{phase}", "late")],
        )
        self.ax_.tick_params("x", length=0)
        self.ax_.set(xlim=(0, 2), ylim=(0, None), ylabel="Share of the crackles (%)")
        self.ax_.set_xlabel("Part of the breath")
        legend_above(self.ax_, 2)
        return self


def _counts(rows: pd.DataFrame) -> np.ndarray:
    position = rows["position"].to_numpy(np.float64, na_value=np.nan)
    return np.concatenate(
        [
            np.histogram(position[rows["phase"].isin([phase])], 6, (0, 1))[0]
            for phase in _PHASES
        ]
    )
