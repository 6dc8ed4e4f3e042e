"""The outcome of a nested cross-validation."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.metrics import confusion_matrix, roc_auc_score

from ..metrics._intervals import auc_interval, share_interval

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class NestedResult:
    """What ``nested_cross_validate`` found. Print it for a summary.

    All figures come from the out-of-fold predictions, one for each patient.

    Attributes
    ----------
    predictions : DataFrame
        A row for each patient: ``patient``, ``label``, ``fold``, ``score`` (higher
        means disease) and ``predicted``.
    pos_label : int, float, bool or str
        The label of the disease.
    chosen_params : list of dict
        What each outer fold's inner search chose.
    grid : DataFrame
        A row for each candidate: ``params``, and the ``mean_test_score`` and
        ``std_test_score`` (AUC) of a search on all patients. The best of these is
        optimistic; report ``auc``.
    best_params : dict
        The best candidate of that search.
    best_estimator : estimator
        That candidate, fitted on all patients.
    confidence : float
        Level of the intervals.
    """

    predictions: "pd.DataFrame" = field(repr=False)
    pos_label: Any
    chosen_params: list[dict[str, Any]] = field(repr=False)
    grid: "pd.DataFrame" = field(repr=False)
    best_params: dict[str, Any]
    best_estimator: Any = field(repr=False)
    confidence: float

    @property
    def confusion_matrix(self) -> np.ndarray:
        """Patients as ``[[TN, FP], [FN, TP]]``."""
        is_disease = self.predictions[["label", "predicted"]] == self.pos_label
        return confusion_matrix(is_disease["label"], is_disease["predicted"])

    @property
    def auc(self) -> float:
        """Area under the ROC curve."""
        is_disease = self.predictions["label"] == self.pos_label
        return float(roc_auc_score(is_disease, self.predictions["score"]))

    @property
    def auc_interval(self) -> tuple[float, float]:
        """Score interval of the AUC, from the Hanley-McNeil variance."""
        n_negative, n_positive = self.confusion_matrix.sum(axis=1)
        return auc_interval(self.auc, n_positive, n_negative, self.confidence)

    @property
    def sensitivity(self) -> float:
        """Share of the patients with the disease who were found."""
        return float(self.confusion_matrix[1, 1] / self.confusion_matrix[1].sum())

    @property
    def sensitivity_interval(self) -> tuple[float, float]:
        """Wilson interval of the sensitivity."""
        n_patients = self.confusion_matrix[1].sum()
        return share_interval(self.sensitivity, n_patients, self.confidence)

    @property
    def specificity(self) -> float:
        """Share of the other patients who were cleared."""
        return float(self.confusion_matrix[0, 0] / self.confusion_matrix[0].sum())

    @property
    def specificity_interval(self) -> tuple[float, float]:
        """Wilson interval of the specificity."""
        n_patients = self.confusion_matrix[0].sum()
        return share_interval(self.specificity, n_patients, self.confidence)

    def __str__(self) -> str:
        (tn, fp), (fn, tp) = self.confusion_matrix
        figures = [
            ("AUC", self.auc, self.auc_interval, ""),
            (
                "Sensitivity",
                self.sensitivity,
                self.sensitivity_interval,
                f"{tp} of {tp + fn}",
            ),
            (
                "Specificity",
                self.specificity,
                self.specificity_interval,
                f"{tn} of {tn + fp}",
            ),
        ]
        lines = [
            f"{name:<12}{value:.2f}  ({self.confidence:.0%} CI {low:.2f} to {high:.2f})"
            f"  {count}".rstrip()
            for name, value, (low, high), count in figures
        ]
        for name in dict.fromkeys(key for fold in self.chosen_params for key in fold):
            values = ", ".join(str(fold.get(name, "-")) for fold in self.chosen_params)
            lines.append(f"{name.split('__')[-1]} chosen in each fold: {values}")
        return "\n".join(lines)
