import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles.dsp import peel_peaks, sliding_katz
from tests import reference


@given(
    seed=st.integers(0, 99),
    window=st.integers(3, 60),
    gain=st.sampled_from([0.01, 1, 300]),
    step=st.sampled_from([1, 11.025]),
)
def test_katz_equals_its_definition(seed, window, gain, step):
    x = gain * np.random.default_rng(seed).normal(size=200)
    assert_allclose(sliding_katz(x, window, step=step), reference.katz(x, window, step))


@pytest.mark.parametrize("slope", [0, 0.3, -50])
def test_katz_of_a_line_is_one(slope):
    assert_allclose(sliding_katz(slope * np.arange(100), 20), 1)


@given(
    seed=st.integers(0, 99), beta3=st.sampled_from([0.5, 1e-2, 1e-3]), rel=st.booleans()
)
def test_peeling_equals_its_definition(seed, beta3, rel):
    dimension = 1 + 0.1 * np.random.default_rng(seed).exponential(size=500) ** 2
    stopping = "relative" if rel else "absolute"
    mask, n_iter = peel_peaks(dimension, beta3=beta3, stopping=stopping)
    expected, n_expected = reference.peel(dimension, beta3, rel)
    assert_array_equal(mask, expected)
    assert n_iter == n_expected


def test_katz_has_no_seam_in_a_long_signal():
    x = np.random.default_rng(0).normal(size=70_000) * np.geomspace(0.01, 5, 70_000)
    assert_allclose(sliding_katz(x, 24), reference.katz(x, 24), rtol=1e-9)
