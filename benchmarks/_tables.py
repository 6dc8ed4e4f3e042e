"""Printing results as the Markdown tables of the docs."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.metrics import roc_auc_score

from sklearn_crackles.metrics import bootstrap_by_patient


def print_table(
    title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]
) -> None:
    """Print each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def with_interval(
    statistic: Callable[[np.ndarray], float], patient: ArrayLike, form: str = ".2f"
) -> str:
    """Format a statistic of rows with its 95% interval, resampling patients."""
    low, high = bootstrap_by_patient(
        statistic, patient, n_resamples=500, random_state=0
    )
    return f"{statistic(np.arange(len(patient))):{form}} ({low:{form}}–{high:{form}})"


def auc_with_interval(label: ArrayLike, score: ArrayLike, patient: ArrayLike) -> str:
    """Format an AUC in that way."""
    label, score = np.asarray(label), np.asarray(score)

    def auc(rows: np.ndarray) -> float:
        both = 0 < label[rows].sum() < rows.size
        return roc_auc_score(label[rows], score[rows]) if both else np.nan

    return with_interval(auc, patient, ".3f")
