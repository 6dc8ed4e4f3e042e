import csv
import tracemalloc
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles import BreathCycleDetector, Recording, read_recording
from sklearn_crackles.breathing._learned import hear_breathing
from sklearn_crackles.breathing._network import (
    N_BANDS,
    WEIGHTS_FILE,
    run_network,
    shipped_weights,
)
from sklearn_crackles.datasets._cohort import _heart
from sklearn_crackles.datasets._crackles import band_limited_crackle
from sklearn_crackles.dsp._filters import butterworth, resample

RATE = 4000


def breathing(n_breaths, seed=0):
    """Breaths of 3 s, each with 1.2 s of inspiration."""
    phase = np.arange(n_breaths * 3 * RATE) / RATE % 3
    flow = np.where(
        phase < 1.2,
        np.sin(np.pi * phase / 1.2),
        0.3 * np.sin(np.pi * np.minimum((phase - 1.2) / 1.3, 1)),
    )
    noise, hiss = np.random.default_rng(seed).normal(size=(2, phase.size))
    return flow * butterworth(noise, RATE, low=80, high=500, order=2) + 0.02 * hiss


def find(x, rate=RATE):
    return BreathCycleDetector().detect([Recording(x, rate)])[0]


def assert_breaths_start(cycles, starts):
    expected = np.add.outer(starts, [0, 1.2])
    assert_allclose(cycles.to_frame().to_numpy()[:, :2], expected, atol=0.25)


@given(st.floats(-8, 8), st.sampled_from([-1, 1]))
def test_gain_and_polarity_do_not_matter(exponent, sign):
    x = breathing(3)
    assert_allclose(
        find(sign * 10**exponent * x).to_frame(), find(x).to_frame(), atol=1e-3
    )


@pytest.mark.parametrize("rate", [2000, 11_025, 48_000])
def test_any_rate_gives_the_true_breaths(rate):
    assert_breaths_start(find(resample(breathing(4), RATE, rate), rate), [0, 3, 6, 9])


@pytest.mark.parametrize("n_breaths", [1, 2, 11, 30])
def test_clips_and_sounds_of_several_blocks(n_breaths):
    assert_breaths_start(find(breathing(n_breaths)), 3 * np.arange(n_breaths))


@given(st.integers(1, 6000))
def test_any_scrap_of_noise_has_no_breath(size):
    assert len(find(np.random.default_rng(size).normal(size=size))) == 0


@pytest.mark.parametrize("level", [0, 1e-5, 0.02])
def test_quiet_stretches_hold_no_breaths_and_do_no_harm(level):
    quiet = level * np.random.default_rng(1).normal(size=10 * RATE)
    cycles = find(np.concatenate([quiet, breathing(3), quiet, breathing(3)]))
    assert_breaths_start(cycles, [10, 13, 16, 29, 32, 35])


def test_dense_crackles_are_not_breaths():
    x, rng = breathing(5), np.random.default_rng(0)
    crackle = band_limited_crackle(0.0007, 0.005, RATE)
    for onset in (3 * np.arange(5) + rng.uniform(0.6, 1.15, (40, 5))).flat:
        x[round(onset * RATE) :][: crackle.size] += 3 * crackle
    assert_breaths_start(find(x), [0, 3, 6, 9, 12])


@pytest.mark.parametrize("seed", range(3))
def test_no_breathing_gives_none(seed):
    rng, time = np.random.RandomState(seed), np.arange(15 * RATE) / RATE
    noise = rng.normal(size=time.size)
    sounds = {
        "silence": 0 * noise,
        "rumble": noise.cumsum(),
        "hum": np.sin(2 * np.pi * 50 * time) + 0.01 * noise,
        "heart": _heart(time, rng),
        "heart in noise": _heart(time, rng) + 0.03 * noise,
    }
    assert [name for name, x in sounds.items() if len(find(x))] == []


@pytest.mark.parametrize("seconds", [3, 4, 6, 8])
def test_short_clips_of_steady_noise_have_none(seconds):
    noise = np.random.default_rng(seconds).normal(size=(12, seconds * RATE))
    coloured = [butterworth(x, RATE, low=60, high=300, order=2) for x in noise]
    assert [len(find(x)) for x in [*noise, *coloured]] == [0] * 24


def test_a_long_sound_needs_less_memory_than_itself():
    x = np.tile(breathing(10), 20)
    find(x[: 5 * RATE])
    tracemalloc.start()
    cycles = hear_breathing(x, RATE).cycles
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(cycles) == 200
    assert peak < x.nbytes


def test_inspirations_that_a_physician_verified(data_folder):
    path = data_folder / "extra/phases/002.csv"
    if not path.exists():
        pytest.skip("needs extra/phases")
    rows = csv.reader(path.read_text().splitlines())
    marked = np.array([row[:2] for row in rows if row[2] == "Inspiration"], float)
    (cycles,) = BreathCycleDetector().detect([read_recording(path.with_suffix(".wav"))])
    assert_allclose(cycles.to_frame().to_numpy()[:, :2], marked, atol=0.3)


def test_the_weights_are_small_plain_arrays():
    assert WEIGHTS_FILE.stat().st_size < 600_000
    assert {array.dtype.name for array in shipped_weights().values()} == {"float32"}


@pytest.mark.parametrize("n_frames", [16, 48, 1008])
def test_numpy_equals_torch(n_frames):
    torch = pytest.importorskip("torch", reason="needs the extra deep")
    from training.breath_network import BreathNetwork

    torch.manual_seed(0)
    network = BreathNetwork()
    for _ in range(20):  # Gives the normalisation statistics to fold in.
        network(2 * torch.randn(2, 32, N_BANDS) + 1)
    x = torch.randn(1, n_frames, N_BANDS)
    expected = network.eval()(x)[0].detach()
    assert_allclose(run_network(x[0].numpy(), network.arrays()), expected, atol=1e-4)


def test_a_few_steps_of_training_are_repeatable(data_folder):
    pytest.importorskip("torch", reason="needs the extra deep")
    from training.breath_clips import read_sources
    from training.breaths import fit

    sources = list(islice(read_sources(data_folder), 0, None, 30))
    first, again, other = (fit(sources, seed=seed, steps=4) for seed in (0, 0, 1))
    for name, shipped in shipped_weights().items():
        assert first[name].shape == shipped.shape
        assert np.isfinite(first[name]).all()
        assert_array_equal(first[name], again[name])
    assert not np.array_equal(first["head.weight"], other["head.weight"])
