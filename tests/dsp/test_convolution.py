import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.ndimage import correlate1d

from sklearn_crackles.dsp._networks import convolve


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.sampled_from([1, 3, 5]), st.integers(1, 20))
def test_it_equals_scipy_at_any_length(n_frames, n_taps, dilation):
    rng = np.random.default_rng(0)
    x, bias = rng.normal(size=(n_frames, 2)), rng.normal(size=3)
    weight = rng.normal(size=(3, 2, n_taps))
    spread = np.zeros((3, 2, (n_taps - 1) * dilation + 1))
    spread[..., ::dilation] = weight
    expected = [
        sum(correlate1d(x[:, k], own[k], mode="constant") for k in range(2))
        for own in spread
    ]
    assert_allclose(convolve(x, weight, bias, dilation), np.transpose(expected) + bias)
