import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.metrics import roc_auc_score

from sklearn_crackles import Recording
from sklearn_crackles.datasets import (
    CRACKLE_CASES,
    make_crackle,
    make_crackle_signals,
    make_ipf_cohort,
)
from sklearn_crackles.metrics import quality_factors

# The reference quality factors of the thesis's Tables 7 and 8.
UNDER = [0.817, 0.848, 0.801, 0.704, 0.777, 0.710]
OVER = [0.198, 0.161, 0.218, 0.325, 0.236, 0.316]


@pytest.mark.parametrize(
    ("case", "under", "over"), list(zip(CRACKLE_CASES, UNDER, OVER, strict=True))
)
def test_signals_have_the_published_reference_factors(case, under, over):
    truth = make_crackle_signals(
        40, case=case, snr=-1 if "fine" in case else 1, random_state=0
    )
    factors = np.mean(
        list(map(quality_factors, truth.data, truth.crackles, truth.crackles)), axis=0
    )
    assert_allclose(factors[[0, 2]], [under, over], atol=0.003)


def test_a_crackle_first_crosses_zero_at_its_idw():
    crackle = make_crackle(0.001, 0.006, 1e6)
    crossings = np.flatnonzero(np.diff(crackle[1:] > 0))
    assert (len(crossings), crackle.size) == (3, 6000)
    assert crossings[0] == pytest.approx(1000, abs=2)


@pytest.mark.parametrize("noise", ["white", "breath"])
def test_snr_and_truth(noise):
    truth = make_crackle_signals(2, snr=-3, noise=noise, random_state=0)
    assert_array_equal(truth.data, truth.crackles + truth.noise)
    ratio = np.mean(truth.crackles**2, axis=1) / np.mean(truth.noise**2, axis=1)
    assert_allclose(10 * np.log10(ratio), -3)
    again = make_crackle_signals(2, snr=-3, noise=noise, random_state=0)
    assert_array_equal(again.data, truth.data)


@pytest.mark.parametrize("rate", [4000, 44_100])
def test_fitted_noise_has_the_recordings_pitch(rate):
    resonator = signal.iirpeak(400, 8, fs=4000)
    sound = signal.lfilter(*resonator, np.random.default_rng(0).normal(size=20_000))
    truth = make_crackle_signals(
        8, noise=Recording(sound, 4000), sample_rate=rate, random_state=0
    )
    frequency, power = signal.welch(truth.noise, rate, nperseg=rate // 20)
    assert frequency[power.mean(axis=0).argmax()] == pytest.approx(400, abs=20)


def test_own_waveforms_are_used_in_turn():
    truth = make_crackle_signals(1, waveforms=[[1, -2], [3, -4, 5]], n_crackles=3)
    assert truth.crackles[truth.crackles != 0].tolist() == [1, -2, 3, -4, 5, 1, -2]
    first = np.round(truth.onsets[0] * 44_100).astype(int)
    assert truth.crackles[0, first].tolist() == [1, 3, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"case": "A"}, "case"),
        ({"noise": "pink"}, "noise"),
        ({"n_samples": 900}, "fit"),
    ],
)
def test_clear_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        make_crackle_signals(**arguments)


def test_cohort_groups_differ_but_overlap():
    cohort = make_ipf_cohort(
        60, n_sites=2, duration=9, sample_rate=2000, random_state=0
    )
    means = cohort.crackles_per_breath.reshape(60, 2).mean(axis=1)
    assert 0.75 < roc_auc_score(cohort.target[::2], means) < 0.98
    assert_array_equal(cohort.patient[::2], cohort.patient[1::2])


def test_a_profile_cohort_differs_in_timing_and_width_but_not_in_count():
    cohort = make_ipf_cohort(
        120,
        differ_in="profile",
        n_sites=1,
        duration=8,
        sample_rate=2000,
        random_state=0,
    )
    lateness = []
    for onsets, cycles, turns in zip(
        cohort.onsets, cohort.cycles, cohort.inspiration_ends, strict=True
    ):
        position = (onsets[:, None] - cycles[:, 0]) / (turns - cycles[:, 0])
        inside = position[(position >= 0) & (position < 1)]
        lateness.append(inside.mean() if inside.size else 0.5)
    fineness = [-np.median(widths) for widths in cohort.two_cycle_durations]
    assert 0.8 < roc_auc_score(cohort.target, lateness) < 0.97
    assert 0.8 < roc_auc_score(cohort.target, fineness) < 0.97
    assert 0.45 < roc_auc_score(cohort.target, cohort.crackles_per_breath) < 0.55


def test_a_seed_gives_the_cohort_that_the_first_release_gave():
    last = make_ipf_cohort(2, duration=4, random_state=0).data[-1].samples
    assert_allclose([last[1000], last.std()], [-0.018171452254, 0.095461783972])
