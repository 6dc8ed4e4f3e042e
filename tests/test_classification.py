import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import ttest_ind
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import confusion_matrix, get_scorer, roc_curve
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    FeatureExtractor,
    HEEDetector,
    NOCBCThresholdClassifier,
    PatientAverage,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_nocbc_cohort

COHORT = load_nocbc_cohort()
X, Y = COHORT.data, COHORT.target


@pytest.mark.parametrize("threshold", [18.62, 18.65])
@pytest.mark.parametrize(
    ("well", "sick", "pos_label"),
    [
        (0, 1, None),
        (False, True, None),
        (2, 1, 1),
        ("non-IPF", "IPF", None),
        ("non-IPF", "IPF", "IPF"),
        ("control", "fibrosis", None),
        ("b", "a", None),
    ],
)
def test_table_a3_under_any_labels(threshold, well, sick, pos_label):
    y = np.where(Y, sick, well)
    model = NOCBCThresholdClassifier(threshold, pos_label=pos_label).fit(X, y)
    matrix = confusion_matrix(y, model.predict(X), labels=[well, sick])
    assert matrix.tolist() == [[14, 10], [2, 22]]
    assert get_scorer("roc_auc")(model, X, y) == pytest.approx(0.8455, abs=5e-5)


def test_table_a3_gives_the_published_welch_t():
    result = ttest_ind(X[Y == 1, 0], X[Y == 0, 0], equal_var=False)
    assert result.statistic == pytest.approx(4.94, abs=0.005)


def test_a_named_disease_is_not_flipped_by_contrary_data():
    model = NOCBCThresholdClassifier(1.5).fit([[1], [2]], ["IPF", "non-IPF"])
    assert model.predict([[9]]) == ["IPF"]


@given(seed=st.integers(0, 999))
def test_youden_agrees_with_the_roc_curve(seed):
    y = np.arange(30) % 2
    values = np.random.default_rng(seed).poisson(3 + 4 * y)[:, np.newaxis]
    predicted = NOCBCThresholdClassifier().fit(values, y).predict(values)
    fpr, tpr, _ = roc_curve(y, values)
    youden = predicted[y == 1].mean() - predicted[y == 0].mean()
    assert youden == pytest.approx((tpr - fpr).max())


def test_of_tied_cut_offs_the_lowest_wins():
    model = NOCBCThresholdClassifier().fit([[1], [2], [3], [4]], [0, 1, 0, 1])
    assert model.threshold_ == 1.5


@pytest.mark.parametrize(("required", "n_found"), [(0.5, 12), (0.9, 22), (1, 24)])
def test_required_sensitivity_is_just_reached(required, n_found):
    model = NOCBCThresholdClassifier("sensitivity", min_sensitivity=required).fit(X, Y)
    assert model.predict(X[Y == 1]).sum() == n_found


@pytest.mark.parametrize("labels", [["non-IPF", "IPF"], ["control", "fibrosis"]])
def test_the_cut_off_itself_and_an_even_prior_are_not_disease(labels):
    model = NOCBCThresholdClassifier(5).fit([[0], [9]], labels)
    with pytest.warns(UserWarning, match="training prior"):
        assert model.predict([[5], [np.nan]]).tolist() == [labels[0]] * 2


def test_nan_rows_are_left_out_and_get_the_prior():
    with pytest.warns(UserWarning, match="1 of 5 rows are NaN"):
        model = NOCBCThresholdClassifier().fit(
            [[1], [2], [3], [9], [np.nan]], [0, 0, 0, 1, 1]
        )
    assert model.threshold_ == 6
    with pytest.warns(UserWarning, match="training prior"):
        assert_allclose(
            model.predict_proba([[np.nan], [6]]), [[0.75, 0.25], [0.5, 0.5]]
        )


@pytest.mark.parametrize("column", [1, -1, "count"])
def test_reads_the_chosen_column(column):
    frame = pd.DataFrame({"age": COHORT.age, "count": X[:, 0]})
    model = NOCBCThresholdClassifier(18.62, column=column).fit(frame, Y)
    assert_array_equal(model.predict(frame), X[:, 0] > 18.62)


def test_an_unchosen_column_is_warned_of(simulated):
    model = make_pipeline(FeatureExtractor("mfcc"), NOCBCThresholdClassifier())
    with pytest.warns(UserWarning, match=r"only the first of \d+ columns, 'mfcc"):
        model.fit(simulated.data, [0, 1, 0, 1])
    with pytest.warns(UserWarning, match="only the first of 2 columns. Say"):
        model[-1].fit(np.column_stack([X, X]), Y)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("first", "column"),
    [
        ("crackles_per_breath", None),
        ("sound__expected_crackles_per_breath", None),
        ("inspiratory_crackle_rate", None),
        ("sound__count", "count"),
        ("count", 0),
    ],
)
def test_a_chosen_column_or_crackles_per_breath_is_not(first, column):
    frame = pd.DataFrame({first: X[:, 0], "age": COHORT.age})
    assert NOCBCThresholdClassifier(column=column).fit(frame, Y).score(frame, Y) > 0.7


def test_names_need_no_set_output(patients):
    def model(measures, column):
        average = PatientAverage(HEEDetector(measures=measures))
        return make_pipeline(average, NOCBCThresholdClassifier(column=column))

    named, alone = (
        nested_cross_validate(model(*pair), *patients, cv=2, n_repeats=1)
        for pair in [("all", "median_idw"), ("median_idw", None)]
    )
    assert_array_equal(named.predictions["score"], alone.predictions["score"])
    assert named.best_estimator[-1].threshold_ == alone.best_estimator[-1].threshold_
    with pytest.raises(ValueError, match="one of the names"):
        model("all", "idw").fit(*patients)


@pytest.mark.parametrize("labels", [(0, 1), ("non-IPF", "IPF")])
def test_the_calibration_is_platts(labels):
    model = NOCBCThresholdClassifier().fit(X, np.array(labels)[Y])
    target = np.where(Y, 25 / 26, 1 / 26)
    platt = LogisticRegression(C=1e9, tol=1e-9).fit(
        np.vstack([X, X]),
        np.repeat([labels[1], labels[0]], 48),
        np.r_[target, 1 - target],
    )
    assert_allclose(model._calibrated_proba(X), platt.predict_proba(X), atol=1e-4)


def test_clear_errors(simulated):
    model = NOCBCThresholdClassifier()
    with pytest.raises(ValueError, match="one class, 'IPF'"):
        model.fit([[1], [2]], ["IPF", "IPF"])
    with pytest.raises(ValueError, match="not NaN hold one class"):
        model.fit([[1], [np.nan]], [0, 1])
    with pytest.raises(ValueError, match="Put a detector before it"):
        model.fit(simulated.data, [0, 1, 0, 1])


@pytest.mark.parametrize(
    ("ill", "healthy"), [(1, 2), (False, True), ("control", "IPF")]
)
def test_any_labels_that_point_backwards_are_warned_of(ill, healthy):
    with pytest.warns(UserWarning, match=f"set pos_label={ill!r}"):
        NOCBCThresholdClassifier().fit(np.c_[:10], [healthy] * 5 + [ill] * 5)
