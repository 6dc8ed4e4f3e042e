import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_predict

from sklearn_crackles import (
    Recording,
    make_ipf_pipeline,
    make_sound_classifier,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_sprsound, make_crackle_signals


@pytest.fixture(scope="module")
def four_classes():
    signals = make_crackle_signals(48, n_samples=4000, sample_rate=4000, random_state=0)
    code = np.arange(48) % 4
    tones = 0.3 * np.sin(np.outer(np.linspace(0.4, 0.6, 48), np.arange(4000)))
    sounds = (
        signals.noise
        + (code % 2)[:, None] * signals.crackles
        + (code // 2)[:, None] * tones
    )
    return [Recording(x, 4000) for x in sounds], np.array(
        ["normal", "crackle", "wheeze", "both"]
    )[code]


def test_the_sound_classifier_learns_four_classes(four_classes):
    X, y = four_classes
    model = make_sound_classifier().fit(X[::3] + X[1::3], np.r_[y[::3], y[1::3]])
    assert model.score(X[2::3], y[2::3]) > 0.85
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).predict_proba(X), model.predict_proba(X)
    )


@pytest.mark.parametrize(
    ("labels", "class_weight", "expected"),
    [
        (["crackle", "normal", "wheeze"], "auto", [0.375, 0.5, 0.125]),
        (["Crackle", "Normal", "Wheeze"], "auto", [0.375, 0.5, 0.125]),
        (["both", "crackle", "normal"], "auto", [2 / 9, 4 / 9, 1 / 3]),
        (["asthma", "copd", "ipf"], "auto", [1 / 3] * 3),
        (["crackle", "normal", "wheeze"], "balanced", [1 / 3] * 3),
        (["crackle", "normal", "wheeze"], None, [0.3, 0.6, 0.1]),
    ],
)
def test_with_no_evidence_it_gives_the_weighted_shares(labels, class_weight, expected):
    model = make_sound_classifier()[-1].set_params(class_weight=class_weight)
    model.fit(np.zeros((20, 1)), np.repeat(labels, [6, 12, 2]))
    assert_allclose(model.predict_proba([[0]])[0], expected, atol=1e-3)
    assert model.class_weight == class_weight


def test_its_features_can_be_searched(four_classes):
    X, y = four_classes
    grid = {"features__features": ["tonality", "transients", "entropy"]}
    search = GridSearchCV(
        make_sound_classifier(), grid, scoring="roc_auc", cv=2, error_score="raise"
    )
    assert search.fit(X, y == "wheeze").cv_results_["mean_test_score"].min() > 0.5
    result = nested_cross_validate(
        make_sound_classifier(), X, np.isin(y, ["wheeze", "both"]), groups=range(48)
    )
    assert result.auc > 0.9


def test_it_finds_real_crackles_in_other_patients(data_folder):
    data, model = load_sprsound(data_folder / "sprsound"), make_sound_classifier()
    table = model[0].transform(data.data)
    score = cross_val_predict(
        model[1:],
        table,
        data.crackles,
        groups=data.patient,
        cv=GroupKFold(5),
        method="decision_function",
    )
    assert roc_auc_score(data.crackles, score) >= 0.93


def test_the_default_ipf_pipeline_follows_the_true_counts(cohort, patients):
    counted = make_ipf_pipeline()[0].transform(patients[0])[:, 0]
    assert (
        np.corrcoef(counted, cohort.crackles_per_breath.reshape(-1, 2).mean(axis=1))[
            0, 1
        ]
        > 0.95
    )
