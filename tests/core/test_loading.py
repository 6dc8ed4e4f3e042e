import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

import sklearn_crackles as skc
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


def test_a_long_file_is_mapped_and_counted_the_same(path, long_sounds):
    detector = skc.AdaptiveDetector(measures="all")
    expected = detector.transform([path])
    assert expected[0, 0] > 0
    long_sounds()
    assert isinstance(skc.read_recording(path).samples.base, memoryview)
    assert_allclose(detector.transform([path]), expected, rtol=1e-4)
    assert_allclose(skc.PatientAverage(detector).transform([[path]]), expected, 1e-4)


def test_a_long_sound_keeps_its_rate(path, long_sounds):
    long_sounds()
    for step in (skc.BreathCycleDetector(), skc.AdaptiveDetector(output="sound")):
        assert step.transform([path])[0].sample_rate == 11_025


def test_a_long_file_gets_the_same_spans_and_repairs(path, tmp_path, long_sounds):
    x, rate = soundfile.read(path)
    x = x / np.abs(x).max() / 2
    x[50_000:54_000] = np.repeat(np.random.default_rng(0).choice([-1, 1], 200), 20)
    x[np.abs(x[:40_000]).argmax() :][:200] = 0
    soundfile.write(spoiled := tmp_path / "spoiled.wav", x, rate, "FLOAT")
    (short,) = skc.ArtefactDetector().transform([spoiled])
    long_sounds()
    (long,) = skc.ArtefactDetector().transform([spoiled])
    assert "clipping" in long.artefact_kinds
    assert np.count_nonzero(long.samples) > np.count_nonzero(x)
    assert_array_equal(long.artefacts, short.artefacts)
    assert_array_equal(long.samples, short.samples)
