"""Validation of a fitted model on another cohort."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.utils import indexable
from sklearn.utils.validation import check_is_fitted

from .._validation import check_number
from ._exclusion import exclude, unmeasured_rows
from ._precomputed import fill_tables, place_stand_ins, split_chain, take_rows
from ._provenance import warn_of_overlap
from ._result import ValidationResult
from ._scoring import (
    PatientScorer,
    blank_rows,
    usable_rows,
    warn_of_blanks,
    warn_of_no_scores,
)
from ._study import Study, count_rows


def external_validate(
    model: Any,
    X: Any,
    y: ArrayLike,
    *,
    groups: ArrayLike | None = None,
    pos_label: Any = None,
    confidence: float = 0.95,
) -> ValidationResult:
    """Measure how well a fitted model does on patients from another study.

    Nothing is fitted again, and the model keeps its cut-off. If the model remembers
    its training audio, as those with a ``PatientAverage`` and those from
    ``nested_cross_validate`` do, there is a warning when a patient's audio was part
    of it, or when the sample rates differ. A patient whose measure is NaN is excluded,
    with a warning.

    Parameters
    ----------
    model : fitted classifier
        Such as the ``best_estimator`` of ``nested_cross_validate``.
    X : sequence or array-like
        The new patients, in the form that the model was fitted on.
    y : array-like of shape (n_rows,)
        Their labels, which must be the model's two classes.
    groups : array-like of shape (n_rows,), default=None
        The patient of each row, as in ``nested_cross_validate``.
    pos_label : int, float, bool or str, default=None
        The label of the disease, as in ``nested_cross_validate``.
    confidence : float, default=0.95
        Level of the intervals.

    Returns
    -------
    ValidationResult
        AUC, sensitivity and specificity with intervals, and the predictions.

    Examples
    --------
    >>> from sklearn_crackles import NOCBCThresholdClassifier, external_validate
    >>> from sklearn_crackles.datasets import load_nocbc_cohort
    >>> cohort = load_nocbc_cohort()
    >>> X, y, is_man = cohort.data, cohort.target, cohort.sex == "M"
    >>> model = NOCBCThresholdClassifier().fit(X[is_man], y[is_man])
    >>> result = external_validate(model, X[~is_man], y[~is_man])
    >>> result.confusion_matrix.sum().item()
    18
    """
    if not is_classifier(model):
        raise ValueError(f"model must end in a classifier; got {model!r}.")
    check_is_fitted(model)
    check_number("confidence", confidence, 0, 1)
    known, given = model.classes_.tolist(), list(dict.fromkeys(np.ravel(y).tolist()))
    if set(given) != set(known):
        raise ValueError(f"y must hold the model's classes, {known}; got {given}.")
    (X,) = indexable(X)
    study = Study.of(model, X, y, groups, pos_label)
    warn_of_overlap(model, X, study.patients[study.patient_of_row])
    warn_of_no_scores(model)

    stand_in, learner = split_chain(model)
    table = X if stand_in is None else stand_in.measure(X)
    tables = [table]
    if stand_in is None and len(study.patients) < study.n_rows:
        # The sound may be measured deeper down, as in a ColumnTransformer.
        _, stand_ins = place_stand_ins(clone(model))
        fill_tables(stand_ins, X)
        tables = [one.table_ for one in stand_ins] or tables
    unmeasured = unmeasured_rows(
        learner, table, lambda steps: steps.transform(table), is_sound=bool(stand_in)
    )
    study, kept = exclude(study, unmeasured)
    blank = blank_rows(tables, count_rows(X))[kept]
    warn_of_blanks(study.patient_of_row, blank)
    rows = np.flatnonzero(usable_rows(study.patient_of_row, blank))
    verdicts = PatientScorer(
        learner,
        take_rows(table, kept[rows]),
        study.patient_of_row[rows],
        study.pos_label,
        blank[rows],
    ).verdicts()
    return ValidationResult(
        verdicts.to_frame(study), study.pos_label, confidence, excluded=study.excluded
    )
