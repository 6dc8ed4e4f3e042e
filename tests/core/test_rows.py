"""The rows of steps that learn nothing are found again, and are never stale."""

import copy
import dataclasses
import os
import time
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles._core import Batch, _input, _keys
from sklearn_crackles._core._chains import table_of
from sklearn_crackles._core._store import IN_MEMORY, SIZE_VARIABLE
from sklearn_crackles.io._audio import MarkedPath

NOISE = np.random.default_rng(0).laplace(scale=0.05, size=(3, 4000))


def counter(**params):
    return skc.HEEDetector(measures="n_crackles", **params)


def table(chain, *items):
    return table_of(chain, Batch(items))


@pytest.fixture(autouse=True)
def _switch_on(monkeypatch):
    monkeypatch.delenv(SIZE_VARIABLE, raising=False)


@pytest.fixture
def path(tmp_path):
    soundfile.write(tmp_path / "a.wav", NOISE[:2].T, 4000)
    return MarkedPath(str(tmp_path / "a.wav"), 0)


@pytest.fixture
def reads(monkeypatch):
    paths = []
    monkeypatch.setattr(
        _input, "read_recording", lambda p: paths.append(p) or skc.read_recording(p)
    )
    return paths


def test_a_row_is_found_without_reading_its_file(path, reads):
    first = table(make_pipeline(skc.LungSoundFilter(), counter()), path)
    expected = first.copy()
    first[:] = -1
    again = table(make_pipeline(skc.LungSoundFilter(), counter(n_jobs=2)), path)
    assert_array_equal(again, expected)
    assert len(reads) == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_interrupted_search_goes_on_from_where_it_stopped(tmp_path, monkeypatch):
    files = [str(tmp_path / f"{k}.wav") for k in range(12)]
    for k, file in enumerate(files):
        soundfile.write(file, np.random.default_rng(k).laplace(0, 0.05, 4000), 4000)
    reads = []

    def read(path):
        reads.append(path)
        if len(reads) == 8:
            raise KeyboardInterrupt
        return skc.read_recording(path)

    def search(memory):
        IN_MEMORY.clear()
        average = skc.PatientAverage(counter(reference="peak", memory=memory))
        model = make_pipeline(average, skc.NOCBCThresholdClassifier())
        X, y = [[file] for file in files], [0, 1] * 6
        options = {"param_grid": {"m_f": [0.02, 0.2]}, "cv": 2, "inner_cv": 2}
        return skc.nested_cross_validate(model, X, y, n_repeats=1, **options)

    expected = search(None)
    monkeypatch.setattr(_input, "read_recording", read)
    with pytest.raises(KeyboardInterrupt):
        search(tmp_path)
    assert search(tmp_path).held_out.equals(expected.held_out)
    assert reads == files[:8] + files[7:]


@pytest.mark.parametrize("how", ["in place", "renamed over"])
def test_an_edit_is_seen_though_size_and_date_are_kept(path, how, tmp_path):
    step, rows = skc.FeatureExtractor("teager"), []
    for gain in (1, 0.5, 0.25):
        target = path.path if how == "in place" else tmp_path / "b.wav"
        soundfile.write(target, gain * NOISE[0], 4000, "FLOAT")
        os.utime(target, (1e9, 1e9))
        os.replace(target, path)  # noqa: PTH105
        rows.append(table(step, path).item())
    assert rows == pytest.approx([rows[0], rows[0] / 4, rows[0] / 16])


def test_a_fresh_file_has_no_version_where_the_clock_counts_seconds(path, monkeypatch):
    def version(age):
        changed = (int(time.time()) - age) * 10**9
        status = SimpleNamespace(
            st_dev=1, st_ino=1, st_size=1, st_mtime_ns=changed, st_ctime_ns=changed
        )
        with monkeypatch.context() as patch:
            patch.setattr(_keys.Path, "stat", lambda _: status)
            return _keys.file_version(path)

    assert version(0) is None
    assert version(5) is not None


def test_every_field_of_a_path_or_a_recording_counts(path):
    for item in (path, skc.Recording(NOISE[0], 4000)):
        digests = {_keys.item_key(item)}
        fields = [field.name for field in dataclasses.fields(item)]
        for name in set(fields) - {"path"}:
            other = dataclasses.replace(item)
            vars(other)[name] = np.array([0.5])
            digests.add(_keys.item_key(other))
        assert None not in digests
        assert len(digests) == len(set(fields) - {"path"}) + 1


def test_marks_channel_and_parameters_change_the_row(path):
    marks = skc.CrackleEvents([0.1, 0.2], [0.1, 0.2])
    items = [
        path,
        dataclasses.replace(path, channel=1),
        dataclasses.replace(path, artefacts=np.array([[0, 0.5]])),
        dataclasses.replace(path, crackles=marks),
    ]
    for step in (counter(), counter(m_f=0.3)):
        assert_array_equal(table(step, *items), step.transform(items))
        marks.onset[1] = 0.7  # The same object, with another content.
        items[3] = dataclasses.replace(items[3], artefacts=np.array([[0.5, 1]]))
        assert_array_equal(table(step, *items), step.transform(items))


def test_a_users_code_always_runs(path):
    class Shifted(skc.HEEDetector):
        def _row(self, recording):
            return [shift]

    class Breaths:
        def detect(self, X):
            return [skc.BreathCycles([0, 0.5][:shift], None, [0.4, 0.9][:shift])]

    chains = [
        make_pipeline(skc.LungSoundFilter(), Shifted()),
        skc.FeatureExtractor([lambda x, rate: shift]),
        skc.HEEDetector(measures="n_breaths", breath_detector=Breaths()),
    ]
    for shift in (1, 2):
        assert [table(chain, path).item() for chain in chains] == [shift] * 3


VALUES = st.recursive(
    st.sampled_from([None, 1, 1.0, 11, True, "1", "1,1", "", b"1"]),
    lambda inner: st.lists(inner, max_size=2) | st.tuples(inner),
    max_leaves=3,
)


@given(st.lists(VALUES, min_size=10, max_size=20))
def test_digests_are_equal_just_when_the_values_are(values):
    digests = [_keys.key_of(value) for value in values]
    assert digests == [_keys.key_of(copy.deepcopy(value)) for value in values]
    assert len(set(digests)) == len(set(map(repr, values)))


def test_what_a_step_has_learned_is_part_of_it():
    one, other = counter(), counter()
    assert _keys.key_of(one) == _keys.key_of(other)
    one.weights_, other.weights_ = np.zeros(3), np.ones(3)
    assert _keys.key_of(one) != _keys.key_of(other)


def test_a_found_row_warns_under_the_callers_name(path, reads):
    chain = make_pipeline(skc.IEMFDSeparator(1e-12, max_iterations=2), counter())
    for name in "ab":
        with pytest.warns(ConvergenceWarning, match=f"^{name}: "):
            table_of(chain, Batch([path], [name]))
    assert len(reads) == 1


def test_frames_and_arrays_are_not_mixed_up(path):
    plain = table(counter(), path, path)
    with config_context(transform_output="pandas"):
        everywhere = table(counter(), path, path)
    for frame in (
        everywhere,
        table(counter().set_output(transform="pandas"), path, path),
    ):
        assert frame.to_dict("list") == {"n_crackles": plain[:, 0].tolist()}
