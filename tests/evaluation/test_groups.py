"""Patients with several rows."""

import re
from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    PredefinedSplit,
    StratifiedGroupKFold,
    StratifiedKFold,
    TunedThresholdClassifierCV,
)
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    NOCBCThresholdClassifier,
    compare_results,
    external_validate,
    nested_cross_validate,
)

PATIENT = np.arange(120) // 4
Y = PATIENT % 2
X = (Y + np.random.default_rng(0).normal(size=120))[:, np.newaxis]


def run(model, X=X, y=Y, groups=PATIENT):
    return nested_cross_validate(model, X, y, groups=groups, cv=3, n_repeats=1)


@pytest.mark.filterwarnings("ignore:.*NaN")
@pytest.mark.parametrize(
    ("model", "other_columns"),
    [
        (NOCBCThresholdClassifier(), 0),
        (make_pipeline(StandardScaler(), NOCBCThresholdClassifier(column=0)), 1),
        (make_pipeline(SimpleImputer(), LogisticRegression()), 0),
        (LogisticRegression(), 0),
    ],
)
def test_recordings_with_nan_are_skipped(model, other_columns):
    patient = np.arange(200) // 4
    y = patient < 6
    counts = np.where(y, 30, 5) + np.random.default_rng(0).normal(size=200)
    counts[::2] = np.nan
    table = np.column_stack([counts, *[np.arange(200)] * other_columns])
    result = run(model, table, y, patient)
    assert result.confusion_matrix.tolist() == [[44, 0], [0, 6]]
    without = run(model, table[1::2], y[1::2], patient[1::2])
    assert_allclose(result.predictions["score"], without.predictions["score"])


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        ([0], r"0 of 15 cases and 1 of 15 controls were excluded\. .* on the controls"),
        ([1, 3, 4], "2 of 15 cases and 1 of 15 controls .* on the cases"),
        ([2, 5], r"1 of 15 cases and 1 of 15 controls were excluded\.$"),
    ],
)
def test_patients_with_only_nan_are_excluded(lost, message):
    is_lost, model = np.isin(PATIENT, lost), NOCBCThresholdClassifier()
    table = np.where(is_lost[:, np.newaxis], np.nan, X)
    with pytest.warns(UserWarning, match=message):
        result = run(model, table)
    assert re.search(message, str(result))
    assert result.excluded == {who: who % 2 for who in lost}
    without = run(model, X[~is_lost], Y[~is_lost], PATIENT[~is_lost])
    assert_frame_equal(result.held_out, without.held_out)
    with pytest.warns(UserWarning, match=message):
        applied = external_validate(result.best_estimator, table, Y, groups=PATIENT)
    assert applied.predictions["patient"].equals(result.predictions["patient"])
    with pytest.raises(ValueError, match="leave those out of both"):
        compare_results(result, run(model))


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_given_splits_still_number_the_excluded():
    table, fold = np.where(PATIENT[:, np.newaxis] == 3, np.nan, X), np.arange(30) // 10
    result = nested_cross_validate(
        NOCBCThresholdClassifier(), table, Y, groups=PATIENT, cv=PredefinedSplit(fold)
    )
    assert_array_equal(result.predictions["fold"], np.delete(fold, 3))


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_a_covariate_with_gaps_is_left_to_its_imputer():
    table = np.where(PATIENT[:, np.newaxis] == 3, np.nan, X)
    result = run(make_pipeline(SimpleImputer(), LogisticRegression()), table)
    assert result.confusion_matrix.sum() == 30


@pytest.mark.parametrize("threshold", [0.35, 0.5, 0.65])
@pytest.mark.parametrize("names", [(0, 1), ("non-IPF", "IPF")])
@pytest.mark.parametrize("is_outermost", [False, True])
def test_the_models_threshold_applies_to_the_mean(threshold, names, is_outermost):
    def fixed(inner):
        return FixedThresholdClassifier(inner, threshold=threshold, pos_label=names[1])

    plain = make_pipeline(StandardScaler(), LogisticRegression())
    model = fixed(plain) if is_outermost else make_pipeline(plain[0], fixed(plain[1]))
    table = run(model, y=np.array(names)[Y]).predictions
    folds = StratifiedKFold(3, shuffle=True, random_state=0)
    for train, test in folds.split(Y[::4], Y[::4]):
        rows = np.isin(PATIENT, train)
        by_row = plain.fit(X[rows], Y[rows]).predict_proba(X[~rows])[:, 1]
        means = by_row.reshape(-1, 4).mean(axis=1)
        assert_allclose(table["probability"][test], means, atol=1e-6)
        assert_array_equal(table["predicted"][test] == names[1], means > threshold)


def test_a_tuned_threshold_is_used():
    model = TunedThresholdClassifierCV(
        LogisticRegression(), scoring="recall", thresholds=5, cv=2
    )
    assert run(model).confusion_matrix.tolist() == [[0, 15], [0, 15]]


def test_rows_vote_where_the_rule_cannot_be_read():
    class Reluctant(LogisticRegression):
        def predict(self, X):
            return (self.decision_function(X) > 99).astype(int)

    assert run(Reluctant()).confusion_matrix.tolist() == [[15, 0], [15, 0]]


class TakesGroups(LogisticRegression):
    def fit(self, X, y, groups=None):
        assert_array_equal(groups, X[:, -1])
        return super().fit(X, y)


class RequestsGroups(TakesGroups):
    __metadata_request__fit: ClassVar = {"groups": True}


class CrossFits(TransformerMixin, BaseEstimator):
    def fit(self, X, y=None, groups=None):
        raise AssertionError("A pipeline calls fit_transform.")

    def fit_transform(self, X, y=None, groups=None):
        assert_array_equal(groups, X[:, -1])
        self.is_fitted_ = True
        return X

    def transform(self, X):
        return X


BY_GROUP = GridSearchCV(RequestsGroups(), {"C": [1]}, cv=StratifiedGroupKFold(2))


@pytest.mark.parametrize(
    ("model", "routing"),
    [
        (TakesGroups(), False),
        (make_pipeline(SimpleImputer(), TakesGroups()), False),
        (make_pipeline(SimpleImputer(), RequestsGroups()), True),
        (FixedThresholdClassifier(RequestsGroups()), False),
        (FixedThresholdClassifier(TakesGroups()), False),
        (make_pipeline(make_union(CrossFits()), TakesGroups()), False),
        (make_pipeline(CrossFits(), TakesGroups()), True),
        (make_pipeline(CrossFits(), BY_GROUP), False),
        (BY_GROUP, False),
    ],
)
def test_groups_reach_a_learner_that_asks(model, routing):
    with config_context(enable_metadata_routing=routing):
        assert run(model, np.column_stack([X, PATIENT])).auc > 0.7
