"""A heat map of a search."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from numbers import Real
from textwrap import fill
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..evaluation import NestedResult
from ..evaluation._search import CHANCE, chance_note, names_ending_in
from ._common import make_axes, plain

# The colours span at least this much above chance, so that weak scores never look good.
_LEAST_RANGE = 0.3
_STEPS = {"detect": "Detector", "separate": "Separator", "classify": "Classifier"}
# The parameters whose names are symbols, or do not give their unit.
_PARAMETERS = {
    "m_f": "threshold (× reference level)",
    "beta1": "stopping level of the envelopes",
    "beta2": "stopping level of the outer loop",
    "beta3": "stopping level of the peeling",
    "window_length": "window length (s)",
    "min_width": "least width (s)",
    "min_separation": "least separation (s)",
    "max_idw": "longest IDW (s)",
    "max_2cd": "longest 2CD (s)",
    "cutoff": "high-pass edge (Hz)",
    "sensitivity": "sensitivity setting (0 to 1)",
}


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
    chance : float, default=None
        The score of a guess, such as 0.5 for an AUC. The colours start there, cells
        that do not beat it are grey, and the title says so if none does.

    Attributes
    ----------
    table_ : DataFrame
        The scores as drawn.
    ax_ : matplotlib Axes
        The plot.
    figure_ : matplotlib Figure
        Its figure.
    """

    chance: float | None = None  # Earlier releases stored none.
    #: The nested result, if it does not clearly beat chance. The title then says so.
    _doubted: NestedResult | None = None
    _score_name = "score"

    def __init__(
        self,
        params: Sequence[Mapping[str, Any]],
        scores: ArrayLike,
        *,
        x: str | None = None,
        y: str | None = None,
        chance: float | None = None,
    ) -> None:
        self.params = params
        self.scores = scores
        self.x = x
        self.y = y
        self.chance = chance

    @classmethod
    def from_estimator(
        cls, search: Any, *, x: str | None = None, y: str | None = None, ax: Any = None
    ) -> Self:
        """Draw a finished search.

        Parameters
        ----------
        search : fitted GridSearchCV or NestedResult
            With several metrics, the one named by ``refit`` is shown. Chance is
            marked for an AUC or a balanced accuracy.
        x, y : str, default=None
            The parameter along each axis.
        ax : matplotlib Axes, default=None
            Where to draw; None makes a figure.

        Returns
        -------
        SearchDisplay
            The drawn display.
        """
        if isinstance(search, NestedResult):
            params, scores = search.grid["params"], search.grid["mean_test_score"]
            display = cls(list(params), scores, x=x, y=y, chance=CHANCE)
            display._doubted = search if chance_note(search) else None
            display._score_name = "AUC"
            return display.plot(ax)
        results, metric = search.cv_results_, "score"
        if "mean_test_score" not in results:
            metric = search.refit
        if (scores := results.get(f"mean_test_{metric}")) is None:
            raise ValueError("The search has several metrics; name one with refit.")
        display = cls(results["params"], scores, x=x, y=y)
        display._score_name, display.chance = _name_and_chance(search, metric)
        return display.plot(ax)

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
        bar = self.figure_.colorbar(
            image,
            label=f"Mean {self._score_name}",
            extend="neither" if self.chance is None else "min",
        )
        if self.chance is not None:
            self._show_chance(image, bar, self.chance)
        for (row, column), score in np.ndenumerate(self.table_):
            if not np.isnan(score):
                color = "white" if 0 <= image.norm(score) < 0.6 else "black"
                self.ax_.text(
                    column, row, f"{score:.3f}", ha="center", va="center", color=color
                )
        self.ax_.set_xticks(range(n_columns), map(plain, self.table_.columns))
        self.ax_.set_yticks(range(n_rows), map(plain, self.table_.index))
        self.ax_.set(xlabel=_label(x), ylabel=fill(_label(y), 24))
        return self

    def _show_chance(self, image: Any, bar: Any, chance: float) -> None:
        best = self.table_.max(axis=None)
        image.set_cmap(image.get_cmap().with_extremes(under="0.85"))
        image.set_clim(chance + 1e-9, max(chance + _LEAST_RANGE, best))
        low, high = image.get_clim()
        ticks = [tick for tick in bar.get_ticks() if low + 0.05 < tick <= high]
        labels = [f"{chance:g}\nchance", *(f"{tick:g}" for tick in ticks)]
        bar.set_ticks([low, *ticks], labels=labels)
        if (result := self._doubted) is not None:
            verdict = "May be no" if min(best, result.auc) > chance else "No"
            low, high = result.auc_interval
            self.ax_.set_title(
                f"{verdict} better than chance\n"
                f"nested AUC {result.auc:.2f} ({low:.2f} to {high:.2f})"
            )
        elif best <= chance:
            self.ax_.set_title("No better than chance")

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
            matches = names_ending_in(str(wanted), names)
            if wanted is not None and len(matches) != 1:
                raise ValueError(f"{wanted!r} must name exactly one of {names}.")
            chosen.append(matches[0] if wanted else None)
        spare = (
            n for n in names if n not in chosen and len(self._values(n).categories) > 1
        )
        return [name or next(spare, "") for name in chosen]


def _name_and_chance(search: Any, metric: str) -> tuple[str, float | None]:
    """Name the score, and give that of a guess if the scorer and classes settle it."""
    scorer = search.scorer_
    name = repr(scorer.get(metric) if isinstance(scorer, dict) else scorer)
    if re.search(r"\broc_auc_score\b", name):
        return "AUC", CHANCE
    if "(balanced_accuracy_score" in name and "adjusted=True" not in name:
        chance = 1 / len(search.classes_) if hasattr(search, "classes_") else None
        return "balanced accuracy", chance
    return metric.replace("_", " "), None


def _label(path: str) -> str:
    """Put a parameter into words, after the step that it belongs to."""
    *steps, name = path.split("__")
    owner = [_STEPS.get(step, step) for step in steps[-1:]]
    return plain(": ".join([*owner, _PARAMETERS.get(name, name)]).replace("_", " "))
