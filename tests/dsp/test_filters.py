import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from sklearn_crackles.dsp import _envelopes, energy_envelope
from sklearn_crackles.dsp._autoregression import whitening_filter
from sklearn_crackles.dsp._filters import butterworth, savgol, upsample

NOISE = np.random.default_rng(0).normal(size=4000)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 3375, 4000, 150_000])
def test_envelope_agrees_with_scipy(size):
    x = np.random.default_rng(size).normal(size=size)
    assert_allclose(energy_envelope(x), np.abs(signal.hilbert(x)) ** 2, atol=1e-10)


@pytest.mark.parametrize("derivative", [0, 2])
@pytest.mark.parametrize("size", [1, 2, 44, 45, 1025, 4000])
def test_savgol_is_the_thesis_filter_at_44_khz(derivative, size):
    x = NOISE[:size]
    expected = signal.savgol_filter(x, 89, 4, deriv=derivative, mode="mirror")
    assert_allclose(savgol(x, 44_100, derivative=derivative), expected, atol=1e-8)


def test_upsampling_interpolates_and_keeps_gaps():
    tone = np.sin(2 * np.pi * 500 * np.arange(400) / 4000 + 1)
    dense, rate = upsample(np.r_[tone, np.zeros(20), tone], 4000)
    expected = np.sin(2 * np.pi * 500 * np.arange(1600) / rate + 1)
    assert_allclose(dense[100:1500], expected[100:1500], atol=1e-3)
    assert_array_equal(dense[1600:1677], 0)


@given(st.integers(1, 2500), st.integers(2, 8))
def test_upsampling_equals_scipy(size, factor):
    dense, _ = upsample(NOISE[:size], 16_000 / factor + 1)
    expected = signal.resample_poly(NOISE[:size], factor, 1, window=("kaiser", 8.0))
    assert_allclose(dense, expected, atol=1e-12)


@pytest.mark.parametrize("size", [1, 2, 50, 140_000])
def test_filtering_in_blocks_equals_scipy(size):
    x = np.random.default_rng(size).normal(size=size)
    sections = signal.butter(6, 100, fs=4000, output="sos")
    expected = signal.sosfiltfilt(sections, x, padlen=min(size - 1, 120))
    assert_array_equal(butterworth(x, 4000, high=100), expected)


def test_the_whitener_is_the_same_in_blocks(monkeypatch):
    whole = _envelopes.level_free_whitener(NOISE)
    monkeypatch.setattr(_envelopes, "_SAMPLES_AT_ONCE", 330)
    assert_allclose(_envelopes.level_free_whitener(NOISE), whole, atol=1e-12)


@pytest.mark.parametrize("size", [1, 300, 3584, 3585, 3900, 11_000])
def test_band_envelopes_are_the_same_in_blocks(size, monkeypatch):
    x, bands = np.random.default_rng(0).normal(size=size), [(100, 900), (50, 130)]
    whole = _envelopes.band_envelopes(x, bands)
    monkeypatch.setattr(_envelopes, "_SAMPLES_AT_ONCE", 330)
    monkeypatch.setattr(_envelopes, "_FRAMES_AT_ONCE", 1)
    assert_allclose(list(_envelopes.iter_band_envelopes(x, bands)), whole, atol=1e-12)


def test_whitening_recovers_a_known_model():
    x = signal.lfilter([1], [1, -1.2, 0.6], NOISE)
    assert_allclose(whitening_filter(x, 2), [1, -1.2, 0.6], atol=0.03)
