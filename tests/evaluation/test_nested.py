import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import trapezoid
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score, roc_curve
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneOut,
    RepeatedStratifiedKFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    StratifiedShuffleSplit,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    HEEDetector,
    LungSoundFilter,
    NOCBCThresholdClassifier,
    PatientAverage,
    compare_results,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_nocbc_cohort

A3 = load_nocbc_cohort()
FLAT = Pipeline(
    [
        ("filter", LungSoundFilter()),
        ("detect", HEEDetector(measures="crackles_per_second")),
        ("classify", NOCBCThresholdClassifier()),
    ]
)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_equals_scikit_learns_own_nesting(patients, n_jobs):
    X, y = patients
    model = Pipeline([("average", PatientAverage(FLAT[:-1])), FLAT.steps[-1]])
    grid = {"average__transformer__detect__m_f": [0.01, 0.1, 0.4]}
    splits = {"cv": 3, "n_repeats": 1, "inner_cv": 2, "random_state": 1}
    result = nested_cross_validate(
        model, X, y, param_grid=grid, n_jobs=n_jobs, **splits
    )
    outer, inner = (StratifiedKFold(n, shuffle=True, random_state=1) for n in (3, 2))
    search = GridSearchCV(model, grid, scoring="roc_auc", cv=inner)
    expected = cross_val_predict(search, X, y, cv=outer, method="decision_function")
    assert_allclose(result.predictions["score"], expected)
    assert result.predictions["patient"].tolist() == [row.patient for row in X]
    search.set_params(cv=outer).fit(X, y)
    assert result.best_params == search.best_params_
    assert_allclose(
        result.grid["mean_test_score"], search.cv_results_["mean_test_score"]
    )
    assert_array_equal(result.best_estimator.predict(X), search.predict(X))


def test_recognising_the_patient_earns_nothing():
    rng = np.random.default_rng(0)
    patient = np.repeat(np.arange(100), 4)
    fingerprint = rng.normal(size=(100, 5))[patient]
    result = nested_cross_validate(
        KNeighborsClassifier(),
        fingerprint,
        patient % 2,
        groups=patient,
        param_grid={"n_neighbors": [1, 3]},
        n_repeats=2,
    )
    assert len(result.predictions) == 100
    assert result.auc_interval[0] < 0.5 < result.auc_interval[1]


@pytest.mark.parametrize("model", [NOCBCThresholdClassifier(), LogisticRegression()])
def test_label_order_does_not_flip_the_result(model):
    cohort = load_nocbc_cohort()
    names = np.where(cohort.target, "IPF", "non-IPF")
    named = nested_cross_validate(model, cohort.data, names)
    numbered = nested_cross_validate(model, cohort.data, cohort.target)
    assert named.pos_label == "IPF"
    assert named.auc == pytest.approx(numbered.auc)
    assert named.auc > 0.8
    assert_array_equal(named.confusion_matrix, numbered.confusion_matrix)
    assert f"{named.confusion_matrix[1, 1]} of 24" in str(named)


@pytest.mark.parametrize(
    ("X", "y", "expected"),
    [
        (A3.data, A3.target, roc_auc_score(A3.target, A3.data)),
        (np.arange(23.0)[:, np.newaxis], np.arange(23) >= 7, 1),
        (np.ones((23, 1)), np.arange(23) >= 7, 0.5),
    ],
    ids=["table A3", "separated", "constant"],
)
def test_a_penalty_does_not_change_the_auc_of_one_feature(X, y, expected):
    model = make_pipeline(StandardScaler(), LogisticRegression())
    grid = {"logisticregression__C": [0.001, 10]}
    result = nested_cross_validate(model, X, y, param_grid=grid, n_repeats=5)
    assert result.auc == pytest.approx(expected)
    assert len(result.predictions) == len(y)
    assert len(result.held_out) == 5 * len(y)


@settings(max_examples=10)
@given(seed=st.integers(0, 999), n_cases=st.integers(3, 12))
def test_a_fixed_ranking_gets_its_own_curve_whatever_the_seed(seed, n_cases):
    y = np.arange(20) < n_cases
    counts = np.random.default_rng(seed).poisson(2 + 2 * y)
    result = nested_cross_validate(
        NOCBCThresholdClassifier(),
        counts[:, None],
        y,
        cv=3,
        n_repeats=3,
        random_state=seed,
    )
    assert result.auc == pytest.approx(roc_auc_score(y, counts))
    assert result.instability == 0
    rates, curve = np.linspace(0.0013, 0.9987, 50), result.roc_curve
    assert_allclose(
        np.interp(rates, curve["false_positive_rate"], curve["sensitivity"]),
        np.interp(rates, *roc_curve(y, counts)[:2]),
    )


def test_an_accidental_model_has_a_wider_interval_and_a_curve_that_agrees():
    X, y = np.random.default_rng(0).normal(size=(30, 20)), np.arange(30) % 2
    result = nested_cross_validate(LogisticRegression(), X, y, n_repeats=5)
    assert result.instability > 0.7
    assert np.ptp(result.auc_interval) > 0.45  # A fixed score's spans 0.39 at most.
    rate, sensitivity, low, high = result.roc_curve.to_numpy().T
    assert trapezoid(sensitivity, rate) == pytest.approx(result.auc)
    assert ((low <= sensitivity) & (sensitivity <= high)).all()
    assert trapezoid(low, rate) < result.auc_interval[0]
    assert trapezoid(high, rate) > result.auc_interval[1]


def test_a_splitter_splits_patients():
    X, y = np.random.default_rng(0).normal(size=(24, 3)), np.arange(24) % 2
    folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=2, random_state=0)
    expected = cross_val_score(LogisticRegression(), X, y, cv=folds, scoring="roc_auc")
    # Each row twice with half the weight is the same model.
    twice = {"X": X.repeat(2, axis=0), "y": y.repeat(2), "groups": np.arange(48) // 2}
    for cv in (folds, list(folds.split(X, y))):
        result = nested_cross_validate(LogisticRegression(C=0.5), **twice, cv=cv)
        assert result.auc == pytest.approx(expected.mean())
        assert result.settings["n_repeats"] == 2
    by_group = nested_cross_validate(LogisticRegression(), **twice, cv=GroupKFold(3))
    assert len(by_group.held_out) == 24


def test_patients_who_are_never_held_out_do_not_count():
    once = StratifiedShuffleSplit(1, test_size=10, random_state=0)
    with pytest.warns(UserWarning, match="never holds out 38 patients"):
        result = nested_cross_validate(
            LogisticRegression(), A3.data, A3.target, cv=once
        )
    assert len(result.predictions) == 48
    assert result.confusion_matrix.sum(axis=1).tolist() == [5, 5]


def test_a_subset_has_the_auc_of_its_patients():
    result = nested_cross_validate(
        NOCBCThresholdClassifier(), A3.data, A3.target, groups=A3.patient
    )
    men = A3.sex == "M"
    for part in (result.subset(men), result.subset(A3.patient[men])):
        assert part.auc == pytest.approx(roc_auc_score(A3.target[men], A3.data[men]))
        assert np.ptp(part.auc_interval) > np.ptp(result.auc_interval)
    assert pickle.loads(pickle.dumps(part)).auc_interval == part.auc_interval
    with pytest.raises(ValueError, match="no model scored both"):
        result.subset(A3.target == 1)
    with pytest.raises(ValueError, match="No such patients"):
        result.subset(["nobody"])


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_stored_result_keeps_its_pooled_auc():
    path = Path(__file__).parents[1] / "stored" / "0.1.0" / "results.pkl"
    result = pickle.loads(path.read_bytes())["nested"]
    table = result.predictions
    assert result.auc == pytest.approx(roc_auc_score(table["label"], table["score"]))
    assert result.settings == {}
    with pytest.raises(ValueError, match="Run nested_cross_validate again"):
        compare_results(result, result)


def test_a_printed_parameter_cannot_be_taken_for_the_measure():
    model = Pipeline([("classify", NOCBCThresholdClassifier("sensitivity"))])
    grid = {"classify__min_sensitivity": [0.9, 0.5]}
    result = nested_cross_validate(
        model, A3.data, A3.target, param_grid=grid, n_repeats=1
    )
    assert str(result).endswith(
        "Parameter classify__min_sensitivity: 0.9 in 5 of 5 folds"
    )


def test_groups_are_routed_to_both_levels(cohort):
    folds = StratifiedGroupKFold(2)
    search = GridSearchCV(
        FLAT, {"detect__m_f": [0.02, 0.2]}, scoring="roc_auc", cv=folds
    )
    arguments = {"X": cohort.data, "y": cohort.target, "cv": folds}
    plain = cross_validate(
        search, **arguments, groups=cohort.patient, params={"groups": cohort.patient}
    )
    with config_context(enable_metadata_routing=True):
        routed = cross_validate(search, **arguments, params={"groups": cohort.patient})
        nested = nested_cross_validate(
            FLAT, cohort.data, cohort.target, groups=cohort.patient, cv=2, n_repeats=1
        )
    assert np.isfinite(plain["test_score"]).all()
    assert_array_equal(routed["test_score"], plain["test_score"])
    assert len(nested.predictions) == 12


def test_clear_errors(cohort):
    model, table = NOCBCThresholdClassifier(), np.arange(12.0)[:, np.newaxis]
    with pytest.raises(ValueError, match="groups must name the patient"):
        nested_cross_validate(FLAT, cohort.data, cohort.target)
    with pytest.raises(ValueError, match="Too few patients: 1 has 2"):
        nested_cross_validate(model, table, [0] * 10 + [1] * 2)
    with pytest.raises(ValueError, match="two classes"):
        nested_cross_validate(model, table, [0] * 12)
    with pytest.raises(ValueError, match="Say with pos_label"):
        nested_cross_validate(model, table, ["a", "b"] * 6)
    with pytest.raises(ValueError, match="disagree"):
        nested_cross_validate(
            model.set_params(pos_label=0), table, [0, 1] * 6, pos_label=1
        )
    with pytest.raises(ValueError, match="more than one label"):
        nested_cross_validate(model, table, [0, 1] * 6, groups=np.arange(12) // 2)
    with pytest.raises(ValueError, match="in place of leave-one-out"):
        nested_cross_validate(model, table, [0, 1] * 6, cv=LeaveOneOut())
    with pytest.raises(ValueError, match="on both sides"):
        nested_cross_validate(model, table, [0, 1] * 6, cv=[([0, 1, 2], [2, 3])])
    with pytest.raises(ValueError, match="n_repeats must be an integer"):
        nested_cross_validate(model, table, [0, 1] * 6, n_repeats=0)
