from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import roc_auc_score

from sklearn_crackles import AdaptiveDetector, LungSoundFilter, Recording
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.detection._learned._candidates import SHIPPED
from sklearn_crackles.metrics import event_scores, make_event_scorer
from training.corpus import real_cases, with_added_crackles
from training.fit_scorer import learn_scorer


@pytest.mark.parametrize("case", CRACKLE_CASES)
@pytest.mark.parametrize("rate", [4000, 44_100])
@pytest.mark.parametrize("snr", [0, 10, 60])
@pytest.mark.parametrize("model", ["network", "linear"])
def test_simulated_crackles_are_found_once_each(case, rate, snr, model):
    signals = make_crackle_signals(
        3, case=case, snr=snr, n_samples=rate, sample_rate=rate, random_state=0
    )
    detector = AdaptiveDetector(model=model)
    assert make_event_scorer()(detector, signals.data, signals.onsets) > 0.9


@pytest.mark.parametrize("noise", ["breath", "white"])
def test_noise_has_none(noise):
    signals = make_crackle_signals(
        10,
        n_crackles=0,
        noise=noise,
        n_samples=80_000,
        sample_rate=8000,
        random_state=7,
    )
    assert (
        AdaptiveDetector(measures="crackles_per_second").transform(signals.data).mean()
        <= 0.05
    )


def test_a_knock_hides_nothing_elsewhere(cohort):
    sound = cohort.data[2]
    knocked = sound.samples.copy()
    knocked[400:800] += 100 * np.sin(np.arange(400) / 8) * np.hanning(400)
    before, after = AdaptiveDetector().detect([sound, replace(sound, samples=knocked)])
    assert len(before) > 20
    assert event_scores(before[before.onset > 0.5], after[after.onset > 0.5]).f1 > 0.95


@pytest.mark.parametrize("pitch", [120, 400])
def test_a_wheeze_is_no_crackle(pitch):
    time = np.arange(40_000) / 4000
    noise = make_crackle_signals(
        1, n_crackles=0, n_samples=40_000, sample_rate=4000, random_state=0
    )
    tone = (
        np.sin(2 * np.pi * pitch * time + 20 * np.sin(3 * time))
        * np.sin(2 * time).clip(0) ** 2
    )
    assert (
        len(AdaptiveDetector().detect([Recording(noise.noise[0] + tone, 4000)])[0]) <= 1
    )


def test_sensitivity_is_a_cut_on_the_score(cohort):
    everything, *chosen = (
        AdaptiveDetector(s).detect(cohort.data[2:3])[0] for s in (1, 0.1, 0.5, 0.99)
    )
    assert len(chosen[0]) < len(chosen[1]) < len(chosen[2]) < len(everything)
    assert_array_equal(chosen[1].onset, everything.onset[everything.score >= 0.5])
    assert (np.diff(everything.onset) > 0).all()


def test_the_sample_rate_does_not_matter(cohort):
    sounds = [
        LungSoundFilter(None, smoothing_window=None, target_rate=rate).transform(
            cohort.data[2:3]
        )[0]
        for rate in (4000, 44_100)
    ]
    assert event_scores(*AdaptiveDetector().detect(sounds), tolerance=0.001).f1 > 0.95


def test_the_linear_weights_are_what_the_script_fits(data_folder):
    if len(real_cases()) != 770:
        pytest.skip("needs the very recordings that docs/model-card.md names")
    weights, intercept = learn_scorer()
    assert_allclose(weights, SHIPPED.weights, atol=0.05)
    assert intercept == pytest.approx(SHIPPED.intercept, abs=0.15)


def test_it_holds_its_level_on_childrens_lungs(data_folder):
    """A guard against decay. The weights saw these patients, so it proves no more."""
    cases = [case for case in real_cases() if case.source == "SPRSound"]

    def counts(case):
        return case.counts(AdaptiveDetector().detect([case.sound])[0].onset)

    rates = [counts(case) / np.diff(case.spans)[:, 0] for case in cases]
    labels = np.concatenate([case.has_crackles for case in cases])
    assert roc_auc_score(labels, np.concatenate(rates)) >= 0.88
    normal, rng = [case for case in cases if case.is_normal], np.random.default_rng(2)
    assert (
        np.median([counts(case).sum() / np.diff(case.spans).sum() for case in normal])
        <= 0.5
    )
    assert (
        np.mean(
            np.concatenate([counts(with_added_crackles(case, rng)) for case in normal])
            > 0
        )
        >= 0.9
    )
