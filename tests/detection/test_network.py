import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crackles import AdaptiveDetector, Recording
from sklearn_crackles.datasets import load_kauh, make_crackle_signals, make_ipf_cohort
from sklearn_crackles.detection._learned._descriptions import similar_moments
from sklearn_crackles.detection._learned._network import WEIGHTS_FILE
from sklearn_crackles.metrics import event_scores
from training.corpus import noise_cases, with_dense_crackles

EVERY_CANDIDATE = AdaptiveDetector(sensitivity=1)


def test_the_weights_are_small_plain_arrays():
    with np.load(WEIGHTS_FILE, allow_pickle=False) as arrays:
        assert {values.dtype for values in arrays.values()} == {np.dtype("float32")}
    package = WEIGHTS_FILE.parents[1]
    assert sum(path.stat().st_size for path in package.rglob("*.npz")) < 2_000_000


@pytest.mark.parametrize("gain", [-1, 1e-6, 3e4])
def test_scores_are_free_of_gain_and_polarity(cohort, gain):
    sound = cohort.data[2]
    scaled = replace(sound, samples=gain * sound.samples)
    before, after = EVERY_CANDIDATE.detect([sound, scaled])
    assert_allclose(after.onset, before.onset, atol=1e-6)
    assert_allclose(after.score, before.score, atol=1e-3)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 6000), st.integers(0, 4000), st.integers(0, 100))
def test_any_short_clip_gives_ordered_probabilities(size, silence, seed):
    x = np.random.default_rng(seed).standard_t(2, size)
    x[:silence] = 0
    (found,) = EVERY_CANDIDATE.detect([Recording(x, 4000)])
    assert (np.diff(found.onset) > 0).all()
    assert ((found.onset >= 0) & (found.offset <= size / 4000)).all()
    assert ((found.score >= 0) & (found.score <= 1)).all()


@pytest.mark.parametrize("rate", [4000, 44_100])
@pytest.mark.parametrize("offset", [0, 5])
def test_the_edges_of_digital_silence_are_no_crackles(rate, offset):
    (noise,) = make_crackle_signals(
        1, n_crackles=0, n_samples=8 * rate, sample_rate=rate, random_state=0
    ).data
    x = noise.samples / noise.samples.std() + offset
    for start, end in [(0, 0.09), (2, 2.5), (4, 4.1), (7.5, 8)]:
        x[round(start * rate) : round(end * rate)] = 0
    assert len(AdaptiveDetector().detect([Recording(x, rate)])[0]) == 0


@pytest.mark.parametrize("rate", [4000, 44_100])
def test_crackles_in_digital_silence_are_found(rate):
    truth = make_crackle_signals(1, n_samples=rate, sample_rate=rate, random_state=0)
    (found,) = AdaptiveDetector().detect([Recording(truth.crackles[0], rate)])
    assert event_scores(truth.onsets[0], found).f1 == 1


def test_dense_crackles_are_counted():
    rng = np.random.default_rng(3)
    cases = [with_dense_crackles(case, 30, rng) for case in noise_cases(4, seed=3)]
    for found in AdaptiveDetector().detect([case.sound for case in cases]):
        assert 27 <= len(found) <= 33


def test_a_long_sound_loses_nothing_between_its_blocks():
    truth = make_crackle_signals(
        1, n_crackles=700, n_samples=280_000, sample_rate=4000, snr=5, random_state=0
    )
    (found,) = AdaptiveDetector().detect(truth.data)
    assert event_scores(truth.onsets[0], found).f1 > 0.995


@pytest.mark.parametrize("shift", range(-12, 4))
def test_a_crackle_on_the_border_of_two_blocks_counts_once(shift):
    truth = make_crackle_signals(
        1, n_crackles=41, n_samples=160_000, sample_rate=4000, random_state=0
    )
    first = round(truth.onsets[0, 20] * 4000)
    x = np.roll(truth.data[0].samples, 80_000 - first + shift)
    (found,) = AdaptiveDetector().detect([Recording(x, 4000)])
    assert np.count_nonzero(np.abs(found.onset - 20) < 0.02) == 1


def test_the_summed_scores_are_near_the_true_number():
    truth = make_ipf_cohort(10, n_sites=1, random_state=5)
    detector = AdaptiveDetector(measures="expected_crackles_per_second")
    total = 12 * detector.transform(truth.data).sum()
    assert total == pytest.approx(sum(map(len, truth.onsets)), rel=0.1)


def test_matches_are_the_same_moment_of_other_breaths():
    starts = [0.5, 3.0, 6.4, 8.7]  # Irregular breaths.
    frames = np.arange(2750) / 250
    levels = sum(np.exp(-(((frames - start - 0.5) / 0.3) ** 2)) for start in starts)
    likeness, matches = similar_moments(levels[np.newaxis], 250, np.array([3.6]))
    assert_allclose(np.sort(matches[:, 0]), [1.1, 7.0, 9.3], atol=0.05)
    assert (likeness > 0.95).all()


def test_an_unknown_model_is_refused(cohort):
    with pytest.raises(ValueError, match="model"):
        AdaptiveDetector(model="forest").detect(cohort.data[:1])


def test_a_sensitivity_that_cannot_act_warns_once(cohort, recwarn):
    expected = "expected_crackles_per_second"
    usual = AdaptiveDetector(measures=expected).transform(cohort.data[:3])
    AdaptiveDetector(0.7, measures=[expected, "n_crackles"]).transform(cohort.data[:3])
    assert not recwarn
    with pytest.warns(UserWarning, match="no effect") as caught:
        other = AdaptiveDetector(0.7, measures=expected).transform(cohort.data[:3])
    assert len(caught) == 1
    assert_allclose(other, usual)


def test_a_pickle_keeps_its_model():
    assert pickle.loads(pickle.dumps(AdaptiveDetector())).model == "network"


def test_it_holds_its_level_on_adults(data_folder):
    """A guard against decay. The weights saw these patients, so it proves no more."""
    kauh = load_kauh()
    rate = AdaptiveDetector(measures="crackles_per_second").transform(kauh.data)[:, 0]
    assert np.median(rate[kauh.diagnosis == "n"]) <= 0.3
    assert np.median(rate[kauh.crackles]) >= 1.5
