"""Everything that a report shows, and its page, on which all text is escaped."""

import base64
import platform
from collections.abc import Sequence
from functools import cache, cached_property
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from .._version import __version__
from ..plotting._common import title_of
from . import _accuracy, _comparisons, _figures
from ._cautions import find_cautions, p_text
from ._methods import cited_in, write_methods
from ._model import side_by_side
from ._subject import Subject
from ._tables import make_tables

FIGURES = (
    *("roc", "calibration", "groups", "features"),
    *("models", "diagnoses", "sites", "grid"),
)
_GUIDELINES = "Bossuyt et al. 2015, Collins et al. 2024"

_LIBRARIES = ("scikit-learn", "numpy", "scipy", "numba", "soundfile", "soxr")


class Contents(Subject):
    """A subject with its tables, figures and sentences."""

    def __init__(self, *subject: Any, prevalence: float, name: str | None) -> None:
        super().__init__(*subject)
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

    def page(self, notes: Sequence[str]) -> str:
        """Return the HTML."""
        notes = [note for note in dict.fromkeys(notes) if note not in self.cautions]
        sources = cited_in(f"{self.methods} {_GUIDELINES}")
        return render("report.html", notes=notes, sources=sources, **self._context())

    def summary(self) -> str:
        """Return a few lines for a terminal."""
        return render("summary.txt", **self._context()).strip()

    def _context(self) -> dict[str, Any]:
        added = None
        if _comparisons.BOTH in self.others:
            pair = self.others[_comparisons.BOTH], self.others[_comparisons.COVARIATES]
            added = _comparisons.difference(*pair)
        return {
            "report": self,
            "result": self.result,
            "settings": getattr(self.result, "settings", {}),
            "tables": {k: table.to_dict("records") for k, table in self.tables.items()},
            "added": added,
        }

    def _predictions(self) -> pd.DataFrame:
        """Keep the leading columns of release 0.1.0: the measure precedes the rest."""
        table = self.result.predictions.set_index("patient")
        parts = [table.loc[:, :"predicted"], table, self.diagnosis.rename("diagnosis")]
        if self.runner:
            parts.insert(1, self.runner.leading_column(self.used, self.values))
            parts.append(self.values)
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


def render(template: str, **context: Any) -> str:
    """Fill one of this package's templates."""
    return _environment().get_template(template).render(context)


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=jinja2.select_autoescape(),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": _number,
        "p_value": lambda p: (
            "" if np.isnan(p) else p_text(p).removeprefix("p ").lstrip("= ")
        ),
        "ratio": lambda x: _number(x, ".2f" if x < 1000 else ".2g"),
        "title_of": title_of,
        "data_url": _data_url,
    }
    environment.globals["versions"] = {
        "sklearn_crackles": __version__,
        "Python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }
    return environment


def _number(value: float, form: str = ".2f") -> str:
    if np.isnan(value):
        return "undefined"
    return "∞" if np.isinf(value) else format(value, form).replace("-", "−")


def _data_url(svg: str) -> str:
    """Embed a picture as an image, in which no script could run."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()}"
