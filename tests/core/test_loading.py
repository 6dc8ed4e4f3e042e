import sys
from pathlib import Path

import pytest
import soundfile
from numpy.testing import assert_allclose

import sklearn_crackles as skc
from sklearn_crackles._core import _input, _loading
from sklearn_crackles.datasets import make_ipf_cohort

pytestmark = pytest.mark.usefixtures("no_cache")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    cohort = make_ipf_cohort(
        2, n_sites=1, duration=9, sample_rate=11_025, random_state=0
    )
    path = tmp_path_factory.mktemp("long") / "night.wav"
    soundfile.write(path, cohort.data[cohort.target.argmax()].samples, 11_025)
    return path


def count_as_long(monkeypatch):
    monkeypatch.setattr(_loading, "_LONG_FILE", 1000)


def forbid_reading_whole(monkeypatch):
    monkeypatch.setattr(_input, "read_recording", lambda _: pytest.fail("read whole"))


def test_a_long_file_is_streamed_and_counted_the_same(path, monkeypatch):
    detector = skc.AdaptiveDetector(measures="all")
    expected = detector.transform([path])
    assert expected[0, 0] > 0
    count_as_long(monkeypatch)
    forbid_reading_whole(monkeypatch)
    assert_allclose(detector.transform([path]), expected, rtol=1e-4)
    assert_allclose(skc.PatientAverage(detector).transform([[path]]), expected, 1e-4)


def test_steps_that_need_the_full_rate_get_it(path, monkeypatch):
    count_as_long(monkeypatch)
    monkeypatch.setattr(_loading, "read_resampled", lambda *_: pytest.fail("streamed"))
    for step in (skc.BreathCycleDetector(), skc.AdaptiveDetector(output="sound")):
        assert step.transform([path])[0].sample_rate == 11_025
    published = skc.BreathCycleDetector("published")
    skc.AdaptiveDetector(breath_detector=published).transform([path])
    skc.make_ipf_pipeline("published")[0].transform([[path]])


def test_what_cannot_fit_is_refused_before_it_is_read(path, monkeypatch):
    sound = skc.read_recording(path)
    count_as_long(monkeypatch)
    monkeypatch.setattr(_loading, "_LITTLE", 0)
    monkeypatch.setattr(_loading, "free_memory", lambda: 1e6)
    forbid_reading_whole(monkeypatch)
    for item in (path, sound):
        with pytest.raises(MemoryError, match=r"night.wav: IEMFDSeparator needs about"):
            skc.IEMFDSeparator().transform([item])
    with pytest.raises(MemoryError, match=r"night.wav: .* 9 s at 11,025 Hz"):
        skc.make_ipf_pipeline("published")[0].transform([[path]])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux is asked")
def test_free_memory_heeds_a_cap_on_the_address_space():
    import resource

    limits = resource.getrlimit(resource.RLIMIT_AS)
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    cap = pages * resource.getpagesize() + 200_000_000
    resource.setrlimit(resource.RLIMIT_AS, (cap, limits[1]))
    try:
        free = _loading.free_memory()
    finally:
        resource.setrlimit(resource.RLIMIT_AS, limits)
    assert free == pytest.approx(2e8, rel=0.1)
