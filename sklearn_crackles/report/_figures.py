"""The figures of a report, each with the numbers that it shows."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from ..plotting import GroupDisplay, RocDisplay, SearchDisplay
from ..plotting._common import COARSE, SOUND, plain, title_of, unit_square

# Text stays text, for a journal's editor; the salt makes the same file each time.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report"}
_PRINT_DPI = 300
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")


class Figure:
    """A picture and its numbers."""

    def __init__(self, table: pd.DataFrame, width: float, height: float) -> None:
        import matplotlib.figure

        self.table = table
        with _styled():
            self.canvas = matplotlib.figure.Figure(
                (width, height), layout="constrained"
            )

    @contextmanager
    def drawing(self) -> Iterator[Any]:
        """Give Axes to draw on."""
        with _styled():
            yield self.canvas.subplots()

    @cached_property
    def svg(self) -> str:
        """The picture for the page, and for a journal's editor."""
        text = self._saved(format="svg", metadata={"Date": None}).decode()
        return _NOT_XML.sub(" ", text)

    @property
    def png(self) -> bytes:
        """The picture at print resolution."""
        return self._saved(format="png", dpi=_PRINT_DPI)

    def _saved(self, **options: Any) -> bytes:
        with _styled():
            self.canvas.savefig(content := io.BytesIO(), **options)
        self.canvas.set_layout_engine("none")  # Laying it out once is enough.
        return content.getvalue()


def roc_figure(result: Any, name: str) -> Figure:
    """Draw the ROC curve with its band, and the point of the cut-off."""
    with (figure := Figure(result.roc_curve, 4.4, 4.4)).drawing() as ax:
        RocDisplay(result).plot(ax)
        ax.set_title(plain(_short(name, 44)), fontsize="medium")
    return figure


def calibration_figure(table: pd.DataFrame) -> Figure:
    """Draw the observed share of cases against the predicted probability."""
    with (figure := Figure(table, 4.4, 4.4)).drawing() as ax:
        ax.vlines(table["predicted"], table["low"], table["high"], COARSE, alpha=0.5)
        ax.plot(table["predicted"], table["observed"], "o", color=COARSE)
        unit_square(
            ax, "Predicted probability of the disease", "Observed share of cases"
        )
    return figure


def auc_figure(table: pd.DataFrame) -> Figure:
    """Draw an AUC with its interval for each row that has one."""
    known = table.dropna(subset="auc")
    names = known["name"] if "name" in known else known.iloc[:, 0]
    with (figure := Figure(table, 5, 0.8 + 0.36 * len(known))).drawing() as ax:
        _draw_ranges(ax, [fill(_short(n, 52), 28) for n in names], known, "auc", 0.5)
        ax.set(xlabel="Area under the ROC curve (AUC)", xlim=(-0.02, 1.02))
    return figure


def weights_figure(table: pd.DataFrame) -> Figure:
    """Draw each measure's weight, with its range over the folds if it has one."""
    with (figure := Figure(table, 5.4, 0.8 + 0.24 * len(table))).drawing() as ax:
        _draw_ranges(
            ax, [_short(name, 40) for name in table["name"]], table, "weight", 0
        )
        ax.set_xlabel("Weight in the model")
    return figure


def group_figure(table: pd.DataFrame, threshold: float | None) -> Figure:
    """Draw the last column by ``label``."""
    measure = table.columns[-1]
    width = max(4.4, 1.1 * table["label"].nunique())
    with (figure := Figure(table, width, 3.8)).drawing() as ax:
        name, labels = title_of(measure), table["label"].map(_short)
        GroupDisplay(table[measure], labels, threshold=threshold, name=name).plot(ax)
    return figure


def search_figure(result: Any, table: pd.DataFrame) -> Figure:
    """Draw the grid."""
    with (
        figure := Figure(table, 4.6, 2.2 if len(table) <= 6 else 3.2)
    ).drawing() as ax:
        SearchDisplay.from_estimator(result, ax=ax)
    return figure


def _draw_ranges(
    ax: Any, names: list[str], table: pd.DataFrame, column: str, neutral: float
) -> None:
    rows = np.arange(len(table))
    if "low" in table:
        ax.hlines(rows, table["low"], table["high"], COARSE)
    ax.plot(table[column], rows, "o", color=COARSE)
    ax.axvline(neutral, linestyle=":", color=SOUND, linewidth=1)
    ax.set_yticks(rows, map(plain, names))
    ax.set_ylim(max(len(table), 1) - 0.5, -0.5)


def _short(name: object, length: int = 32) -> str:
    text, half = str(name), length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"


@contextmanager
def _styled() -> Iterator[None]:
    import matplotlib.style

    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # In the page and the SVG, the reader's fonts draw the letters.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield
