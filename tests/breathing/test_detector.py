from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles import BreathCycleDetector, LungSoundFilter, Recording
from sklearn_crackles.datasets import load_icbhi
from sklearn_crackles.metrics import make_cycle_scorer

METHODS = pytest.mark.parametrize("method", ["learned", "adaptive", "published"])
RATE_FINDERS = pytest.mark.parametrize("method", ["learned", "adaptive"])


@METHODS
def test_finds_simulated_breaths(method, cohort):
    scorer = make_cycle_scorer()
    assert scorer(BreathCycleDetector(method), cohort.data, cohort.cycles) > 0.8


@METHODS
def test_phases_follow_a_known_airflow(method):
    time = np.arange(20 * 4000) / 4000
    phase = (time - 1) % 3
    flow = np.where(
        phase < 1.2,
        np.sin(np.pi * phase / 1.2),
        0.4 * np.sin(np.pi * (phase - 1.2) / 1.8),
    )
    sound = (0.05 + flow) * np.random.default_rng(0).normal(size=time.size)
    (cycles,) = BreathCycleDetector(method).detect([Recording(sound, 4000)])
    assert_allclose(cycles.start[:5], [1, 4, 7, 10, 13], atol=0.3)
    assert_allclose(cycles.inspiration_end[:5], [2.2, 5.2, 8.2, 11.2, 14.2], atol=0.3)
    assert_allclose(cycles.end[:5], [4, 7, 10, 13, 16], atol=0.3)


@METHODS
def test_the_sample_rate_does_not_matter(method, cohort):
    low, high = (
        BreathCycleDetector(method).detect(
            LungSoundFilter(None, smoothing_window=None, target_rate=rate).transform(
                cohort.data[:1]
            )
        )[0]
        for rate in (8000, 44_100)
    )
    assert len(low) > 0
    assert_allclose(low.intervals, high.intervals, atol=0.06)


def test_transform_marks_only_unmarked_sound(cohort):
    X = [cohort.data[0], replace(cohort.data[0], cycles=[[1, 2]])]
    found = BreathCycleDetector().detect(X)[1]
    unmarked, marked = BreathCycleDetector().transform(X)
    assert_array_equal(unmarked.cycles, found.intervals)
    assert_array_equal(unmarked.inspiration_end, found.inspiration_end)
    assert_array_equal(marked.cycles, [[1, 2]])


@RATE_FINDERS
@pytest.mark.parametrize("period", [0.7, 1.2, 3, 6])
def test_the_rate_is_found_from_infants_to_slow_adults(method, period):
    time = np.arange(30 * 4000) / 4000
    phase = time / period % 1
    flow = np.where(
        phase < 0.4,
        np.sin(np.pi * phase / 0.4),
        0.4 * np.sin(np.pi * (phase - 0.4) / 0.6),
    )
    sound = (0.05 + flow) * np.random.default_rng(0).normal(size=time.size)
    (cycles,) = BreathCycleDetector(method).detect([Recording(sound, 4000)])
    assert np.median(cycles.end - cycles.start) == pytest.approx(period, rel=0.05)
    assert len(cycles) == pytest.approx(30 / period, abs=1.5)


@RATE_FINDERS
def test_steady_noise_has_no_breaths(method):
    noise = Recording(np.random.default_rng(0).normal(size=80_000), 4000)
    assert len(BreathCycleDetector(method).detect([noise])[0]) == 0


@pytest.mark.parametrize(("method", "least"), [("learned", 0.88), ("adaptive", 0.75)])
def test_real_breaths(method, least, data_folder):
    data = load_icbhi(data_folder / "icbhi", unit="recordings")
    sounds = [data.data[k] for k in np.flatnonzero(~data.reassembled)]
    marked = [sound.cycles for sound in sounds]
    assert make_cycle_scorer()(BreathCycleDetector(method), sounds, marked) >= least
