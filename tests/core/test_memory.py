"""The cache in memory, which every step uses unless it is switched off."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles._core import _input
from sklearn_crackles._core._store import IN_MEMORY, SIZE_VARIABLE
from sklearn_crackles.detection import _hee
from sklearn_crackles.separation import _iem_fd


@pytest.fixture(autouse=True)
def _switch_on(monkeypatch):
    monkeypatch.delenv(SIZE_VARIABLE, raising=False)


@pytest.fixture
def count_calls(monkeypatch):
    def spy(owner, name):
        calls, function = [], getattr(owner, name)

        def counted(*args, **kwargs):
            calls.append(name)
            return function(*args, **kwargs)

        monkeypatch.setattr(owner, name, counted)
        return calls

    return spy


def noises(n, size=20_000):
    rows = np.random.default_rng(0).laplace(size=(n, size))
    return [skc.Recording(row, 4000, cycles=[[0, 0.1]]) for row in rows]


def test_a_plain_search_repeats_little_and_scores_the_same(count_calls, monkeypatch):
    X, y = noises(6), [0, 1] * 3
    model = make_pipeline(
        skc.IEMFDSeparator(), skc.HEEDetector(), skc.NOCBCThresholdClassifier()
    )
    grid = {
        "iemfdseparator__window_length": [0.004, 0.008],
        "heedetector__m_f": [0.01, 0.1],
    }
    search = GridSearchCV(model, grid, scoring="neg_log_loss", cv=3, refit=False)
    separations = count_calls(_iem_fd, "iem_fd")
    envelopes = count_calls(_hee, "overwrite_with_envelope")
    reused = search.fit(X, y).cv_results_["mean_test_score"]
    assert len(separations) == len(envelopes) == 6 * 2  # Once for each window.
    monkeypatch.setenv(SIZE_VARIABLE, "0")
    separations.clear()
    assert_array_equal(search.fit(X, y).cv_results_["mean_test_score"], reused)
    assert len(separations) == 6 * 4 * 3


def test_sound_that_results_share_counts_once():
    X = noises(5)
    skc.ArtefactDetector().transform(X)
    skc.BreathCycleDetector().transform(X)
    assert 5 < IN_MEMORY.size / X[0].samples.nbytes < 6


def test_the_size_is_bounded_and_sound_does_not_push_out_counts(
    count_calls, monkeypatch
):
    monkeypatch.setenv(SIZE_VARIABLE, "1")
    X, envelopes = noises(12), count_calls(_hee, "overwrite_with_envelope")
    for _ in range(3):
        skc.HEEDetector(0.5).transform(X[:1])
        skc.LungSoundFilter().transform(X)
    assert 0.5e6 < IN_MEMORY.size <= 1e6
    assert len(envelopes) == 1


def test_an_edited_file_or_array_is_never_stale(tmp_path):
    step, path = skc.LungSoundFilter(sample_rate=4000), tmp_path / "a.wav"
    samples = noises(1)[0].samples.copy()
    results = []
    for _ in range(2):
        soundfile.write(path, samples, 4000, "DOUBLE")
        os.utime(path, (0, 0))
        results.append(step.transform([path, samples] * 2))
        samples[12_345] += 1
    for before, after in zip(*results, strict=True):
        assert after.samples[12_345] - before.samples[12_345] > 0.1


def test_editing_a_result_does_not_change_the_next(mixed):
    detector, separator = skc.HEEDetector(), skc.IEMFDSeparator()
    for _ in range(3):
        (events,), (parts,) = detector.detect(mixed[:1]), separator.separate(mixed[:1])
        assert events.onset.all()
        assert parts.crackles.any()
        events.onset[:] = parts.crackles[:] = 0


@pytest.mark.parametrize("step", [skc.LungSoundFilter(), skc.IEMFDSeparator()])
@pytest.mark.parametrize("size", [1000, 20_000])
def test_a_shared_sound_cannot_be_made_writeable(step, size):
    (sound,) = step.transform(noises(1, size))
    for shared in (sound, pickle.loads(pickle.dumps(sound))):
        with pytest.raises(ValueError, match="WRITEABLE"):
            shared.samples.setflags(write=True)


def test_a_reused_result_warns_under_its_own_name(mixed, count_calls):
    calls = count_calls(_iem_fd, "iem_fd")
    for name in "ab":
        sound = skc.Recording(mixed[0].samples, 4000, name=name)
        with pytest.warns(ConvergenceWarning, match=f"^{name}: "):
            skc.IEMFDSeparator(1e-12, max_iterations=2).transform([sound])
    assert len(calls) == 1


def test_threads_share_a_cache_that_is_too_small(monkeypatch):
    X, step = noises(8, 9000), skc.LungSoundFilter()
    monkeypatch.setenv(SIZE_VARIABLE, "0")
    expected = np.asarray(step.transform(X))
    monkeypatch.setenv(SIZE_VARIABLE, "0.4")
    with ThreadPoolExecutor(4) as pool:
        for sounds in pool.map(step.transform, [X] * 12):
            assert_array_equal(sounds, expected)
    assert 0 < IN_MEMORY.size <= 0.4e6


def test_a_users_subclass_is_not_reused(mixed):
    class Scaled(skc.LungSoundFilter):
        def _filter(self, recording):
            return gain * recording.samples

    for gain in (1, 2, 3):
        assert_array_equal(Scaled().transform(mixed[:1])[0], gain * mixed[0].samples)


@pytest.mark.parametrize("setting", ["-1", "off", "nan"])
def test_a_bad_size_is_named(setting, mixed, monkeypatch):
    monkeypatch.setenv(SIZE_VARIABLE, setting)
    with pytest.raises(ValueError, match=SIZE_VARIABLE):
        skc.LungSoundFilter().transform(mixed)


def test_a_flat_search_reads_each_file_once(tmp_path, count_calls):
    paths = [tmp_path / f"{k}.wav" for k in range(4)]
    for path, sound in zip(paths, noises(4), strict=True):
        soundfile.write(path, sound.samples, 4000, "FLOAT")
    detector = skc.HEEDetector(measures="n_crackles")
    model = make_pipeline(skc.LungSoundFilter(), detector, LogisticRegression())
    reads = count_calls(_input, "read_recording")
    GridSearchCV(model, {"heedetector__m_f": [0.1, 0.3]}, cv=2).fit(paths, [0, 1] * 2)
    assert len(reads) == 4
