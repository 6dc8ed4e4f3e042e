import os
import sys
import threading
import weakref
from pathlib import Path

import joblib
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles._core import Batch, _map
from sklearn_crackles._notices import GeneralWarning, MixtureWarning, warn

pytestmark = pytest.mark.usefixtures("no_cache")


def workers_of_a_transform(X, n_jobs):
    """Count the threads and processes that work on ``X``."""
    who = (["pid", "thread"], lambda x, rate: [os.getpid(), threading.get_native_id()])
    rows = skc.FeatureExtractor([who], n_jobs=n_jobs).transform(X)
    return {tuple(row) for row in rows}, (os.getpid(), threading.get_native_id())


def test_jobs_run_elsewhere_but_not_inside_another_parallel_call(mixed):
    workers, caller = workers_of_a_transform(mixed, 2)
    assert caller not in workers
    nested = joblib.Parallel(2)(
        joblib.delayed(lambda f=workers_of_a_transform: f(mixed, 2))() for _ in range(2)
    )
    assert all(workers == {caller} for workers, caller in nested)


@pytest.mark.parametrize("in_search", [False, True])
def test_recordings_that_joblib_sends_as_memory_maps(in_search):
    noise = np.random.default_rng(0).laplace(size=(4, 150_000))  # Over 1 MB each.
    X, y = [skc.Recording(x, 44_100) for x in noise], [0, 1, 0, 1]

    def run(n_jobs):
        if not in_search:
            return skc.FeatureExtractor("teager", n_jobs=n_jobs).transform(X)
        model = make_pipeline(
            skc.LungSoundFilter(), skc.FeatureExtractor("teager"), LinearRegression()
        )
        return cross_val_predict(model, X, y, cv=2, n_jobs=n_jobs)

    with joblib.parallel_config(backend="loky"):
        assert_array_equal(run(2), run(1))


def test_a_warning_in_a_worker_names_its_recording():
    X = [skc.Recording(np.zeros(40_000), 4000, name=name) for name in "ab"]
    with (
        joblib.parallel_config(backend="loky"),
        pytest.warns(UserWarning, match="no full breath") as caught,
    ):
        skc.HEEDetector(reference="peak", n_jobs=2).transform(X)
    assert [str(warning.message)[0] for warning in caught] == ["a", "b"]


def test_a_search_says_each_thing_once_and_the_next_search_again(cohort):
    silent = skc.Recording(np.zeros(40_000), 4000, name="flat")
    model = make_pipeline(skc.HEEDetector(), SimpleImputer(), DummyClassifier())
    search = GridSearchCV(model, {"heedetector__m_f": [0.1, 0.2]}, cv=2)
    for _ in range(2):
        with pytest.warns(UserWarning, match="flat: no full breath") as caught:
            search.fit([silent, *cohort.data[:3]], [0, 1, 0, 1])
        assert sum(str(one.message).startswith("flat") for one in caught) == 1


def test_a_general_warning_comes_once_and_names_no_recording(mixed):
    with pytest.warns(GeneralWarning) as caught:
        Batch(mixed).map(lambda _: warn("all alike", GeneralWarning))
    assert [str(warning.message) for warning in caught] == ["all alike"]


def test_a_mixture_is_warned_of_only_if_it_is_one(mixed, recwarn):
    def note_rate(recording):
        if recording.sample_rate == 4000:
            warn("some are slow", MixtureWarning)

    def in_an_inner_map(recording):
        Batch([recording]).map(note_rate)

    Batch(mixed[::3]).map(in_an_inner_map)
    assert not recwarn.list
    Batch(mixed).map(in_an_inner_map)
    assert [str(warning.message) for warning in recwarn] == ["some are slow"]


def test_verbose_shows_a_bar(mixed, capsys):
    skc.HEEDetector().transform(mixed)
    assert not capsys.readouterr().err
    skc.HEEDetector(verbose=True).transform(mixed)
    assert "4/4" in capsys.readouterr().err


def test_files_are_held_one_at_a_time(tmp_path, mixed, monkeypatch):
    soundfile.write(tmp_path / "a.wav", mixed[0].samples, 4000)
    alive, most = weakref.WeakSet(), []

    def read(path):
        alive.add(recording := skc.read_recording(path))
        most.append(len(alive))
        return recording

    monkeypatch.setattr("sklearn_crackles._core._input.read_recording", read)
    skc.make_ipf_pipeline("published")[0].fit_transform([[tmp_path / "a.wav"] * 3] * 4)
    assert most == [1] * 12


def test_a_nested_search_gives_its_jobs_to_steps_that_prefer_threads(patients):
    threads = set()

    class Noted(skc.HEEDetector):
        def _detect(self, recording):
            threads.add(threading.current_thread())
            return super()._detect(recording)

    average = skc.PatientAverage(Noted(measures="n_crackles"))
    model = make_pipeline(average, skc.NOCBCThresholdClassifier())
    skc.nested_cross_validate(model, *patients, cv=2, n_repeats=1, n_jobs=2)
    assert len(threads - {threading.main_thread()}) == 2


def test_workers_follow_a_change_of_folder(tmp_path, mixed, monkeypatch):
    step = skc.FeatureExtractor("amplitude", n_jobs=2)
    for gain in (0.1, 0.2):
        (folder := tmp_path / str(gain)).mkdir()
        monkeypatch.chdir(folder)
        for name in "ab":
            soundfile.write(f"{name}.wav", gain * mixed[0].samples, 4000, "FLOAT")
        expected = skc.FeatureExtractor("amplitude").transform([folder / "a.wav"] * 2)
        assert_array_equal(step.transform(["a.wav", "b.wav"]), expected)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed", reason="needs the extra dask")
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as local,
        distributed.Client(local),
    ):
        yield


@pytest.fixture
def paths(cohort, tmp_path):
    for k, sound in enumerate(cohort.data):
        soundfile.write(tmp_path / f"{k}.wav", sound.samples, 4000, "FLOAT")
    return [str(tmp_path / f"{k}.wav") for k in range(len(cohort.data))]


@pytest.mark.xdist_group("dask")
@pytest.mark.usefixtures("cluster")
class TestDask:
    def test_transforms_run_on_the_cluster(self, paths, mixed):
        with joblib.parallel_config(backend="dask"):
            table = skc.AdaptiveDetector(n_jobs=-1).transform(paths)
            sounds = skc.IEMFDSeparator(n_jobs=-1).transform(mixed)
            workers, _ = workers_of_a_transform(mixed, -1)
        assert os.getpid() not in {pid for pid, _ in workers}
        assert_array_equal(table, skc.AdaptiveDetector().transform(paths))
        assert_array_equal(sounds[2], skc.IEMFDSeparator().transform(mixed)[2])

    def test_searches_give_the_same(self, paths, cohort, tmp_path):
        X, y = skc.group_by_patient(paths, cohort.target, cohort.patient)
        grid = {"average__transformer__detect__sensitivity": [0.01, 0.5]}

        def search(n_jobs):
            model = skc.make_ipf_pipeline(
                n_jobs=n_jobs, memory=n_jobs and tmp_path / "cache"
            )
            flat = GridSearchCV(
                model, grid, scoring="neg_log_loss", cv=3, n_jobs=n_jobs
            ).fit(X, y)
            nested = skc.nested_cross_validate(
                model, X, y, param_grid=grid, cv=3, n_jobs=n_jobs
            )
            return np.r_[
                flat.cv_results_["mean_test_score"], nested.predictions["score"]
            ]

        expected = search(None)
        with joblib.parallel_config(backend="dask"):
            assert_array_equal(search(-1), expected)

    def test_another_version_is_refused_at_the_start(self, paths, monkeypatch):
        monkeypatch.setattr(_map, "__version__", "0.0.1")
        with (
            joblib.parallel_config(backend="dask"),
            pytest.raises(RuntimeError, match=r"this process has 0\.0\.1"),
        ):
            skc.AdaptiveDetector(n_jobs=-1).transform(paths)

    @pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
    def test_files_that_workers_cannot_see_are_refused_at_the_start(self, paths):
        with Path(paths[0]).open("rb") as file:
            # Only this process has a file with such a high number.
            number = os.dup2(file.fileno(), 900)
        with (
            joblib.parallel_config(backend="dask"),
            pytest.raises(FileNotFoundError, match="cannot read 1 of the 3 sound"),
        ):
            skc.HEEDetector(n_jobs=-1).transform([*paths[:2], "/proc/self/fd/900"])
        os.close(number)

    def test_a_lost_worker_loses_no_result(self, paths, tmp_path):
        token, home = tmp_path / "token", os.getpid()
        token.touch()

        def die_once(x, rate):
            try:
                if os.getpid() != home:
                    Path(token).unlink()
                    os._exit(1)
            except FileNotFoundError:
                pass
            return x.std()

        extractor = skc.FeatureExtractor(["teager", die_once])
        expected = extractor.transform(paths)
        with joblib.parallel_config(backend="dask"):
            assert_array_equal(
                extractor.set_params(n_jobs=-1).transform(paths), expected
            )
        assert not token.exists()
