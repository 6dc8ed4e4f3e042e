from itertools import pairwise

import emd
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles.datasets import make_crackle_signals, make_ipf_cohort
from sklearn_crackles.dsp import _emd


def test_two_tones_come_apart():
    fast, slow = np.sin(np.outer([0.5, 0.03], np.arange(3000)))
    first, second = _emd.first_imfs(fast + slow, 2)
    assert_allclose(first[300:-300], fast[300:-300], atol=0.05)
    assert_allclose(second[600:-600], slow[600:-600], atol=0.05)


@pytest.mark.parametrize(
    ("rule", "options"), [("sd", {"sd_thresh": 0.2}), ("rilling", {})]
)
def test_the_first_imf_is_that_of_emd(rule, options):
    x = np.sin(np.outer([0.5, 0.11, 0.02], np.arange(1000))).sum(axis=0)
    expected, _ = emd.sift.get_next_imf(x, stop_method=rule, **options)
    assert_allclose(next(_emd.iter_imfs(x, rule=rule)), expected.ravel(), atol=1e-9)


def test_stopping_early_selects_what_a_full_decomposition_would():
    sounds = [
        *make_crackle_signals(5, n_samples=8192, random_state=0).data,
        *make_ipf_cohort(5, n_sites=1, duration=2, random_state=0).data,
    ]
    for x in map(np.asarray, sounds):
        imfs = list(_emd.iter_imfs(x))
        energy = np.sum(np.square(imfs), axis=1)
        above = energy / energy.sum() > 0.05
        count = next(
            (k + 1 for k, (a, b) in enumerate(pairwise(above)) if a and not b), None
        )
        assert_array_equal(_emd.crackle_imfs(x), imfs[:count])


def test_only_the_needed_imfs_are_computed(monkeypatch):
    x = (
        np.sin(np.arange(3000))
        + 0.01 * np.random.default_rng(0).normal(size=3000).cumsum() / 10
    )
    imfs = iter(everything := list(_emd.iter_imfs(x)))
    monkeypatch.setattr(_emd, "iter_imfs", lambda *args, **options: imfs)
    assert len(_emd.crackle_imfs(x)) == 1
    assert len(list(imfs)) == len(everything) - 2 > 0


def test_all_imfs_are_used_if_none_meets_the_criterion():
    x = np.random.default_rng(0).normal(size=1000)
    assert_array_equal(_emd.crackle_imfs(x, p=0.99), list(_emd.iter_imfs(x)))
