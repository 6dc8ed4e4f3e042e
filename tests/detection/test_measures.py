from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    BreathCycleDetector,
    HEEDetector,
    IEMFDSeparator,
    LungSoundFilter,
    Recording,
)
from sklearn_crackles.datasets import make_crackle


@pytest.fixture
def six_seconds():
    """Fine crackles at 0.5, 1.2, 1.8 and 2.5 s, and a coarse one at 5.5 s."""
    sound = np.zeros(6 * 16_000)
    for onset in (0.5, 1.2, 1.8, 2.5, 5.5):
        shape = (0.0015, 0.01) if onset > 5 else (0.0007, 0.005)
        crackle = make_crackle(*shape, 16_000)
        sound[int(onset * 16_000) :][: crackle.size] = crackle
    return Recording(sound, 16_000)


def test_all_measures_by_hand(six_seconds):
    marked = replace(six_seconds, cycles=[[1, 2], [2, 4]], inspiration_end=[1.5, 2.2])
    detector = HEEDetector(0.1, measures="all").set_output(transform="pandas")
    assert detector.transform([marked]).iloc[0].to_dict() == pytest.approx(
        {
            "crackles_per_breath": 1.5,
            "crackles_per_second": 5 / 6,
            "n_crackles": 5,
            "n_breaths": 2,
            "inspiratory_crackles_per_breath": 0.5,
            "fine_share": 0.8,
            "median_idw": 0.0007,
            "median_2cd": 0.005,
        },
        abs=3e-4,
    )


def test_a_crackle_in_overlapping_marks_counts_once(six_seconds):
    marked = replace(six_seconds, cycles=[[1, 2], [1.7, 3]])
    detector = HEEDetector(
        0.1, measures=["crackles_per_breath", "inspiratory_crackles_per_breath"]
    )
    assert_allclose(detector.transform([marked]), [[1.5, np.nan]])


def test_a_short_clip_is_one_breath(six_seconds):
    clip = Recording(six_seconds.samples[:80_000], 16_000, cycles=[])
    detector = HEEDetector(0.1, measures=["crackles_per_breath", "n_breaths"])
    assert_array_equal(detector.transform([clip]), [[4, 1]])


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_long_recording_without_breaths_is_nan_and_named(n_jobs):
    X = [Recording(np.zeros(size), 4000, name=f"{size}") for size in (400, 24_000)]
    with pytest.warns(UserWarning, match="^24000: no full breath"):
        assert_array_equal(HEEDetector(n_jobs=n_jobs).transform(X), [[0], [np.nan]])


def test_breaths_are_found_in_the_sound_before_separation(cohort):
    X = cohort.data[:3]
    expected = [[len(cycles)] for cycles in BreathCycleDetector().detect(X)]
    chain = make_pipeline(
        IEMFDSeparator(),
        LungSoundFilter(target_rate=8000),
        IEMFDSeparator(),
        HEEDetector(measures="n_breaths"),
    )
    assert_array_equal(chain.fit_transform(X), expected)
    assert_array_equal(chain[:-1].transform(X)[0].original, X[0])
