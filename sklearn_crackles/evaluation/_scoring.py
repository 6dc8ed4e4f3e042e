"""What a fitted classifier says of each patient."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import FixedThresholdClassifier, TunedThresholdClassifierCV

from .._core._chains import run_all_but_last
from .._core._introspection import is_stock, is_stock_pipeline
from .._notices import warn
from .._typing import BoolArray, FloatArray, IntArray
from ..classification import NOCBCThresholdClassifier
from ._study import Study

if TYPE_CHECKING:
    import pandas as pd

THRESHOLDED = (FixedThresholdClassifier, TunedThresholdClassifierCV)
# Subtracting a threshold would tie all probabilities near 0, and those near 1 are tied
# already. Within this distance of either end, a trace of the logarithm parts them.
_TAIL, _TRACE = 1e-3, 1e-9
_LOG_OF_ZERO = -746.0  # Below that of any float.


class Verdicts(NamedTuple):
    """For each patient: a score, the decision and the probability of the disease."""

    score: FloatArray
    is_called: BoolArray
    probability: FloatArray

    def to_frame(self, study: Study, patients: Any = slice(None)) -> "pd.DataFrame":
        """Tabulate these as the verdicts on some of a study's patients, or on all."""
        import pandas as pd

        return pd.DataFrame(
            {
                "patient": study.patients[patients],
                "label": study.labels[patients],
                "score": self.score,
                "predicted": study.label_for(self.is_called),
                "probability": self.probability,
            }
        )


class PatientScorer:
    """Pool a fitted model's answers over each patient's rows.

    Rows that are ``blank``, or that a threshold classifier finds NaN, say nothing of
    the patient. They count only for a patient who has no other row.
    """

    def __init__(
        self,
        model: Any,
        X: Any,
        patient_of_row: IntArray,
        pos_label: Any,
        blank: BoolArray,
    ) -> None:
        self.pos_label = pos_label
        self.decider, self.X = _last_step(model, X)
        self.ranker, self.table = self.decider, self.X
        if isinstance(self.decider, THRESHOLDED):
            inner = getattr(self.decider, "estimator_", self.decider.estimator)
            self.ranker, self.table = _last_step(inner, self.X)
        self.patients, self.owner = np.unique(patient_of_row, return_inverse=True)
        has_several_rows = self.patients.size < self.owner.size
        if has_several_rows and isinstance(self.ranker, NOCBCThresholdClassifier):
            blank = blank | np.isnan(self.ranker._values(self.table))
        self.weight = usable_rows(self.owner, blank)

    def scores(self) -> FloatArray:
        """Return the mean score of each of ``patients``; above 0 means disease."""
        return self._scores()[0]

    def verdicts(self) -> Verdicts:
        """Return all that the model says of each of ``patients``."""
        score, rows = self._scores()
        is_called = self.decider.predict(self.X) == self.pos_label
        votes = self._mean(is_called)
        # Where the model decides by a rule that we cannot read, its rows vote.
        decides_by_sign = np.all(((rows > 0) == is_called) | (rows == 0))
        return Verdicts(
            score,
            np.where(decides_by_sign & (score != 0), score > 0, votes > 0.5),
            self._mean(self._row_probabilities()),
        )

    def _mean(self, values: np.ndarray) -> FloatArray:
        totals = np.bincount(self.owner, np.where(self.weight, values, 0))
        return totals / np.bincount(self.owner, self.weight)

    def _scores(self) -> tuple[FloatArray, FloatArray]:
        """Return each patient's and each row's distance from the model's threshold."""
        method, threshold, label = self._decision_rule()
        column = list(self.ranker.classes_).index(label)
        response = getattr(self.ranker, method)(self.table)
        if method == "predict":
            response = (response == self.ranker.classes_[1]) - 0.5
        response = np.asarray(response, dtype=float)
        if threshold == "auto":
            threshold = 0.5 if method == "predict_proba" else 0
        if method == "predict_proba":
            rows = response[:, column] - threshold
            logs = self._log_mean_probabilities(response)
            trace = _tails(logs[:, column], logs[:, 1 - column])
            trace -= _tails(_log(threshold), _log(1 - threshold))
        else:
            rows, trace = (response if column else -response) - threshold, np.zeros(1)
        sign = 1 if label == self.pos_label else -1
        return sign * (self._mean(rows) + _TRACE * trace), sign * rows

    def _log_mean_probabilities(self, probabilities: FloatArray) -> FloatArray:
        """Return the logarithm of each patient's mean probability of each class."""
        logs, is_zero = _log(probabilities), probabilities == 0
        if is_zero.any() and hasattr(self.ranker, "predict_log_proba"):
            with np.errstate(divide="ignore"):
                exact = self.ranker.predict_log_proba(self.table)
            logs = np.where(is_zero & np.isfinite(exact), np.minimum(exact, logs), logs)
        totals = np.full((self.patients.size, 2), -np.inf)
        np.logaddexp.at(totals, self.owner[self.weight], logs[self.weight])
        means = totals - np.log(np.bincount(self.owner, self.weight))[:, np.newaxis]
        return means.round(9)  # Equal means of unequally many rows must stay tied.

    def _decision_rule(self) -> tuple[str, Any, Any]:
        """Return a method, the threshold on its answer, and the label above that."""
        methods = ["decision_function", "predict_proba"]
        threshold, label = "auto", self.pos_label
        if isinstance(self.decider, THRESHOLDED):
            stated = self.decider.response_method
            methods = methods[::-1] if stated == "auto" else [stated]
            if isinstance(self.decider, FixedThresholdClassifier):
                threshold, label = self.decider.threshold, self.decider.pos_label
            else:
                threshold, label = self.decider.best_threshold_, None
            label = self.ranker.classes_[1] if label is None else label
        method = next((one for one in methods if hasattr(self.ranker, one)), "predict")
        return method, threshold, label

    def _row_probabilities(self) -> FloatArray:
        column = list(self.ranker.classes_).index(self.pos_label)
        if isinstance(self.ranker, NOCBCThresholdClassifier):
            return self.ranker._calibrated_proba(self.table)[:, column]
        if hasattr(self.ranker, "predict_proba"):
            return self.ranker.predict_proba(self.table)[:, column]
        return np.full(self.owner.size, np.nan)


def blank_rows(tables: list[Any], n_rows: int) -> BoolArray:
    """Tell which rows are NaN throughout some tables; none are in what is not one."""
    blank = np.full(n_rows, bool(tables))
    for table in tables:
        is_table = isinstance(table, np.ndarray) or hasattr(table, "columns")
        if isinstance(table, list) and isinstance(table[0], list | tuple):
            is_table = all(isinstance(cell, float | int) for cell in table[0])
        if not is_table or (values := np.asarray(table)).dtype.kind != "f":
            return np.zeros(n_rows, dtype=bool)
        blank &= np.isnan(values).reshape(n_rows, -1).all(axis=1)
    return blank


def usable_rows(patient_of_row: IntArray, blank: BoolArray) -> BoolArray:
    """Leave out blank rows, except those of patients who have nothing else."""
    return ~blank | (np.bincount(patient_of_row, ~blank) == 0)[patient_of_row]


def warn_of_blanks(patient_of_row: IntArray, blank: BoolArray) -> None:
    """Say how many rows are skipped, and how many patients have nothing to judge."""
    usable = usable_rows(patient_of_row, blank)
    if not usable.all():
        warn(f"{(~usable).sum()} of {usable.size} rows are NaN and were skipped.")
    if n_patients := np.unique(patient_of_row[usable & blank]).size:
        warn(
            f"{n_patients} patients have only NaN values. They are still scored, and "
            "they count in the results."
        )


def warn_of_no_scores(model: Any) -> None:
    """Say what the AUC means for a fitted model that gives nothing but labels."""
    if not (hasattr(model, "decision_function") or hasattr(model, "predict_proba")):
        warn(
            "The model gives labels but no scores, so the AUC ranks patients by their "
            "predicted labels alone, which lowers it. In a VotingClassifier, set "
            "voting='soft'."
        )


def _log(probability: Any) -> FloatArray:
    with np.errstate(divide="ignore"):
        return np.maximum(np.log(np.maximum(probability, 0)), _LOG_OF_ZERO)


def _tails(log_for: FloatArray, log_against: FloatArray) -> FloatArray:
    """Return what grows with the log odds near 0 and 1, and is zero in between."""
    return np.minimum(log_for, np.log(_TAIL)) - np.minimum(log_against, np.log(_TAIL))


def _last_step(model: Any, X: Any) -> tuple[Any, Any]:
    """Return the classifier inside pipelines and searches, and its input."""
    if isinstance(model, FrozenEstimator):
        return _last_step(model.estimator, X)
    if is_stock_pipeline(model):
        return _last_step(model[-1], run_all_but_last(model, X))
    if is_stock(type(model)) and hasattr(model, "best_estimator_"):
        return _last_step(model.best_estimator_, X)
    return model, X
