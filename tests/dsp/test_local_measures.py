import antropy
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from sklearn_crackles.dsp import sliding_entropy, sliding_higuchi, teager_energy
from sklearn_crackles.dsp._envelopes import band_envelopes
from sklearn_crackles.dsp._higuchi import higuchi_over_noise


@given(st.floats(0.1, 100), st.floats(0.01, 3))
def test_teager_energy_of_a_sine(amplitude, omega):
    energy = teager_energy(amplitude * np.sin(omega * np.arange(50)))
    assert_allclose(energy, (amplitude * np.sin(omega)) ** 2, rtol=1e-6)


def test_higuchi_of_known_curves():
    noise = np.random.default_rng(0).normal(size=20_000)
    for curve, dimension in [
        (np.arange(noise.size), 1),
        (noise.cumsum(), 1.5),
        (noise, 2),
    ]:
        assert sliding_higuchi(curve, noise.size) == pytest.approx(dimension, abs=0.02)


@given(st.integers(2, 12), st.integers(0, 80))
def test_higuchi_equals_antropy(k_max, extra):
    window = 2 * k_max + extra
    x = np.random.default_rng(extra).normal(size=4400).cumsum()
    expected = [
        antropy.higuchi_fd(w.copy(), k_max)
        for w in sliding_window_view(x, window)[::37]
    ]
    assert_allclose(sliding_higuchi(x, window, k_max=k_max)[::37], expected, atol=1e-6)


def test_higuchi_is_under_one_where_a_smooth_curve_is_flat_at_both_ends():
    # Every stride pattern climbs the whole rise, and is then scaled up for the ends
    # that it skipped, although they are flat.
    rise, lags = np.tanh(np.linspace(-10, 10, 101)), np.arange(1, 11)
    scale = [np.mean(100 / (k * ((100 - np.arange(k)) // k))) for k in lags]
    expected = 1 - np.polyfit(np.log(lags), np.log(scale), 1)[0]
    assert expected == pytest.approx(0.958, abs=1e-3)
    assert sliding_higuchi(rise, 101) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("slope", [0, 0.5, 1e9])
def test_higuchi_of_a_line_over_noise(slope):
    lags = np.arange(1, 5)
    expected = -np.polyfit(np.log(lags), np.log(slope / lags + 2 / lags**2), 1)[0]
    found = higuchi_over_noise(slope * np.arange(5000.0), 37, 4, noise_step=2)
    assert_allclose(found, np.full(4964, expected))


def test_flat_windows_have_dimension_one():
    x = np.r_[np.random.default_rng(0).normal(size=100), np.full(100, 5.0)]
    assert_array_equal(sliding_higuchi(x, 30)[100:], 1)


@given(st.integers(1, 60), st.integers(1, 9))
def test_entropy_equals_that_of_a_histogram(window, n_levels):
    x = np.random.default_rng(window).normal(size=120)
    expected = [
        stats.entropy(np.histogram(w, n_levels, (x.min(), x.max()))[0])
        for w in sliding_window_view(x, window)
    ]
    assert_allclose(sliding_entropy(x, window, n_levels=n_levels), expected, atol=1e-12)


def test_block_envelopes_equal_one_long_hilbert_transform():
    x = np.random.default_rng(0).normal(size=150_001)
    frequency = np.maximum(np.fft.rfftfreq(x.size, 1 / 4000), 1e-3)
    gain = ((1 + (200 / frequency) ** 8) * (1 + (frequency / 450) ** 8)) ** -0.5
    expected = np.abs(signal.hilbert(np.fft.irfft(np.fft.rfft(x) * gain, x.size)))[::2]
    (envelope,) = band_envelopes(x, [(200, 450)], smoothing=0)
    assert_allclose(envelope[200:-200], expected[200:-200], atol=2e-3)
