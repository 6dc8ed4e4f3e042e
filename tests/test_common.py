"""What every estimator must do. New estimators are found here by themselves."""

import inspect
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_crackles
from sklearn_crackles import HEEDetector, PatientAverage, Recording
from sklearn_crackles._base import RecordingStep, SoundStep, TableStep
from sklearn_crackles.deep._base import BaseVGG16

ESTIMATORS = [
    member
    for module in (sklearn_crackles, sklearn_crackles.deep)
    for member in map(vars(module).get, module.__all__)
    if inspect.isclass(member) and issubclass(member, BaseEstimator)
    # The networks take images; tests/deep runs scikit-learn's checks on them.
    if not issubclass(member, BaseVGG16)
]
EXPECTED_FAILURES = {
    (RecordingStep, PatientAverage): {
        "check_n_features_in_after_fitting": "a recording may have any length",
    },
}

pytestmark = pytest.mark.filterwarnings("ignore:.*44,100 Hz is assumed")


def each(base):
    return pytest.mark.parametrize(
        "step",
        [kind() for kind in ESTIMATORS if issubclass(kind, base)],
        ids=lambda step: type(step).__name__,
    )


def expected_failures(estimator):
    return {
        check: reason
        for kinds, checks in EXPECTED_FAILURES.items()
        if isinstance(estimator, kinds)
        for check, reason in checks.items()
    }


def fully(step):
    """Copy a step, asking for every column that it has."""
    step = clone(step)
    return step.set_params(measures="all") if hasattr(step, "measures") else step


def assert_same(first, second, atol=0):
    assert len(first) == len(second)
    for one, other in zip(first, second, strict=True):
        assert_allclose(np.asarray(one), np.asarray(other), rtol=1e-6, atol=atol)


@parametrize_with_checks(
    [kind() for kind in ESTIMATORS], expected_failed_checks=expected_failures
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@each(RecordingStep)
def test_clone_pickle_and_jobs_keep_the_result(step, mixed):
    step = fully(step)
    expected = step.transform(mixed)
    assert len(expected) == len(mixed)
    assert_same(pickle.loads(pickle.dumps(step.fit(mixed))).transform(mixed), expected)
    assert_same(clone(step).set_params(n_jobs=2).fit_transform(mixed), expected)


@each(RecordingStep)
def test_every_form_of_input_gives_the_same(step, mixed, tmp_path):
    step = fully(step).set_params(sample_rate=4000)
    table = np.array([mixed[0].samples, mixed[3].samples[:2001]])
    recordings = [Recording(row, 4000) for row in table]
    paths = [tmp_path / "a.wav", str(tmp_path / "b.wav")]
    for path, row in zip(paths, table, strict=True):
        soundfile.write(path, row, 4000, subtype="DOUBLE")
    expected = step.transform(recordings)
    for X in [
        table,
        table.tolist(),
        list(table),
        pd.DataFrame(table),
        pd.Series(recordings),
        paths,
        pd.Series(paths),
        pd.DataFrame({"file": paths}),
        np.array([str(path) for path in paths]),
        [paths[0], table[1]],
    ]:
        assert_same(step.fit_transform(X), expected)


@each(RecordingStep)
def test_gain_and_int16_do_not_matter(step, mixed):
    step = fully(step)
    if hasattr(step, "normalize"):
        step.set_params(normalize=True)
    for recording in mixed[1:3]:
        whole = np.round(recording.samples * 20_000).astype(np.int16)
        X = [
            replace(recording, samples=x) for x in (whole / 20_000, whole * 1.0, whole)
        ]
        quiet, loud, integer = step.transform(X)
        gain = 20_000 if isinstance(step, SoundStep) else 1
        assert_same([np.asarray(quiet)], [np.asarray(loud) / gain], atol=1e-6)
        assert_array_equal(integer, loud)


@each(RecordingStep)
@pytest.mark.parametrize("rate", [2000, 44_100])
def test_degenerate_sound_gives_defined_results(step, rate):
    noise = np.random.default_rng(0).normal(size=3000)
    sounds = [
        np.zeros(3000),
        np.full(3000, 0.3),
        *(noise[:size] for size in (1, 2, 3, 5, 8, 17, 40, 100, 300)),
        np.clip(5 * noise, -1, 1),
        np.arange(3000.0),
        np.eye(1, 3000, 1500)[0],
        np.r_[np.zeros(2000), noise[:500], np.zeros(2000)],
        np.tile([1.0, -1.0], 1500),
    ]
    output = step.transform([Recording(sound, rate) for sound in sounds])
    assert len(output) == len(sounds)
    assert all(np.isfinite(np.asarray(row)).all() for row in output)
    if hasattr(step, "measures"):
        assert_array_equal(output[:6], 0)


@each(RecordingStep)
@pytest.mark.parametrize("method", ["fit", "transform"])
@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        ([[0.0, 1.0], [0.0, np.nan]], ValueError, r"X\[1\].*NaN"),
        ([[np.inf, 1.0]], ValueError, r"X\[0\].*infinity"),
        ([[0.0, 1.0], []], ValueError, r"X\[1\].*empty"),
        ([], ValueError, "no recordings"),
        (["absent.wav"], FileNotFoundError, "absent.wav.*does not exist"),
        ([[Recording([0, 1], 4000)]], ValueError, "PatientAverage"),
        ([["a.wav", "b.wav"]], ValueError, "PatientAverage"),
        (Recording([0, 1], 4000), ValueError, "Put it in a list"),
        ({"a.wav"}, TypeError, "must be a list"),
    ],
)
def test_bad_input_is_named(step, method, X, error, message):
    with pytest.raises(error, match=message):
        getattr(clone(step), method)(X)


@each(BaseEstimator)
@pytest.mark.parametrize(
    "value", [np.nan, -np.inf, object()], ids=["nan", "inf", "object"]
)
def test_bad_parameters_are_named(step, value, mixed):
    X = mixed if isinstance(step, RecordingStep) else [[0], [1], [2], [3]]
    for name in set(step.get_params(deep=False)) - {"verbose"}:
        with pytest.raises(ValueError, match=name):
            clone(step).set_params(**{name: value}).fit(X, [0, 1, 0, 1])


@each(RecordingStep)
def test_arrays_without_a_rate_warn(step, mixed):
    with pytest.warns(UserWarning, match="44,100 Hz is assumed"):
        assumed = step.transform([mixed[2].samples])
    assert_same(assumed, step.transform([mixed[2]]))


@each(SoundStep)
def test_sound_keeps_its_name_rate_and_marks(step, mixed):
    marked = replace(mixed[0], cycles=[[0.1, 0.4]], name="left base")
    (sound,) = step.transform([marked])
    assert (sound.name, sound.sample_rate, len(sound)) == ("left base", 4000, 2001)
    assert_array_equal(sound.cycles, [[0.1, 0.4]])


@each(SoundStep)
def test_sound_passes_through_a_pandas_pipeline(step, mixed):
    pipe = make_pipeline(clone(step), HEEDetector()).set_output(transform="pandas")
    assert list(pipe.fit_transform(mixed)) == ["crackles_per_breath"]
    assert list(pipe.get_feature_names_out()) == ["crackles_per_breath"]


@each(TableStep)
def test_tables_have_named_columns_in_a_union(step, mixed):
    union = make_union(fully(step), HEEDetector(0.5)).set_output(transform="pandas")
    frame = union.fit_transform(pd.Series(mixed, index=list("abcd")).to_frame())
    assert list(frame) == list(union.get_feature_names_out())
    assert list(frame.index) == list("abcd")
    assert_array_equal(frame.iloc[:, :-1], fully(step).transform(mixed))
    from_series = union.fit_transform(pd.Series(mixed, index=list("abcd")))
    assert_array_equal(from_series, frame)
    # The oldest scikit-learn keeps only the index of a DataFrame.
    if not sklearn.__version__.startswith("1.6."):
        assert list(from_series.index) == list("abcd")


def test_a_subclass_may_pass_its_arguments_on(mixed):
    class Strict(HEEDetector):
        def __init__(self, m_f=0.5, **others):
            super().__init__(m_f, **others)

    assert_array_equal(Strict().transform(mixed), HEEDetector(0.5).transform(mixed))
