from dataclasses import replace

import antropy
import librosa
import numpy as np
import pytest
import soxr
from numpy.testing import assert_allclose
from scipy import signal, stats

from sklearn_crackles import FeatureExtractor, Recording
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.features import _analysis
from sklearn_crackles.features._extractor import _FAMILIES
from sklearn_crackles.features._mendes import garch_residuals


def row(features, x, rate, **params):
    extractor = FeatureExtractor(features, **params).set_output(transform="pandas")
    return extractor.transform([Recording(x, rate)]).iloc[0]


def sine(pitch, rate, amplitude=1.0):
    return amplitude * np.sin(2 * np.pi * pitch * np.arange(rate) / rate)


@pytest.mark.parametrize("rate", [4000, 11_025, 44_100])
def test_closed_forms_of_a_sine_at_any_rate(rate):
    names = ["teager", "teager_emd", "amplitude", "higuchi_fd"]
    found = row(names, sine(200, rate, 20_000).astype(np.int16), rate)
    energy = (20_000 * np.sin(2 * np.pi * 200 / 11_025)) ** 2
    assert_allclose(
        found[:3], [energy, energy, 20_000 * np.sin(3 * np.pi / 8)], rtol=0.02
    )
    assert found["higuchi_fd"] == pytest.approx(1, abs=0.05)


def test_pooling_equals_plain_loops_over_antropy():
    x = np.random.default_rng(0).normal(size=1536).cumsum()
    local = np.pad(
        [antropy.higuchi_fd(x[k : k + 101]) for k in range(1436)], 50, "edge"
    )
    expected = min(np.quantile(local[k : k + 512], 0.25) for k in range(0, 1025, 256))
    assert row("higuchi_fd", x, 11_025).item() == pytest.approx(expected, abs=1e-6)


def test_entropy_of_evenly_used_levels():
    x = np.tile(np.arange(6.0), 500)
    assert row("entropy", x, 11_025).item() == pytest.approx(np.log(6), abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_mfccs_are_librosas():
    x = np.random.default_rng(0).uniform(-1, 1, 400)  # 0.1 s
    x = (x - x.mean()) / np.abs(x - x.mean()).max()
    frames = librosa.feature.mfcc(
        y=x,
        sr=4000,
        n_mfcc=13,
        n_fft=256,
        hop_length=64,
        center=False,
        n_mels=24,
        fmin=50,
        fmax=1800,
        htk=True,
    )
    assert_allclose(
        row("mfcc", x, 4000), np.r_[frames.mean(axis=1), frames.std(axis=1)], atol=1e-6
    )


def test_mfccs_cover_the_same_band_at_any_rate(cohort):
    x = cohort.data[0].samples
    assert_allclose(
        row("mfcc", soxr.resample(x, 4000, 44_100), 44_100),
        row("mfcc", x, 4000),
        atol=0.1,
        rtol=0.01,
    )


def test_acoustic_features_of_three_tones():
    found = row(
        "acoustic", sine(120, 8000) + sine(320, 8000, 0.5) + sine(700, 8000, 0.2), 8000
    )
    assert len(found) == 19
    expected = {
        "sig_75_200_zerocross": 240,
        "sig_75_200_centroid": 120,
        "sig_200_500_zerocross": 640,
        "sig_200_500_rms": 0.5 / 2**0.5,
        "sig_200_500_std_medianframes": 0.5 / 2**0.5,
        "sig_200_500_lowenergy_asr": 0,
        "sig_500_1000_rolloff85": 700,
        "sig_500_1000_centroid": 700,
        "c4_ew_75_200": 1 / 1.29,
        "c4_ew_200_500": 0.25 / 1.29,
    }
    assert_allclose(found[list(expected)], list(expected.values()), rtol=0.02)


def test_garch_residuals_lose_the_changing_loudness():
    x = np.random.default_rng(0).normal(size=4000) * np.repeat([1, 10, 1, 10], 1000)
    spread = garch_residuals(x).reshape(4, -1)[:, 200:].std(axis=1)
    assert_allclose(spread, 1, atol=0.25)


def test_transients_and_tonality_tell_crackles_from_wheezes():
    signals = make_crackle_signals(
        1, n_crackles=20, n_samples=8000, sample_rate=4000, random_state=0
    )
    noise, wheeze = signals.noise[0], 0.2 * np.tile(sine(300, 4000), 2)
    plain, crackling, wheezing = (
        row(["transients", "tonality", "crackle_scores"], x, 4000)
        for x in (noise, noise + signals.crackles[0], noise + wheeze)
    )
    for column in ("transient_100_900_rate3", "score_rate"):
        assert np.expm1([plain[column], crackling[column]]) == pytest.approx(
            [0, 10], abs=1.1
        )
    # The smoothed envelope of Gaussian noise is a little less peaked than Rayleigh's.
    assert (
        1.2 < np.exp(plain["transient_100_900_kurtosis"]) < stats.rayleigh.moment(4) / 4
    )
    assert (
        wheezing["tonality_200_400_median"] > 2 * crackling["tonality_200_400_median"]
    )


@pytest.mark.parametrize("family", _FAMILIES)
def test_every_family_is_finite_and_free_of_gain(family, mixed):
    extractor = FeatureExtractor(family, normalize=True)
    odd = [np.zeros(500), [1.0], [0.0, 1.0, 0.0], signal.unit_impulse(400, 200)]
    table = extractor.transform(
        [
            *(Recording(x, 4000) for x in odd),
            mixed[0],
            replace(mixed[0], samples=mixed[0].samples * 2**14),
        ]
    )
    assert table.shape == (6, len(extractor.get_feature_names_out()))
    assert np.isfinite(table).all()
    assert_allclose(table[-1], table[-2], atol=1e-6)
    if family.startswith("higuchi"):
        assert table[0] == 1


def test_the_emd_is_shared(mixed, monkeypatch):
    calls = []
    monkeypatch.setattr(_analysis, "crackle_imfs", lambda x: calls.append(x) or [x])
    FeatureExtractor(["teager_emd", "higuchi_fd_emd"]).transform(mixed)
    assert len(calls) == len(mixed)


def test_own_functions():
    def peak(x, rate):
        return x.max()

    found = row(
        [peak, (["n", "rate"], lambda x, rate: (x.size, rate))], [1, 5, 2], 4000
    )
    assert found.to_dict() == {"peak": 5, "n": 3, "rate": 4000}
    with pytest.raises(ValueError, match=r"X\[0\].*must return 1 number"):
        row([("pair", lambda x, rate: (1, 2))], [1, 5, 2], 4000)
    with pytest.raises(ValueError, match="distinct"):
        row([peak, peak], [1, 5, 2], 4000)
