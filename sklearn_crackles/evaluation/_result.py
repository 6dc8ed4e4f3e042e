"""The outcomes of a nested cross-validation and of an external validation."""

from __future__ import annotations

from collections import Counter
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._typing import FloatArray
from ..metrics._intervals import share_interval
from ._exclusion import about_exclusions
from ._ranking import Pairs, count_pairs, roc_curve
from ._search import chance_note

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class _Performance:
    """The measures of scores and decisions for patients that a model never saw."""

    predictions: pd.DataFrame = field(repr=False)
    pos_label: Any
    _: KW_ONLY
    held_out: pd.DataFrame = field(default=None, repr=False)
    instability: float = field(default=0.0, repr=False)
    excluded: dict[Any, Any] = field(default_factory=dict, repr=False)

    if TYPE_CHECKING:

        @property
        def confidence(self) -> float: ...

    def __post_init__(self) -> None:
        if self.held_out is None:
            # All scores count as one model's, as they did in release 0.1.0.
            vars(self)["held_out"] = self.predictions.assign(repeat=0, fold=0)

    @property
    def confusion_matrix(self) -> np.ndarray:
        """Patients as ``[[TN, FP], [FN, TP]]``: a mean over the repeats, rounded."""
        mean = self._decisions
        called = np.rint(mean[:, 1])
        return np.column_stack([np.rint(mean.sum(1)) - called, called]).astype(np.intp)

    @property
    def auc(self) -> float:
        """Share of the case-control pairs within a fold where the case is higher."""
        return self._pairs.auc

    @property
    def auc_interval(self) -> tuple[float, float]:
        """Confidence interval of the AUC."""
        return self._pairs.interval(self.confidence, self.instability)

    @property
    def roc_curve(self) -> pd.DataFrame:
        """The curve whose area is ``auc``, with a pointwise band.

        Its columns are ``false_positive_rate``, ``sensitivity``, ``low`` and ``high``.
        """
        return roc_curve(self._pairs, self.confidence)

    @property
    def sensitivity(self) -> float:
        """Share of the ill patients who are found, as a mean over the repeats."""
        return float(self._decisions[1, 1] / self._decisions[1].sum())

    @property
    def sensitivity_interval(self) -> tuple[float, float]:
        """Wilson interval of the sensitivity."""
        return self._share_interval(self.sensitivity, self.confusion_matrix[1].sum())

    @property
    def specificity(self) -> float:
        """Share of the other patients whom one fitted model clears."""
        return float(self._decisions[0, 0] / self._decisions[0].sum())

    @property
    def specificity_interval(self) -> tuple[float, float]:
        """Wilson interval of the specificity."""
        return self._share_interval(self.specificity, self.confusion_matrix[0].sum())

    def subset(self, patients: ArrayLike) -> Self:
        """Return the result among some of the patients. Nothing is fitted again.

        Parameters
        ----------
        patients : array-like
            Their identifiers, or a boolean mask over the rows of ``predictions``.

        Returns
        -------
        result
            A result of the same kind.
        """
        everyone, chosen = self.predictions["patient"], np.asarray(patients)
        if chosen.dtype == bool:
            chosen = everyone.to_numpy()[chosen]
        if unknown := set(chosen.tolist()) - set(everyone):
            raise ValueError(f"No such patients: {sorted(unknown, key=str)}.")
        predictions, held_out = (
            table[table["patient"].isin(chosen)].reset_index(drop=True)
            for table in (self.predictions, self.held_out)
        )
        part = replace(self, predictions=predictions, held_out=held_out, excluded={})
        if not part._pairs.met.size:
            raise ValueError(
                "These patients have no AUC, because no model scored both a case and "
                "a control among them. Choose more patients."
            )
        return part

    @cached_property
    def _pairs(self) -> Pairs:
        return count_pairs(self.held_out, self.pos_label)

    @cached_property
    def _decisions(self) -> FloatArray:
        """The confusion matrix of one model: each patient's repeats share one count.

        A vote of the repeats would flatter an unstable model, and nobody has it to use.
        """
        rows = self.held_out
        is_label = rows[["label", "predicted"]] == self.pos_label
        is_case, called = is_label.groupby(rows["patient"]).mean().to_numpy(float).T
        return np.array([1 - is_case, is_case]) @ np.column_stack([1 - called, called])

    def _share_interval(self, share: float, n_patients: int) -> tuple[float, float]:
        low, high = share_interval(share, n_patients, self.confidence)
        return float(low), float(high)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"excluded": {}} | state)
        self.__post_init__()

    def __str__(self) -> str:
        (tn, fp), (fn, tp) = self.confusion_matrix
        found, cleared = (
            f"{'' if np.isclose(n, share * total) else 'about '}{n} of {total}"
            for n, total, share in [
                (tp, tp + fn, self.sensitivity),
                (tn, tn + fp, self.specificity),
            ]
        )
        lines = [
            f"{name:<12}{value:.2f}  ({self.confidence:.0%} CI {low:.2f} to {high:.2f})"
            f"  {count}".rstrip()
            for name, value, (low, high), count in [
                ("AUC", self.auc, self.auc_interval, ""),
                ("Sensitivity", self.sensitivity, self.sensitivity_interval, found),
                ("Specificity", self.specificity, self.specificity_interval, cleared),
            ]
        ]
        if labels := list(self.excluded.values()):
            n_cases = labels.count(self.pos_label)
            n_lost = n_cases, len(labels) - n_cases
            lines.append(about_exclusions(n_lost, (tp + fn, tn + fp)))
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class NestedResult(_Performance):
    """What ``nested_cross_validate`` found. Print it for a summary.

    Attributes
    ----------
    predictions : DataFrame
        A row for each patient, with ``patient``, ``label`` and the ``fold`` of the
        first repeat. Three columns summarise the repeats. ``score`` is the median
        score, which is above 0 for the disease. ``predicted`` is the most frequent
        label. ``probability`` is the mean probability of the disease, or NaN if the
        classifier gives none. These columns combine several fitted models, so do not
        compute an AUC, sensitivity or specificity from them.
    pos_label : int, float, bool or str
        The label of the disease.
    chosen_params : list of dict
        What the inner search chose in each outer fold of each repeat.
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
    held_out : DataFrame
        The columns of ``predictions`` and ``repeat``, for each time that a patient
        was held out. All the measures come from these.
    instability : float
        How much the model depends on its training patients. It is 0 if the models of
        all folds rank the patients alike, and 1 if their rankings are down to chance.
        The variance of the AUC is multiplied by ``1 + instability``.
    excluded : dict
        The label of each patient who was left out, because their measure is NaN.
    settings : dict
        ``cv``, ``n_repeats``, ``inner_cv`` and ``random_state``. It is empty in a
        result of release 0.1.0, which keeps its AUC of pooled scores.
    """

    chosen_params: list[dict[str, Any]] = field(repr=False)
    grid: pd.DataFrame = field(repr=False)
    best_params: dict[str, Any]
    best_estimator: Any = field(repr=False)
    confidence: float = field()
    settings: dict[str, Any] = field(default_factory=dict, repr=False, kw_only=True)

    def __str__(self) -> str:
        lines, n_folds = [super().__str__()], len(self.chosen_params)
        for name in dict.fromkeys(key for fold in self.chosen_params for key in fold):
            counts = Counter(str(fold.get(name, "-")) for fold in self.chosen_params)
            choices = ", ".join(
                f"{value} in {n} of {n_folds} folds"
                for value, n in counts.most_common()
            )
            lines.append(f"Parameter {parameter_name(name)}: {choices}")
        return "\n".join(filter(None, [*lines, chance_note(self)]))


@dataclass(frozen=True, eq=False)
class ValidationResult(_Performance):
    """What ``external_validate`` found. Print it for a summary.

    Attributes
    ----------
    predictions : DataFrame
        A row for each patient: ``patient``, ``label``, ``score`` (above 0 means
        disease), ``predicted`` and the ``probability`` of the disease (NaN if the
        classifier gives none).
    pos_label : int, float, bool or str
        The label of the disease.
    confidence : float
        Level of the intervals.
    held_out : DataFrame
        The rows of ``predictions``, with columns ``repeat`` and ``fold`` that are 0.
    instability : float
        Always 0, since there is one model.
    excluded : dict
        The label of each patient who was left out, because their measure is NaN.
    """

    confidence: float = field()


Result = NestedResult | ValidationResult


def parameter_name(name: str) -> str:
    """Keep the step's name, so that a detector's sensitivity is not the measure."""
    return "__".join(name.split("__")[-2:])
