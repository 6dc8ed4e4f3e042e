import os
from dataclasses import replace

import joblib
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles import _version
from sklearn_crackles.datasets import make_ipf_cohort

# The runs without a folder are the truth here, so they must be computed.
pytestmark = pytest.mark.usefixtures("no_cache")


class Logged(skc.IEMFDSeparator):
    """Counts its calls in a file beside the cache, from any process."""

    def _separate(self, recording):
        with open(f"{self.memory}.log", "a") as log:  # noqa: PTH123
            log.write("x")
        return super()._separate(recording)


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


def n_calls(cache):
    return cache.with_suffix(".log").stat().st_size


def entries(cache):
    return sorted(path for path in cache.glob("sklearn_crackles/*/*") if path.is_file())


def test_a_search_separates_each_recording_once_for_each_setting(cache):
    cohort = make_ipf_cohort(10, n_sites=1, duration=4, random_state=0)
    grid = {"separate__beta1": [1e-2, 1e-4], "heedetector__m_f": [0.01, 0.025, 0.1]}

    def search(separator, n_jobs=None):
        model = make_pipeline(skc.HEEDetector(), skc.NOCBCThresholdClassifier())
        model.steps.insert(0, ("separate", separator))
        found = GridSearchCV(model, grid, scoring="roc_auc", cv=5, n_jobs=n_jobs)
        return found.fit(cohort.data, cohort.target).cv_results_["mean_test_score"]

    expected = search(skc.IEMFDSeparator())
    assert_array_equal(search(Logged(memory=cache)), expected)
    assert n_calls(cache) == 2 * 10


def test_workers_share_the_entries(cache, mixed):
    skc.IEMFDSeparator(memory=cache).transform(mixed)
    written = [path.stat().st_ino for path in entries(cache)]
    with joblib.parallel_config(backend="loky"):
        skc.IEMFDSeparator(memory=joblib.Memory(cache), n_jobs=2).transform(mixed)
    assert len(written) == len(mixed)
    assert [path.stat().st_ino for path in entries(cache)] == written


def test_the_key_is_content_method_and_version(cache, mixed, monkeypatch):
    sound = mixed[0]
    Logged(memory=cache).transform([sound])
    renamed = replace(sound, name="other", cycles=[[0, 0.3]])
    (result,) = Logged(memory=cache, output="breath", n_jobs=2).transform([renamed])
    assert (n_calls(cache), result.name, result.cycles.tolist()) == (
        1,
        "other",
        [[0, 0.3]],
    )
    Logged(beta1=1e-3, memory=cache).transform([sound])
    Logged(memory=cache).transform([replace(sound, sample_rate=8000)])
    monkeypatch.setattr(_version, "__version__", "99")
    Logged(memory=cache).transform([sound])
    assert n_calls(cache) == 4


def test_an_edited_file_is_computed_again(cache, tmp_path, mixed):
    path, detector = tmp_path / "a.wav", skc.HEEDetector(memory=cache)
    for samples in (mixed[0].samples, mixed[0].samples[::-1]):
        soundfile.write(path, samples, 4000, "FLOAT")
        os.utime(path, (0, 0))
        assert_array_equal(
            detector.detect([path])[0].onset, skc.HEEDetector().detect([path])[0].onset
        )


@pytest.mark.parametrize("damage", ["empty", "cut", "flipped", "swapped"])
def test_a_damaged_entry_is_computed_again(damage, cache, mixed):
    separator = Logged(memory=cache)
    expected = separator.transform(mixed[:2])
    victim, other = entries(cache)
    content = victim.read_bytes()
    flipped = content[:5000] + bytes([content[5000] ^ 1]) + content[5001:]
    victim.write_bytes(
        {
            "empty": b"",
            "cut": content[:5000],
            "flipped": flipped,
            "swapped": other.read_bytes(),
        }[damage]
    )
    for _ in range(2):
        for one, right in zip(separator.transform(mixed[:2]), expected, strict=True):
            assert_array_equal(one, right)
    assert n_calls(cache) == 3


def test_a_cache_that_cannot_be_written_costs_no_result(cache, mixed):
    cache.write_text("a file is in the way")
    with pytest.warns(UserWarning, match="not cached"):
        found = skc.HEEDetector(memory=cache).transform(mixed)
    assert_array_equal(found, skc.HEEDetector().transform(mixed))


def test_a_cached_result_still_warns(cache, mixed):
    for _ in range(2):
        with pytest.warns(ConvergenceWarning, match="simulated signal 0"):
            skc.IEMFDSeparator(1e-12, max_iterations=2, memory=cache).transform(
                mixed[:1]
            )


def test_measures_marks_and_sensitivity_are_applied_after_the_cache(cache, cohort):
    sound = cohort.data[2]
    for X in ([sound], [replace(sound, cycles=[[0, 4]])]):
        for params in ({"sensitivity": 0.1}, {"sensitivity": 0.9, "measures": "all"}):
            assert_array_equal(
                skc.AdaptiveDetector(**params, memory=cache).transform(X),
                skc.AdaptiveDetector(**params).transform(X),
            )
    assert len(entries(cache)) == 2  # the candidates and the breaths


def test_features_are_keyed_by_family_and_functions_are_never_cached(cache, mixed):
    for features in (
        ["teager"],
        ["entropy", "teager"],
        ["teager", ("f", lambda x, r: 1)],
        ["teager", ("f", lambda x, r: 2)],
    ):
        cached = skc.FeatureExtractor(features, memory=cache).transform(mixed)
        assert np.array_equal(cached, skc.FeatureExtractor(features).transform(mixed))
