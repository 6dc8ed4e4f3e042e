"""Everything that a report shows: its tables, figures, page and summary."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from ..evaluation._result import parameter_name
from . import _accuracy, _figures
from ._cautions import find_cautions
from ._evaluated_study import EvaluatedStudy
from ._methods import cited_in, write_methods
from ._model import side_by_side
from ._tables import NOISE, make_tables
from ._templates import parameter_words, render

FIGURES = (
    *("roc", "calibration", "groups", "features"),
    *("models", "diagnoses", "sites", "grid"),
)
_GUIDELINES = "Bossuyt et al. 2015, Collins et al. 2024"
# Fewer points than this cannot show whether a calibration curve is straight.
_FEWEST_POINTS = 3


class Contents(EvaluatedStudy):
    """An evaluated study with its tables, figures and sentences."""

    def __init__(self, *study: Any, prevalence: float, name: str | None) -> None:
        super().__init__(*study)
        self.name = name or self.model_name
        self.tables = make_tables(self, prevalence, self.name)
        self.predictions = self._predictions()
        self.cautions = list(find_cautions(self, self.tables))
        self.methods = write_methods(self, self.tables)

    @cached_property
    def figures(self) -> dict[str, _figures.Figure]:
        """The pictures that apply to this study."""
        figures = {"roc": _figures.roc_figure(self.result, self.name)}
        if _accuracy.has_probabilities(self.result):
            table = _accuracy.calibration_table(self.result)
            if len(table) >= _FEWEST_POINTS:
                figures["calibration"] = _figures.calibration_figure(table)
        if self.runner:
            table = pd.concat(
                [self.diagnosis, self.values[self.runner.measure]], axis=1
            )
            figures["groups"] = _figures.group_figure(
                table.rename_axis("patient").reset_index(), self.runner.threshold
            )
        if "weight" in self.tables.get("features", ()):
            figures["features"] = _figures.weights_figure(self.tables["features"])
        for name in ("models", "diagnoses", "sites"):
            if name in self.tables:
                figures[name] = _figures.auc_figure(self.tables[name])
        if "grid" in self.tables:
            figures["grid"] = _figures.search_figure(self.result, self.tables["grid"])
        return figures

    @property
    def has_unused_count(self) -> bool:
        """Whether the predictions hold a plain count that the model does not use."""
        unused = set(self.predictions) - set(self.values)
        return "crackles_per_breath" in unused

    def page(self, notes: Sequence[str]) -> str:
        """Return the HTML."""
        notes = [note for note in dict.fromkeys(notes) if note not in self.cautions]
        sources = cited_in(f"{self.methods} {_GUIDELINES}")
        return render("report.html", notes=notes, sources=sources, **self._context())

    def summary(self) -> str:
        """Return a few lines for a terminal."""
        text = str(self.result)
        for fold in getattr(self.result, "chosen_params", ()):
            for name in fold:
                text = text.replace(
                    f"Parameter {parameter_name(name)}:",
                    f"Chosen for the {parameter_words(name)}:",
                )
        return render("summary.txt", performance=text, **self._context()).strip()

    def _context(self) -> dict[str, Any]:
        return {
            "report": self,
            "result": self.result,
            "noise": NOISE,
            "settings": getattr(self.result, "settings", {}),
            "tables": {k: table.to_dict("records") for k, table in self.tables.items()},
        }

    def _predictions(self) -> pd.DataFrame:
        """Give a row for each patient. The columns of earlier releases come first."""
        table = self.result.predictions.set_index("patient")
        parts = [table.loc[:, :"predicted"], table, self.diagnosis.rename("diagnosis")]
        if self.runner:
            parts.insert(1, self.runner.leading_column(self.used, self.values))
            parts += [self.values, self.runner.threshold_columns(table.index)]
        return side_by_side(parts)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "figures"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "name" not in state:  # Stored by 0.2.0.
            vars(self).pop("figures", None)
            self.name = self.model_name
            if "models" in self.tables:
                self.tables["models"]["name"] = self.tables["models"]["model"]
