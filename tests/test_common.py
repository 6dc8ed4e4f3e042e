"""What every estimator must do. New estimators are found here by themselves."""

import inspect
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline, make_union
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_crackles
from sklearn_crackles import HEEDetector, LungSoundFilter, PatientAverage, Recording
from sklearn_crackles._core import KeepsIndex, RecordingStep, SoundStep, TableStep
from sklearn_crackles._core._store import SIZE_VARIABLE
from sklearn_crackles.deep import SpectrogramImage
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

INDEXES = {
    "shuffled": [2, 0, 3, 1],
    "filtered": [1, 4, 5, 9],
    "text": list("dacb"),
    "repeated": [7, 7, 0, 7],
}

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*44,100 Hz is assumed"),
    # Most of these tests compare two runs, which a cache would make equal.
    pytest.mark.usefixtures("no_cache"),
]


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


@pytest.mark.filterwarnings("ignore:X has shape")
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
    pd.testing.assert_frame_equal(from_series, frame)


def to_table(step):
    """Return steps that start with this one and end in a table."""
    if isinstance(step, SpectrogramImage):
        return [clone(step).set_params(size=4), Brightness()]
    if isinstance(step, SoundStep):
        return [clone(step), HEEDetector(measures="crackles_per_second")]
    if hasattr(step, "output"):
        marking = clone(step).set_params(output="sound")
        return [marking, HEEDetector(measures="crackles_per_second")]
    return [clone(step)]


class Brightness(KeepsIndex, TransformerMixin, BaseEstimator):
    """Stands in for VGG16Features, which needs torch."""

    def fit(self, X, y=None):
        self.fitted_ = True
        return self

    def transform(self, X):
        return np.asarray(X).mean(axis=(2, 3))

    def get_feature_names_out(self, input_features=None):
        return np.array(["red", "green", "blue"], dtype=object)


@each((RecordingStep, PatientAverage))
@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_rows_keep_their_index(step, index, mixed, monkeypatch):
    monkeypatch.delenv(SIZE_VARIABLE)
    rows = [[one] for one in mixed] if isinstance(step, PatientAverage) else mixed
    frame = pd.DataFrame({"age": [50.0, 60, 70, 80]}, index=index)
    frame["file"] = pd.Series(rows).to_numpy()
    steps = to_table(step)
    expected = make_pipeline(*steps).fit_transform(rows)

    def check(table, n_before=0):
        assert list(table.index) == index
        assert_array_equal(table.iloc[:, n_before:], expected)

    def pipe():
        return clone(make_pipeline(*steps))

    beside_age = make_column_transformer(("passthrough", ["age"]), (pipe(), "file"))
    table = clone(beside_age).set_output(transform="pandas").fit_transform(frame)
    check(table, 1)
    assert_array_equal(table.iloc[:, 0], frame["age"])
    with sklearn.config_context(transform_output="pandas"):
        check(beside_age.fit(frame).transform(frame), 1)
        check(make_union(pipe(), pipe()).fit_transform(frame["file"]), len(expected.T))
    last_only = pipe()
    last_only[-1].set_output(transform="pandas")
    check(last_only.fit_transform(frame["file"]))
    if not isinstance(step, PatientAverage):
        check(last_only.transform(frame[["file"]]))


@pytest.mark.parametrize("step", [LungSoundFilter(), SpectrogramImage()], ids=repr)
def test_the_index_survives_the_cache_of_a_pipeline(step, mixed, tmp_path):
    pipe = make_pipeline(*to_table(step), memory=str(tmp_path))
    pipe.set_output(transform="pandas")
    for index in [*INDEXES.values(), INDEXES["text"]]:
        assert list(pipe.fit_transform(pd.Series(mixed, index)).index) == index


def test_a_subset_of_sounds_keeps_its_part_of_the_index(mixed):
    sounds = LungSoundFilter().transform(pd.Series(mixed, list("dacb")))
    detector = HEEDetector().set_output(transform="pandas")
    assert list(detector.transform(sounds[[3, 0]]).index) == ["b", "d"]


@each((RecordingStep, PatientAverage))
def test_a_table_is_not_taken_for_sounds(step, mixed):
    counts = HEEDetector().transform(mixed)
    for table in (counts, pd.DataFrame(counts, columns=["crackles_per_breath"])):
        with pytest.raises(ValueError, match='output="sound"'):
            clone(step).fit(table)
    with pytest.warns(UserWarning, match='output="sound"'):
        clone(step).fit(counts / 2)
    channels = np.random.default_rng(0).normal(size=(3000, 4))
    for X in (channels, channels.tolist(), pd.DataFrame(channels)):
        with pytest.raises(ValueError, match=r"\(3000, 4\).*X\.T"):
            clone(step).transform(X)
    with warnings.catch_warnings(action="error"):
        clone(step).set_params(sample_rate=4000).fit(channels.T)


@each(RecordingStep)
def test_the_cache_changes_no_result(step, mixed, monkeypatch):
    step = fully(step)
    expected = step.transform(mixed)
    monkeypatch.delenv(SIZE_VARIABLE)
    for _ in range(3):
        for row, right in zip(step.transform(mixed), expected, strict=True):
            assert_array_equal(row, right)


def test_a_subclass_may_pass_its_arguments_on(mixed):
    class Strict(HEEDetector):
        def __init__(self, m_f=0.5, **others):
            super().__init__(m_f, **others)

    assert_array_equal(Strict().transform(mixed), HEEDetector(0.5).transform(mixed))
