"""A heat map of a search."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..evaluation import NestedResult
from ._common import make_axes, plain


class SearchDisplay:
    """The mean score of a search over one or two of its parameters.

    Where other parameters vary too, a cell holds the best score over them.

    Parameters
    ----------
    params : sequence of dict
        The candidates.
    scores : array-like of shape (n_candidates,)
        Their mean scores.
    x, y : str, default=None
        The parameter along each axis, by its full name or the end of it. None takes
        the next that varies.

    Attributes
    ----------
    table_ : DataFrame
        The scores as drawn.
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.
    """

    def __init__(
        self,
        params: Sequence[Mapping[str, Any]],
        scores: ArrayLike,
        *,
        x: str | None = None,
        y: str | None = None,
    ) -> None:
        self.params = params
        self.scores = scores
        self.x = x
        self.y = y

    @classmethod
    def from_estimator(
        cls, search: Any, *, x: str | None = None, y: str | None = None, ax: Any = None
    ) -> Self:
        """Draw a finished search.

        Parameters
        ----------
        search : fitted GridSearchCV or NestedResult
            With several metrics, the one named by ``refit`` is shown.
        x, y : str, default=None
            The parameter along each axis.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        SearchDisplay
            The drawn display.
        """
        results = (
            search.grid if isinstance(search, NestedResult) else search.cv_results_
        )
        column = "mean_test_score"
        if column not in results:
            column = f"mean_test_{search.refit}"
        if column not in results:
            raise ValueError("The search has several metrics; name one with refit.")
        return cls(list(results["params"]), results[column], x=x, y=y).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on an Axes, or on a new figure, and return this display."""
        import pandas as pd

        x, y = self._axes()
        cells = [pd.Series(self._values(name)) for name in (y, x)]
        self.table_ = (
            pd.Series(np.asarray(self.scores))
            .groupby(cells, observed=True)
            .max()
            .unstack()
        )
        n_rows, n_columns = self.table_.shape
        self.figure_, self.ax_ = make_axes(
            ax, 1, (2.5 + 0.8 * n_columns, 1.6 + 0.6 * n_rows)
        )
        image = self.ax_.imshow(self.table_, aspect="auto", origin="lower")
        self.figure_.colorbar(image, ax=self.ax_, label="Mean score")
        for (row, column), score in np.ndenumerate(self.table_):
            if not np.isnan(score):
                color = "white" if image.norm(score) < 0.6 else "black"
                self.ax_.text(
                    column, row, f"{score:.3f}", ha="center", va="center", color=color
                )
        self.ax_.set_xticks(range(n_columns), map(plain, self.table_.columns))
        self.ax_.set_yticks(range(n_rows), map(plain, self.table_.index))
        self.ax_.set(xlabel=_with_step(x), ylabel=_with_step(y))
        return self

    def _values(self, name: str) -> Any:
        """Return a parameter's text in each candidate; numbers sort by value."""
        import pandas as pd

        values = [candidate.get(name, "") for candidate in self.params]
        ordered = sorted(values, key=lambda v: v if isinstance(v, Real) else np.inf)
        return pd.Categorical(
            list(map(str, values)), list(dict.fromkeys(map(str, ordered)))
        )

    def _axes(self) -> list[str]:
        """Return the full names for x and y; "" where no parameter is left."""
        names = list(dict.fromkeys(name for one in self.params for name in one))
        chosen = []
        for wanted in (self.x, self.y):
            matches = [n for n in names if f"__{n}".endswith(f"__{wanted}")]
            if wanted is not None and len(matches) != 1:
                raise ValueError(f"{wanted!r} must name exactly one of {names}.")
            chosen.append(matches[0] if wanted else None)
        spare = (
            n for n in names if n not in chosen and len(self._values(n).categories) > 1
        )
        return [name or next(spare, "") for name in chosen]


def _with_step(name: str) -> str:
    """Shorten a parameter's path, but keep "sensitivity" from reading as a result."""
    return "__".join(name.split("__")[-2:])
