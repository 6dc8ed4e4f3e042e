from dataclasses import replace

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import sklearn_crackles as skc
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.metrics import correlation_index, detectability

SEPARATORS = pytest.mark.parametrize(
    "separator",
    [
        skc.WTSTNSTSeparator(),
        skc.WTFDSeparator(),
        skc.WPSTNSTSeparator(),
        skc.EMDFDSeparator(),
    ],
    ids=repr,
)


@SEPARATORS
@settings(max_examples=12)
@given(st.integers(1, 2500), st.sampled_from([2000, 11_025, 44_100]))
def test_the_parts_add_up_at_any_length(separator, size, rate):
    sound = skc.Recording(3 + np.random.default_rng(size).laplace(size=size), rate)
    (parts,) = separator.separate([sound])
    assert_allclose(parts.crackles + parts.breath, sound.samples, atol=1e-12)
    assert_array_equal(
        clone(separator).set_params(output="breath").transform([sound])[0], parts.breath
    )


@SEPARATORS
def test_simulated_crackles_are_recovered_and_noise_is_left(separator):
    found, gain = [], []
    for case in CRACKLE_CASES:
        signals = make_crackle_signals(
            3, case=case, snr=-1 if "fine" in case else 1, random_state=0
        )
        for sound, truth, part in zip(
            signals.data,
            signals.crackles,
            separator.transform(signals.data),
            strict=True,
        ):
            found.append(detectability(truth, part))
            gain.append(
                correlation_index(truth, part) - correlation_index(truth, sound)
            )
    assert np.mean(found) >= 0.85
    assert np.mean(gain) > 0  # Returning the input would recover every crackle too.


def test_wtst_nst_equals_pywavelets_hard_threshold(simulated):
    x = simulated.data[0].samples - simulated.data[0].samples.mean()
    first, *details = pywt.wavedec(x, "db4")
    kept = [0 * first, *(pywt.threshold(d, 3 * d.std(), "hard") for d in details)]
    (parts,) = skc.WTSTNSTSeparator().separate(simulated.data[:1])
    assert_allclose(parts.crackles, pywt.waverec(kept, "db4"), atol=1e-9)


def test_wpst_nst_equals_a_plain_packet_tree():
    x = np.random.default_rng(0).laplace(size=4096)
    x -= x.mean()
    tree = pywt.WaveletPacket(np.pad(x, 256, "reflect"), "db8", "periodization")
    leaves = tree.get_level(5)
    large = np.array([np.abs(leaf.data) >= 0.75 * leaf.data.std() for leaf in leaves])
    votes = large.sum(axis=0)
    for leaf, own in zip(leaves, large, strict=True):
        leaf.data = leaf.data * own * (votes >= 1.2 * votes.mean())
    (parts,) = skc.WPSTNSTSeparator(p2=1.2).separate([skc.Recording(x, 11_025)])
    assert parts.crackles.any()
    assert_allclose(parts.crackles, tree.reconstruct()[256:-256], atol=1e-9)


def test_a_sound_with_no_imf_has_no_crackles(mixed):
    ramp = replace(mixed[0], samples=np.arange(2001.0) ** 2)
    (parts,) = skc.EMDFDSeparator().separate([ramp])
    assert not parts.crackles.any()
    assert not any(parts.n_inner_iter)


def coarse_crackles_found(separator, noise):
    signals = make_crackle_signals(
        10, case="ats_coarse", snr=1, noise=noise, random_state=0
    )
    parts = separator.transform(signals.data)
    return np.mean(list(map(detectability, signals.crackles, parts)))


def test_wtst_nst_misses_coarse_crackles_only_where_noise_shares_their_scales():
    assert coarse_crackles_found(skc.WTSTNSTSeparator(), "breath") < 0.95
    assert coarse_crackles_found(skc.WTSTNSTSeparator(), "white") >= 0.99
    assert coarse_crackles_found(skc.WTSTNSTSeparator(f_adj=2), "breath") >= 0.99


def test_wtst_nst_finds_coarse_crackles_in_noise_made_as_in_the_thesis(data_folder):
    (healthy_right_base,) = (data_folder / "kauh").glob("DP50_*")
    assert coarse_crackles_found(skc.WTSTNSTSeparator(), healthy_right_base) >= 0.98
