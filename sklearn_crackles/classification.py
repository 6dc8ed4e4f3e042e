"""Telling patients apart by their number of crackles per breath cycle (NOC/BC)."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ._core._input import is_item
from ._core._tables import column_names
from ._labels import disease_label, may_be_recoded
from ._notices import warn
from ._typing import BoolArray, FloatArray
from ._validation import check_number, check_option

__all__ = ["NOCBCThresholdClassifier"]

# Measures that a cut-off is usually put on, so that reading one needs no warning.
_USUAL_MEASURES = (
    "crackles_per_breath",
    "expected_crackles_per_breath",
    "inspiratory_crackle_rate",
)
_RECODED = (
    "Ensembles such as VotingClassifier recode the sorted labels as 0 and 1; give them "
    "labels that are 1 for the disease, such as y == 'IPF'."
)


class NOCBCThresholdClassifier(ClassifierMixin, BaseEstimator):
    """Classify a row as diseased when a measure of its crackles exceeds a cut-off.

    NOCBC stands for the number of crackles per breath cycle, but any measure that rises
    with disease will do. We recommend the inspiratory crackle rate. A row whose value
    is NaN gives a warning. It is left out of ``fit``, and its predicted probability is
    the share of the training rows that had the disease.

    Parameters
    ----------
    threshold : float, "youden" or "sensitivity", default="youden"
        A fixed cut-off, or the rule by which to learn one. A learned cut-off lies
        halfway between two training values. ``"youden"`` maximises the sum of
        sensitivity and specificity. If several cut-offs tie, it takes the lowest, which
        misses the fewest patients. ``"sensitivity"`` takes the highest cut-off that
        reaches ``min_sensitivity``. The cut-off of 18.62 crackles per breath in Pal
        (2021) holds only for that study's stethoscope and software.
    min_sensitivity : float, default=0.9
        The training sensitivity that ``threshold="sensitivity"`` requires.
    pos_label : int, float, bool or str, default=None
        The label of the disease. If the labels are numbers, the default is the greater
        one. If they are names and one reads like "non-IPF" or "control", the default is
        the other name. Otherwise it is the class with the higher mean in training.
        Ensembles such as ``VotingClassifier`` replace the names by 0 and 1 in sorted
        order, which turns "control" into 1, so give an ensemble ``y == "IPF"``. You get
        a warning if the labels seem to have been swapped in this way.
    column : int or str, default=None
        The column that the cut-off applies to, by position or name. You can use a name
        if ``X`` is a DataFrame or comes straight from a step of this package. None
        means the first column. If there are other columns, that gives a warning, unless
        the first is known to be the inspiratory crackle rate or crackles per breath.

    Attributes
    ----------
    threshold_ : float
        The cut-off.
    pos_label_ : int, float, bool or str
        The label given above the cut-off.
    classes_ : ndarray of shape (2,)
        The sorted labels.
    class_prior_ : ndarray of shape (2,)
        Their shares among the training rows that have a value.
    scale_ : float
        Standard deviation of the training values: the unit of the decision function.
    n_features_in_ : int
        Number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_columns,)
        Their names, if ``X`` was a DataFrame.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier
    >>> X, y = [[3], [8], [20], [31]], ["non-IPF", "non-IPF", "IPF", "IPF"]
    >>> model = NOCBCThresholdClassifier(pos_label="IPF").fit(X, y)
    >>> model.threshold_, model.predict([[25]]).tolist()
    (14.0, ['IPF'])
    """

    def __init__(
        self,
        threshold: float | str = "youden",
        *,
        min_sensitivity: float = 0.9,
        pos_label: Any = None,
        column: int | str | None = None,
    ) -> None:
        self.threshold = threshold
        self.min_sensitivity = min_sensitivity
        self.pos_label = pos_label
        self.column = column

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Set or learn the cut-off.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The table of a detector or of ``PatientAverage``.
        y : array-like of shape (n_rows,)
            Two labels.

        Returns
        -------
        self : object
            The fitted classifier.
        """
        if isinstance(self.threshold, str):
            check_option("threshold", self.threshold, ("youden", "sensitivity"))
        else:
            check_number("threshold", self.threshold, -np.inf)
        check_number("min_sensitivity", self.min_sensitivity, 0, 1, closed="right")
        _refuse_sound(X)
        table, labels = validate_data(
            self, X, y, dtype=np.float64, ensure_all_finite="allow-nan"
        )
        check_classification_targets(labels)
        _check_two_classes(labels, "y holds")
        self._column_index = _find_column(self.column, column_names(X), table.shape[1])
        values = table[:, self._column_index]
        known = ~np.isnan(values)
        _check_two_classes(labels[known], "the rows that are not NaN hold")
        _warn_of_nan(~known, "left out of fit")
        values, labels = values[known], labels[known]

        self.classes_, counts = np.unique(labels, return_counts=True)
        self.class_prior_ = counts / counts.sum()
        self.pos_label_ = self._find_disease(values, labels)
        self.scale_ = float(values.std()) or 1.0
        self.threshold_ = self._cut_off(values, labels == self.pos_label_)
        self._sigmoid = _fit_sigmoid(
            (values - self.threshold_) / self.scale_, labels == self.classes_[1]
        )
        return self

    def decision_function(self, X: ArrayLike) -> FloatArray:
        """Return the distance from the cut-off, in units of ``scale_``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The table to judge.

        Returns
        -------
        ndarray of shape (n_rows,)
            Positive for ``classes_[1]``, as scikit-learn's scorers expect, whichever
            class is the disease.
        """
        distance = (self._values(X) - self.threshold_) / self.scale_
        if self.pos_label_ == self.classes_[0]:
            # A value on the cut-off is not diseased, in either order of the labels.
            distance = np.where(distance == 0, 1e-12, -distance)
        unknown = np.isnan(distance)
        _warn_of_nan(unknown, "given the training prior")
        log_odds = logit(self.class_prior_[1])
        if log_odds == 0 and self.pos_label_ == self.classes_[0]:
            log_odds = 1e-12
        return np.where(unknown, log_odds, distance)

    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return the logistic function of the decision function.

        The value is 0.5 at the cut-off, and puts the rows in the right order, but it is
        not a calibrated probability. To get one, use ``CalibratedClassifierCV``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The table to judge.

        Returns
        -------
        ndarray of shape (n_rows, 2)
            A column for each of ``classes_``.
        """
        decision = self.decision_function(X)
        return np.column_stack([expit(-decision), expit(decision)])

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return ``pos_label_`` above the cut-off, and else the other label.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The table to judge.

        Returns
        -------
        ndarray of shape (n_rows,)
            The labels.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(np.intp)]

    def _values(self, X: ArrayLike) -> FloatArray:
        """Return the column that is judged."""
        check_is_fitted(self)
        _refuse_sound(X)
        table = validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", reset=False
        )
        return table[:, self._column_index]

    def _calibrated_proba(self, X: ArrayLike) -> FloatArray:
        """Return the probabilities of a logistic curve fitted to the training rows."""
        values, (slope, offset) = self._values(X), self._sigmoid
        log_odds = slope * (values - self.threshold_) / self.scale_ + offset
        log_odds[np.isnan(values)] = logit(self.class_prior_[1])
        return np.column_stack([expit(-log_odds), expit(log_odds)])

    def _find_disease(self, values: FloatArray, labels: np.ndarray) -> Any:
        disease = disease_label(self.classes_, self.pos_label)
        if disease is None:
            if self.pos_label is not None:
                warn(
                    f"pos_label={self.pos_label!r} is not among the labels 0 and 1, so "
                    f"the class with the higher mean counts as the disease. {_RECODED}"
                )
            names = self.classes_.tolist()
            return max(names, key=lambda name: values[labels == name].mean())
        # A stated label is doubted only on evidence that chance rarely gives.
        is_recoded = may_be_recoded(self.classes_)
        limit = 0 if self.pos_label is None and is_recoded else -1.64
        if _rank_sum_z(values, labels == disease) < limit:
            (other,) = set(self.classes_.tolist()) - {disease}
            message = (
                f"Label {disease!r} is taken as the disease, but its rows have the "
                "lower values, so the cut-off may point the wrong way. If the other "
                f"label is the disease, set pos_label={other!r}."
            )
            warn(f"{message} {_RECODED}" if is_recoded else message)
        return disease

    def _cut_off(self, values: FloatArray, diseased: BoolArray) -> float:
        if not isinstance(self.threshold, str):
            return float(self.threshold)
        levels = np.unique(values)
        cuts = (levels[:-1] + levels[1:]) / 2
        sick, well = np.sort(values[diseased]), np.sort(values[~diseased])
        found = sick.size - np.searchsorted(sick, cuts, side="right")
        if self.threshold == "sensitivity":
            enough = cuts[found / sick.size >= self.min_sensitivity]
            return float(enough[-1] if enough.size else levels[0] - self.scale_)
        cleared = np.searchsorted(well, cuts, side="right")
        # Whole numbers, so that rounding cannot break a tie.
        youden = found * well.size + cleared * sick.size
        return float(cuts[youden.argmax()] if cuts.size else levels[0])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.classifier_tags.multi_class = False
        tags.classifier_tags.poor_score = True  # It reads a single column.
        return tags


def _find_column(column: Any, names: list[str] | None, width: int) -> int:
    """Return the position of the column to read."""
    # A union or a ColumnTransformer puts the name of the step in front.
    short_names = [name.rpartition("__")[2] for name in names or ()]
    if column is None:
        if width > 1 and not (short_names and short_names[0] in _USUAL_MEASURES):
            warn(
                f"NOCBCThresholdClassifier reads only the first of {width} columns"
                f"{f', {names[0]!r}' if names else ''}. Say which to read with "
                "column=, or use a classifier that weighs them all."
            )
        return 0
    if isinstance(column, Integral) and -width <= int(column) < width:
        return int(column) % width
    for known in (names or [], short_names):
        if known.count(column) == 1:
            return known.index(column)
    choices = (
        f"one of the names {names}"
        if names
        else 'a name, for which this table needs set_output(transform="pandas")'
    )
    raise ValueError(
        f"column must be a position below {width} or {choices}; got {column!r}."
    )


def _rank_sum_z(values: FloatArray, is_case: BoolArray) -> float:
    """Return Mann and Whitney's z, which is positive if the cases rank higher."""
    cases, others = values[is_case], np.sort(values[~is_case])
    lead = (others.searchsorted(cases) + others.searchsorted(cases, "right")).sum() / 2
    n_pairs = cases.size * others.size
    return (lead - n_pairs / 2) / np.sqrt(n_pairs * (values.size + 1) / 12)


def _fit_sigmoid(values: FloatArray, is_positive: BoolArray) -> FloatArray:
    """Return the slope and offset of Platt's scaling, by Newton's method.

    Platt's targets, a little short of 0 and 1, keep the slope finite when the classes
    separate. ``LogisticRegression`` would take longer than all the rest of ``fit``.
    """
    n_positive, n_negative = is_positive.sum(), (~is_positive).sum()
    target = np.where(is_positive, 1 - 1 / (n_positive + 2), 1 / (n_negative + 2))
    centre = values.mean()
    design = np.column_stack([values - centre, np.ones(values.size)])
    weights = np.zeros(2)
    for _ in range(50):
        p = expit(design @ weights)
        curvature = (design.T * (p * (1 - p))) @ design + 1e-9 * np.eye(2)
        step = np.linalg.solve(curvature, (target - p) @ design)
        weights += step
        if step @ step < 1e-8:
            break
    return np.array([weights[0], weights[1] - weights[0] * centre])


def _refuse_sound(X: Any) -> None:
    """Stop recordings of equal length from passing as a table of their samples."""
    if isinstance(X, Sequence) and any(map(is_item, X[:1])):
        raise ValueError(
            "NOCBCThresholdClassifier needs a table of counts, but X holds sound. "
            "Put a detector before it."
        )


def _check_two_classes(labels: np.ndarray, subject: str) -> None:
    classes = np.unique(labels).tolist()
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported. But {subject} "
            f"{len(classes)} classes."
        )
    if len(classes) < 2:
        raise ValueError(
            f"A cut-off needs two classes, but {subject} "
            f"{f'one class, {classes[0]!r}' if classes else 'none'}."
        )


def _warn_of_nan(unknown: BoolArray, fate: str) -> None:
    if unknown.any():
        warn(f"{unknown.sum()} of {unknown.size} rows are NaN and were {fate}.")
