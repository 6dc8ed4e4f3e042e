"""Steps that learn nothing run once for all folds, and change no number."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    FixedThresholdClassifier,
    GridSearchCV,
    StratifiedKFold,
    cross_val_predict,
)
from sklearn.pipeline import FeatureUnion, Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    AdaptiveDetector,
    FeatureExtractor,
    HEEDetector,
    IEMFDSeparator,
    NOCBCThresholdClassifier,
    PatientAverage,
    Recording,
    external_validate,
    group_by_patient,
    nested_cross_validate,
)
from sklearn_crackles._core import _input, _map
from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.detection import _hee
from sklearn_crackles.evaluation._candidates import Candidate
from sklearn_crackles.separation import _iem_fd

pytestmark = pytest.mark.usefixtures("no_cache")

RNG = np.random.default_rng(0)
WHO = np.array([f"p{k // 2}" for k in range(32)])
LABELS = np.arange(32) // 2 % 2
SOUNDS = [Recording(RNG.normal(0.03 * label, size=2000), 4000) for label in LABELS]
PATIENTS, Y = group_by_patient(SOUNDS, LABELS, WHO)
FRAME = pd.DataFrame(
    {"recordings": PATIENTS, "age": RNG.normal(size=16)}, index=RNG.permutation(16)
)


def alone(sound):
    return Pipeline([("sound", sound), ("classify", LogisticRegression())]), "sound"


def wrapped(sound):
    return FixedThresholdClassifier(alone(sound)[0], threshold=0.4), "estimator__sound"


def in_a_union(sound):
    union = FeatureUnion([("a", Pipeline([("b", sound), ("c", StandardScaler())]))])
    return alone(union)[0], "sound__a__b"


def beside_age(sound):
    columns = ColumnTransformer([("a", sound, "recordings")], remainder="passthrough")
    return alone(columns)[0], "sound__a"


def by_name(sound):
    branch = Pipeline([("b", sound), ("c", StandardScaler())])
    columns = ColumnTransformer(
        [("a", branch, ["recordings"]), ("age", StandardScaler(), ["age"])]
    )
    pick = ColumnTransformer([("kept", "passthrough", ["a__level", "age__age"])])
    model = make_pipeline(columns, pick, LogisticRegression())
    return model.set_output(transform="pandas"), "columntransformer-1__a__b"


@pytest.mark.parametrize(
    ("make", "X", "output"),
    [
        (alone, PATIENTS, "default"),
        (wrapped, PATIENTS, "default"),
        (in_a_union, PATIENTS, "default"),
        (beside_age, FRAME, "default"),
        (beside_age, FRAME, "pandas"),
        (by_name, FRAME, "default"),
    ],
)
def test_sound_is_measured_once_for_each_setting(make, X, output):
    calls = []

    def level(samples, sample_rate):
        calls.append(sample_rate)
        return samples.mean()

    model, path = make(PatientAverage(FeatureExtractor([level])))
    grid = {f"{path}__pooling": ["mean", "max", "mean"]}
    outer, inner = (StratifiedKFold(2, shuffle=True, random_state=0) for _ in range(2))
    search = GridSearchCV(model, grid, scoring="roc_auc", cv=inner)
    with config_context(transform_output=output):
        result = nested_cross_validate(
            model, X, Y, param_grid=grid, cv=outer, inner_cv=inner
        )
        assert len(calls) == 32 * (2 + 1)  # Two settings, and the final model.
        expected = cross_val_predict(search, X, Y, cv=outer, method="predict_proba")
    assert_allclose(result.predictions["probability"], expected[:, 1])
    assert result.predictions["patient"].tolist() == WHO[::2].tolist()


def test_lambdas_work_and_are_told_apart():
    features = [[lambda x, rate: x[0]], [lambda x, rate: x.mean()]]
    model, _ = alone(FeatureExtractor())
    result = nested_cross_validate(
        model,
        SOUNDS,
        LABELS,
        groups=WHO,
        param_grid={"sound__features": features},
        n_repeats=1,
    )
    assert result.best_params["sound__features"] is features[1]


def test_a_recording_with_nan_is_skipped_though_its_covariates_are_known():
    def level(samples, sample_rate):
        return samples.mean() if samples.any() else np.nan

    sounds = [*SOUNDS[:-1], Recording(np.zeros(2000), 4000)]
    X = pd.DataFrame({"recordings": sounds, "age": np.arange(32) // 2})
    model, _ = beside_age(FeatureExtractor([level]))
    with pytest.warns(UserWarning, match="1 of 32 rows are NaN and were skipped"):
        fitted = nested_cross_validate(model, X, LABELS, groups=WHO, n_repeats=1)
    with pytest.warns(UserWarning, match="were skipped|training study"):
        result = external_validate(fitted.best_estimator, X, LABELS, groups=WHO)
    expected = fitted.best_estimator.decision_function(X[30:31])
    assert_allclose(result.predictions["score"].iloc[-1], expected)


def test_a_function_is_run_again_in_the_next_call(monkeypatch):
    def level(samples, sample_rate):
        return sign * samples.mean()

    monkeypatch.delenv(SIZE_VARIABLE)
    model = make_pipeline(
        beside_age(PatientAverage(FeatureExtractor([level])))[0][0],
        NOCBCThresholdClassifier(column=0),
    )
    sign = 1
    upright = nested_cross_validate(model, FRAME, Y, cv=2, n_repeats=2).auc
    sign = -1
    with pytest.warns(UserWarning, match="the wrong way"):
        result = nested_cross_validate(model, FRAME, Y, cv=2, n_repeats=2)
    assert result.auc == pytest.approx(1 - upright)


@pytest.mark.filterwarnings("ignore:The search .* no better")
@pytest.mark.parametrize(
    ("form", "size"),
    [
        ("pooled", "400"),
        ("pooled", "0.01"),
        ("flat", "0"),
        ("wrapped", "0"),
        ("with age", "0"),
    ],
)
def test_a_search_reads_and_separates_once_whatever_the_cache(
    form, size, tmp_path, monkeypatch
):
    paths = [str(tmp_path / f"{k}.wav") for k in range(8)]
    for path, samples in zip(paths, RNG.laplace(0, 0.05, (8, 9000)), strict=True):
        soundfile.write(path, samples, 4000)
    chain = make_pipeline(IEMFDSeparator(), HEEDetector(measures="n_crackles"))
    average, last = PatientAverage(chain), LogisticRegression()
    flat = Pipeline([*chain.steps, ("last", last)])
    model, X = {
        "pooled": (make_pipeline(average, last), [[path] for path in paths]),
        "flat": (flat, paths),
        "wrapped": (FixedThresholdClassifier(flat), paths),
        "with age": (
            beside_age(average)[0],
            pd.DataFrame({"recordings": [[path] for path in paths], "age": range(8)}),
        ),
    }[form]
    monkeypatch.setenv(SIZE_VARIABLE, size)
    # The final model is the user's own, whose steps run as in any fit.
    monkeypatch.setattr(Candidate, "fit_whole", lambda *_: FrozenEstimator(last))
    grid = {"window_length": [0.004, 0.008], "m_f": [0.01, 0.1, 0.3]}
    with (
        spy(_input, "read_recording") as reads,
        spy(_iem_fd, "iem_fd") as separations,
        spy(_hee, "overwrite_with_envelope") as envelopes,
    ):
        nested_cross_validate(
            model,
            X,
            [0, 1] * 4,
            groups=range(8),
            param_grid=grid,
            cv=2,
            n_repeats=1,
            inner_cv=2,
        )
    assert reads.call_count == 8
    assert separations.call_count == envelopes.call_count == 8 * 2


def test_rows_before_a_step_that_learns_are_held_with_the_cache_off():
    inner = make_pipeline(FeatureExtractor("teager"), StandardScaler())
    model = make_pipeline(PatientAverage(inner), LogisticRegression())
    with spy(_map, "load") as loads:
        nested_cross_validate(model, PATIENTS, Y, n_repeats=1)
    assert loads.call_count == 32


def test_workers_know_the_rows_again(tmp_path):
    def level(samples, sample_rate):
        with (tmp_path / "calls").open("a") as log:
            log.write("x")
        return samples.mean()

    model, _ = beside_age(PatientAverage(FeatureExtractor([level])))
    alone, shared = (
        nested_cross_validate(model, FRAME, Y, n_repeats=1, n_jobs=n) for n in (1, 2)
    )
    assert_allclose(shared.held_out["score"], alone.held_out["score"])
    assert (tmp_path / "calls").stat().st_size == 2 * 32 * (1 + 1)


def spy(module, name):
    return mock.patch.object(module, name, wraps=getattr(module, name))


@pytest.mark.parametrize("wrap", [lambda model: model, FixedThresholdClassifier])
def test_a_patient_whose_sound_gives_nan_is_excluded(wrap):
    def level(samples, sample_rate):
        return samples.mean() if samples.any() else np.nan

    sounds = [*SOUNDS[:-2], *[Recording(np.zeros(2000), 4000)] * 2]
    model = wrap(make_pipeline(FeatureExtractor([level]), LogisticRegression()))
    with pytest.warns(UserWarning, match="were excluded|training study"):
        fitted = nested_cross_validate(model, sounds, LABELS, groups=WHO, n_repeats=1)
    with pytest.warns(UserWarning, match="were excluded|training study"):
        result = external_validate(fitted.best_estimator, sounds, LABELS, groups=WHO)
    assert list(fitted.excluded) == list(result.excluded) == [WHO[-1]]


@pytest.mark.parametrize("pos_label", [0, 1])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ranking_by_the_column_equals_fitting_the_cut_off(pos_label, patients):
    class CutOff(NOCBCThresholdClassifier):
        """A subclass is fitted in every fold."""

    detector = AdaptiveDetector(measures=["n_breaths", "expected_crackles_per_second"])
    options = {"param_grid": {"adaptation": [0, 3]}, "cv": 2, "inner_cv": 2}
    quick, plain = (
        nested_cross_validate(
            make_pipeline(PatientAverage(detector), kind(column=1)),
            *patients,
            pos_label=pos_label,
            n_repeats=2,
            **options,
        )
        for kind in (NOCBCThresholdClassifier, CutOff)
    )
    assert_allclose(quick.grid["mean_test_score"], plain.grid["mean_test_score"])
    assert_allclose(quick.held_out["score"], plain.held_out["score"])
