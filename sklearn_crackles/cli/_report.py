"""The report of ``evaluate``: one HTML file that needs no other."""

import platform
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib import metadata, resources
from string import Template

import numpy as np

from .._typing import FloatArray
from .._version import __version__
from ..evaluation import NestedResult
from ._report_figures import group_image, roc_image, search_image

_LIBRARIES = ("scikit-learn", "numpy", "scipy", "numba", "soundfile", "soxr")


@dataclass
class Evaluation:
    """All that the report tells. Recordings are listed as file, patient and reason."""

    result: NestedResult
    values: FloatArray
    table: str
    method: str
    seed: int
    n_recordings: int
    excluded: list[tuple[str, str, str]]
    flagged: list[tuple[str, str, str]]
    notes: list[str]


def render_report(evaluation: Evaluation) -> str:
    """Return the page. Every name and label in it is escaped."""
    result, values = evaluation.result, evaluation.values
    labels = result.predictions["label"].to_numpy()
    disease, other = result.pos_label, labels[labels != result.pos_label][0]
    (tn, fp), (fn, tp) = result.confusion_matrix
    texts = {
        "table": evaluation.table,
        "disease": disease,
        "other": other,
        "n_patients": len(labels),
        "n_recordings": evaluation.n_recordings,
        "n_excluded": len(evaluation.excluded),
        "n_folds": len(result.chosen_params),
        "method": evaluation.method,
    }
    parts = {
        "figures": _table(
            ["Measure", "Estimate", f"{result.confidence:.0%} interval"],
            [
                (name, f"{value:.2f}", f"{low:.2f} to {high:.2f}")
                for name, value, (low, high) in [
                    ("AUC", result.auc, result.auc_interval),
                    ("Sensitivity", result.sensitivity, result.sensitivity_interval),
                    ("Specificity", result.specificity, result.specificity_interval),
                ]
            ],
        ),
        "roc": roc_image(result),
        "confusion": _table(
            ["", f"Called {disease}", f"Called {other}"],
            [(disease, tp, fn), (other, fp, tn)],
        ),
        "group_image": group_image(
            values, labels, result.best_estimator[-1].threshold_
        ),
        "groups": _table(
            ["Group", "Patients", "Median", "Quartiles", "Mean (SD)"],
            [_describe(label, values[labels == label]) for label in (disease, other)],
        ),
        "search_image": search_image(result),
        "grid": _grid(result),
        "excluded": _table(["File", "Patient", "Reason"], evaluation.excluded),
        "flagged": _table(["File", "Patient", "Flags"], evaluation.flagged),
        "notes": _table(
            ["Warning"], [(note,) for note in dict.fromkeys(evaluation.notes)]
        ),
        "versions": _table(
            ["Item", "Value"],
            [
                ("Seed", evaluation.seed),
                ("sklearn_crackles", __version__),
                ("Python", platform.python_version()),
                *((name, metadata.version(name)) for name in _LIBRARIES),
            ],
        ),
    }
    page = (resources.files(__package__) / "report.html").read_text(encoding="utf-8")
    return Template(page).substitute(
        parts | {k: escape(str(v)) for k, v in texts.items()}
    )


def _describe(label: str, values: FloatArray) -> tuple[object, ...]:
    low, median, high = np.quantile(values, [0.25, 0.5, 0.75])
    spread = f"{values.mean():.1f} ({values.std(ddof=1):.1f})"
    return label, values.size, f"{median:.1f}", f"{low:.1f} to {high:.1f}", spread


def _grid(result: NestedResult) -> str:
    names = list(result.best_params)
    rows = [
        (
            *(params[name] for name in names),
            f"{mean:.3f} ({deviation:.3f})",
            result.chosen_params.count(params),
            "yes" if params == result.best_params else "",
        )
        for params, mean, deviation in result.grid.itertuples(index=False)
    ]
    headings = [name.split("__")[-1] for name in names]
    return _table(
        [*headings, "Mean AUC (SD)", "Folds that chose it", "Saved model"], sorted(rows)
    )


def _table(headings: Sequence[str], rows: Sequence[Iterable[object]]) -> str:
    def line(tag: str, cells: Iterable[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(c))}</{tag}>' for c in cells)}</tr>"

    if not rows:
        return "<p>None.</p>"
    return "\n".join(
        ["<table>", line("th", headings), *(line("td", r) for r in rows), "</table>"]
    )
