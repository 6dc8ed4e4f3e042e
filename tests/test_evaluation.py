import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    StratifiedGroupKFold,
    StratifiedKFold,
    cross_val_predict,
    cross_validate,
)
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline

from sklearn_crackles import (
    HEEDetector,
    LungSoundFilter,
    NOCBCThresholdClassifier,
    PatientAverage,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_nocbc_cohort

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
            FLAT, cohort.data, cohort.target, groups=cohort.patient, cv=2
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
