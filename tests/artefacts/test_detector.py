"""Repairs and marks, against the sound from before it was disturbed."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from sklearn.pipeline import make_pipeline

from benchmarks import _breathing, _disturbances
from sklearn_crackles import (
    AdaptiveDetector,
    ArtefactDetector,
    IEMFDSeparator,
    Recording,
    cut_windows,
    read_recording,
)
from sklearn_crackles.datasets import load_kauh, make_crackle, make_ipf_cohort


def detect(x, rate=4000):
    return ArtefactDetector().detect([Recording(x, rate)])[0]


def repaired(x, rate=4000):
    return ArtefactDetector().transform([Recording(x, rate)])[0].samples


def count(x, rate=4000):
    detector = AdaptiveDetector(measures="expected_crackles_per_second")
    return (
        make_pipeline(ArtefactDetector(), detector)
        .transform([Recording(x, rate)])
        .item()
    )


def share_marked(found, start, end):
    return np.diff(found.intervals.clip(start, end)).sum() / (end - start)


def buzz(time, mains, drift=0.0):
    phase = 2 * np.pi * mains * time + drift / 0.1 * np.sin(2 * np.pi * 0.1 * time)
    return sum(np.cos(k * phase) / np.sqrt(k) for k in range(1, 28)) / 200


@pytest.mark.parametrize("rate", [2000, 4000, 11_025])
@pytest.mark.parametrize("crackles", [False, True])
def test_clean_sound_passes_untouched(chest, rate, crackles):
    sound = Recording(chest(rate, crackles=crackles)[1], rate)
    (passed,) = ArtefactDetector().transform([sound])
    assert passed.samples is sound.samples
    assert passed.artefacts.shape == (0, 2)


@pytest.mark.parametrize(
    ("rate", "mains", "drift"), [(4000, 50, 0), (4000, 59.6, 0.3), (11_025, 50.4, 0.1)]
)
def test_a_buzz_goes_and_the_crackles_stay(chest, rate, mains, drift):
    time, x = chest(rate, crackles=True)
    added = buzz(time, mains, drift)
    assert detect(x + added, rate).hum_frequency == pytest.approx(mains, abs=0.1)
    left = np.diff(repaired(x + added, rate) - x)
    assert left.std() < 0.1 * np.diff(x).std()
    assert count(x + added, rate) == pytest.approx(count(x, rate), rel=0.1)


def test_a_long_hum_goes_across_the_blocks_and_not_from_silence(chest):
    x = np.concatenate([chest(seed=seed)[1] for seed in range(5)])
    added = buzz(np.arange(x.size) / 4000, 60, 0.1)
    after = repaired(np.r_[np.zeros(8000), x + added])
    assert not after[:8000].any()
    left = np.diff(after[8000:] - x, prepend=0).reshape(60, -1)[1:].std(axis=1)
    assert left.max() < 0.15 * np.diff(x).std()


def test_a_steady_tone_off_the_mains_is_no_hum(chest):
    time, x = chest()
    assert np.isnan(detect(x + np.sin(2 * np.pi * 1000 * time) / 100).hum_frequency)


@pytest.mark.parametrize("way", ["zeroed", "held", "cut out"])
@pytest.mark.parametrize(("rate", "size"), [(4000, 12), (16_000, 4), (16_000, 320)])
def test_dropouts_are_mended(chest, rate, size, way):
    _, x = chest(rate)
    lost = (rate * np.arange(0.3, 11.5, 0.37)).astype(int)[:, None] + np.arange(size)
    spoiled = np.delete(x, lost) if way == "cut out" else x.copy()
    if way != "cut out":
        spoiled[lost] = 0 if way == "zeroed" else x[lost[:, :1] - 1]
        assert_array_equal(np.delete(repaired(spoiled, rate), lost), np.delete(x, lost))
    assert 0.6 * len(lost) <= detect(spoiled, rate).n_dropouts <= len(lost)
    assert count(spoiled, rate) < count(x, rate) + 0.3


def test_the_zeros_of_quiet_16_bit_sound_are_no_dropouts(chest):
    x = np.round(100 * chest(16_000)[1])
    assert np.mean(x == 0) > 0.03
    found = detect(x, 16_000)
    assert (found.n_dropouts, found.kind.tolist()) == (0, [])


def disturbance(kind, time):
    """Return a sound that lies between 5 and 6 s."""
    rng, since = np.random.default_rng(1), time - 5
    rate = 1 / time[1]
    hiss = signal.lfilter(*signal.butter(1, 700, fs=rate), rng.normal(size=time.size))
    hiss /= hiss.std()
    if kind == "cough":
        sound = 0.3 * hiss * np.exp(-np.abs(since) % 0.5 / 0.2)
    elif kind == "handling":
        slips = signal.square(2 * np.pi * 23 * time, 0.15) + 1
        sound = 0.02 * hiss * slips + 0.5 * np.sin(2 * np.pi * 40 * time)
    elif kind == "speech":
        phase = 2 * np.pi * (115 * time + 2 * np.sin(5 * time))
        sound = 0.02 * sum(np.cos(k * phase) / k**0.5 for k in range(2, 12))
    else:
        sound = 0.02 * np.sin(2 * np.pi * 880 * time)
    return sound * (since >= 0) * (since < 1)


@pytest.mark.parametrize("kind", ["cough", "handling", "speech", "beep"])
@pytest.mark.parametrize(("rate", "gain"), [(4000, 1), (11_025, 3e4)])
def test_an_intrusion_is_marked_and_named(chest, kind, rate, gain):
    time, x = chest(rate, crackles=True)
    found = detect(gain * (x + disturbance(kind, time)), rate)
    assert found.kind.tolist() == [kind]
    assert share_marked(found, 5, 6) > 0.95
    assert np.diff(found.intervals).sum() < 1.5


@pytest.mark.skipif(not shutil.which("espeak-ng"), reason="needs espeak-ng")
def test_a_synthesised_voice_adds_no_crackles(chest):
    x, rng = chest()[1], np.random.default_rng(0)
    spoken = [_disturbances.speech(x, 4000, 5, rng) for _ in range(4)]
    assert max(map(count, spoken)) < count(x) + 0.3
    assert sum("speech" in detect(one).kind for one in spoken) >= 3


def test_clipping_and_both_sorts_of_silence_are_marked(chest):
    time, x = chest()
    limit = np.abs(x).max()
    x = np.clip(x * np.where(abs(time - 2.5) < 0.5, 8, 1), -limit, limit)
    x[abs(time - 6.5) < 0.5] = 0
    x[abs(time - 9.5) < 0.5] *= 1e-3
    found = detect(x)
    assert found.kind.tolist() == ["clipping", "silence", "silence"]
    assert_allclose(found.intervals, [[2, 3], [6, 7], [9, 10]], atol=0.15)


@pytest.mark.parametrize("sound", ["dense crackles", "wheeze", "squawk"])
def test_a_lung_sound_is_not_marked_though_it_comes_once(chest, sound):
    time, x = chest()
    if sound == "dense crackles":
        shape = make_crackle(0.0007, 0.005, 4000)
        for onset in np.random.default_rng(0).uniform(5, 5.5, 45):
            x[round(onset * 4000) :][: shape.size] += 0.06 * shape / shape.max()
    else:
        length = 0.9 if sound == "wheeze" else 0.12
        phase = 2 * np.pi * (380 * time + 15 * (time - 5) ** 2)
        swell = np.sin(np.pi * np.clip((time - 5) / length, 0, 1))
        x += 0.06 * swell * (np.sin(phase) + 0.3 * np.sin(2 * phase))
    assert len(detect(x)) == 0


def test_a_users_marks_win_and_the_repairs_still_apply(chest):
    time, x = chest()
    sound = Recording(x + disturbance("cough", time) + buzz(time, 50), 4000)
    own = [replace(sound, artefacts=[[1, 2]]), replace(sound, artefacts=[])]
    found, kept, none, by_hand = ArtefactDetector().transform(
        [sound, *own, replace(sound, crackles=[5.2])]
    )
    assert found.artefact_kinds.tolist() == ["cough"]
    assert (kept.artefacts.tolist(), len(none.artefacts)) == ([[1, 2]], 0)
    assert by_hand.artefacts is None
    assert_array_equal(kept.samples, found.samples)
    assert ArtefactDetector().detect([none])[0].kind.tolist() == ["cough"]
    pieces = cut_windows([found], window_length=4, overlap=0).data
    assert [piece.artefact_kinds.tolist() for piece in pieces] == [[], ["cough"], []]


def test_a_hum_behind_a_separator_is_reported(chest):
    time, x = chest()
    separated = IEMFDSeparator().transform([Recording(x + buzz(time, 50), 4000)])
    with pytest.warns(UserWarning, match="Put ArtefactDetector first"):
        ArtefactDetector().transform(separated)


@settings(max_examples=20)
@given(
    st.lists(
        st.sampled_from(sorted(set(_disturbances.DISTURBANCES) - {"speech"})),
        max_size=3,
    ),
    st.integers(0, 1000),
)
def test_spans_are_in_order_and_apart_whatever_is_added(chest, kinds, seed):
    x, rng = chest()[1], np.random.default_rng(seed)
    for disturb, levels in map(_disturbances.DISTURBANCES.get, kinds):
        x = disturb(x, 4000, levels[1], rng)
    found = detect(x)
    assert (np.diff([0, *found.intervals.flat, x.size / 4000]) >= 0).all()
    assert (found.start < found.end).all()
    assert np.isfinite(repaired(x)).all()


def test_real_handling_is_marked_and_little_else(data_folder):
    data = load_kauh(data_folder / "kauh")
    paths = np.array(data.data)
    (placed,) = ArtefactDetector().detect(paths[data.patient == 99])
    assert share_marked(placed, 0, 0.9) == 1
    fibrosis = ArtefactDetector().transform(paths[data.target == 1])
    shares = [np.diff(one.artefacts).sum() / one.duration for one in fibrosis]
    assert np.median(shares) < 0.1


@pytest.mark.parametrize("seed", [0, 1])
def test_the_crackles_of_a_simulated_cohort_are_not_marked(seed):
    cohort = make_ipf_cohort(8, n_sites=2, duration=9, random_state=seed)
    assert not any(map(len, ArtefactDetector().detect(cohort.data)))


def test_a_slow_deep_breath_is_no_cough():
    time = np.arange(48_000) / 4000
    flow = 0.1 + np.sin(np.pi * np.clip((time % 6 - 1.5) / 2, 0, 1))
    hiss = np.random.default_rng(0).normal(size=time.size)
    x = flow * signal.lfilter(*signal.butter(2, 400, fs=4000), hiss)
    assert len(detect(x + np.sin(2 * np.pi * 20 * time))) == 0


@settings(max_examples=25, derandomize=True)
@given(st.floats(6, 60), st.floats(3, 25), st.integers(0, 1000))
def test_breathing_at_any_pace_and_depth_is_not_marked(pace, contrast, seed):
    x, _ = _breathing.simulated_breathing(pace, contrast, np.random.default_rng(seed))
    assert len(detect(x)) == 0


def slow_breaths(period, rate, crackle):
    """Make 20 s with eight crackles in each inspiration."""
    time = np.arange(20 * rate) / rate
    flow = 1 + 6 * np.sin(np.pi * np.minimum((time - 0.5) % period / 1.6, 1))
    band = signal.butter(2, [100, 500], "band", fs=rate, output="sos")
    x = signal.sosfilt(band, np.random.default_rng(0).normal(size=time.size))
    x *= flow / x.std()
    for onset in np.add.outer(
        np.arange(0.5, 18, period), np.linspace(0.8, 1.4, 8)
    ).flat:
        x[round(onset * rate) :][: crackle.size] += 80 * crackle
    return time, x / 500


@pytest.mark.parametrize("wave", [np.sin, np.cos])
@pytest.mark.parametrize(("period", "rate"), [(3, 4000), (5.5, 8000), (10, 44_100)])
def test_abrupt_crackles_in_slow_breaths_pass_untouched(period, rate, wave):
    time = np.arange(round(0.006 * rate)) / rate
    crackle = wave(2 * np.pi * 350 * time) * np.exp(-time / 0.0015)
    sound = Recording(slow_breaths(period, rate, crackle)[1], rate)
    (passed,) = ArtefactDetector().transform([sound])
    assert passed.samples is sound.samples
    assert len(passed.artefacts) == 0


def test_handling_is_still_marked_in_slow_breathing():
    time, x = slow_breaths(7, 4000, make_crackle(0.0009, 0.006, 4000))
    found = detect(x + 5 * disturbance("handling", time))
    assert share_marked(found, 5, 6) > 0.95
    assert np.diff(found.intervals).sum() < 1.5


@pytest.mark.parametrize(
    "name",
    ["41017156_1.6_0_p1_1978", "40138127_14.7_0_p4_140", "40969263_4.0_0_p2_2067"],
)
def test_the_few_loud_breaths_of_a_child_are_kept(name, data_folder):
    sound = read_recording(data_folder / "sprsound" / "train_wav" / f"{name}.wav")
    assert np.diff(detect(sound.samples, sound.sample_rate).intervals).sum() < 0.5
