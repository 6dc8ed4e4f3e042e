from dataclasses import replace
from unittest import mock

import librosa
import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import sklearn_crackles as skc
from sklearn_crackles import FeatureExtractor, LungSoundFilter, Recording
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.features import _background
from sklearn_crackles.features._background import (
    BACKGROUND_FEATURES,
    WhiteSound,
    background_feature,
    white_sound,
)
from sklearn_crackles.features._mfcc import short_mel_frames
from sklearn_crackles.separation import iem_fd

DEFAULTS = {
    "window_length": 512 / 11_025,
    "entropy_window": 131 / 11_025,
    "n_levels": 6,
    "fd_window": 101 / 11_025,
    "k_max": 10,
    "n_mfcc": 13,
}
THREE = ("teager", "entropy", "higuchi_fd")
BREATHS = ((0.1, 0.9), (1.1, 1.9), (2.1, 2.9))


def measure(sound, spans=BREATHS, names=THREE, **changes):
    spans = np.reshape(spans, (-1, 2))
    return np.hstack(
        [background_feature(n, sound, spans, **DEFAULTS | changes) for n in names]
    )


def whitened(x, rate):
    """Pass samples off as the output of ``LungSoundFilter(whiten=True)``."""
    return Recording(x, rate, source=Recording(x, rate, source=Recording(x, rate)))


@pytest.fixture(scope="module")
def sounds():
    """Three seconds of breath noise at 4 kHz, without and with crackles."""
    made = make_crackle_signals(
        1, n_crackles=30, n_samples=12_000, sample_rate=4000, random_state=0
    )
    # Without a stethoscope's hiss, whitening would lift the crackles by some 40 dB.
    noise = made.noise[0] + np.random.default_rng(0).normal(
        0, made.noise[0].std(), 12_000
    )
    return noise, noise + 2 * made.crackles[0]


@pytest.mark.parametrize("name", BACKGROUND_FEATURES)
def test_crackles_move_each_feature_in_its_stated_direction(name, sounds):
    plain, crackling = (
        measure(white_sound(Recording(x, 4000)), names=[name])[0] for x in sounds
    )
    assert crackling < plain - 0.02 if "higuchi" in name else crackling > plain + 0.05


def test_teager_of_a_tone_with_louder_bursts():
    # The tone is three times as loud for 20 ms in every 200. So a window of 100 ms
    # holds part of a burst for 120 ms, and only the tone for the other 80.
    time = np.arange(12_000) / 4000
    gain = np.interp(time % 0.2, [0.088, 0.09, 0.11, 0.112], [1, 3, 3, 1])
    x = gain * np.sin(2 * np.pi * 500 * time)
    (found,) = measure(WhiteSound(x, x), names=["teager"], window_length=0.1)
    assert found == pytest.approx(0.6 * np.log(1 + 3**2) + 0.4 * np.log(2), abs=0.03)


@pytest.mark.parametrize("n_levels", [2, 3, 6])
def test_entropy_of_evenly_used_levels(n_levels):
    x = np.tile([-3.75, -2.25, -0.75, 0.75, 2.25, 3.75], 2000)
    found = measure(WhiteSound(x, x), names=["entropy"], n_levels=n_levels)
    assert found == pytest.approx(np.log(n_levels))


def test_short_frames_have_the_power_of_librosas_mel_bands():
    x = np.random.default_rng(0).normal(size=2400)
    expected = librosa.feature.melspectrogram(
        y=x,
        sr=4000,
        n_fft=2048,
        win_length=16,
        hop_length=8,
        n_mels=24,
        fmin=150,
        fmax=700,
        htk=True,
        norm=1,
    ).T
    assert_allclose(short_mel_frames(x)[1:], expected[1:-1], rtol=0.02, atol=0.05)


def test_a_knock_in_one_breath_does_not_decide(sounds):
    plain, crackling = sounds
    knocked = plain.copy()
    knocked[6000:6080] += 100 * plain.std() * np.sin(np.arange(80) / 2) * np.hanning(80)
    plain, knocked, crackling = (
        measure(white_sound(Recording(x, 4000))) for x in (plain, knocked, crackling)
    )
    assert (np.abs(knocked - plain) < 0.1 * np.abs(crackling - plain)).all()


def test_only_the_inspirations_count(sounds):
    plain, crackling = sounds
    both = white_sound(Recording(np.r_[plain, crackling], 4000))
    for x, start in (plain, 0), (crackling, 3):
        expected = measure(white_sound(Recording(x, 4000)))
        assert_allclose(measure(both, np.add(BREATHS, start)), expected, rtol=0.03)


@pytest.mark.parametrize("spans", [[], [(5, 6)], [(1, 1)], [(-1, 9)]])
def test_without_inspirations_the_whole_sound_is_one(spans, sounds):
    sound, names = white_sound(Recording(sounds[1], 4000)), (*THREE, "mfcc")
    assert_array_equal(measure(sound, spans, names), measure(sound, [(0, 3)], names))


@pytest.mark.parametrize(("rate", "gain"), [(4000, 1e-170), (8000, 1), (44_100, 3e4)])
def test_neither_rate_nor_gain_nor_earlier_whitening_matters(rate, gain, sounds):
    # Resampling would cut what lies just under 2 kHz.
    x = signal.sosfiltfilt(signal.butter(8, 1500, fs=4000, output="sos"), sounds[1])
    other = Recording(gain * soxr.resample(x, 4000, rate), rate)
    (white,) = LungSoundFilter(whiten=True, smoothing_window=None).transform(
        [Recording(other.samples / gain, rate)]
    )
    names = (*THREE, "mfcc")
    expected = measure(white_sound(Recording(x, 4000)), names=names)
    for sound in (
        white_sound(other),
        white_sound(white),
    ):
        assert_allclose(measure(sound, names=names), expected, rtol=0.002, atol=0.002)


def test_a_separators_part_is_measured_against_the_whole(sounds):
    plain, crackling = (white_sound(Recording(x, 4000)).whole for x in sounds)

    def of_part(part, whole):
        # The part may have been resampled since.
        part = soxr.resample(part, 4000, 8000)
        return measure(white_sound(Recording(part, 8000, source=whitened(whole, 4000))))

    sign = np.array([1, 1, -1])
    none, found, everything = (
        sign * of_part(part, crackling)
        for part in (0 * crackling, iem_fd(crackling, 4000).crackles, crackling)
    )
    assert (none < found).all()
    assert (found <= everything).all()
    assert (sign * of_part(iem_fd(plain, 4000).crackles, plain) < found).all()


@pytest.mark.parametrize(
    ("name", "parameter", "values"),
    [
        ("teager", "window_length", (0.012, 0.025, 0.1)),
        ("entropy", "entropy_window", (0.006, 0.012, 0.024)),
        ("entropy", "n_levels", (4, 6, 12)),
        ("higuchi_fd", "fd_window", (0.005, 0.009, 0.018)),
        ("higuchi_fd", "k_max", (6, 10, 16)),
    ],
)
def test_each_parameter_acts(name, parameter, values, sounds):
    sound = white_sound(Recording(sounds[1], 4000))
    found = [measure(sound, names=[name], **{parameter: v})[0] for v in values]
    assert np.diff(np.sort(found)).min() > 1e-3


@pytest.mark.parametrize("x", [np.zeros(500), np.full(500, 0.1), np.array([0, 1.0, 0])])
def test_silence_and_very_short_sound_have_no_crackles(x):
    found = measure(white_sound(Recording(x, 4000)), names=BACKGROUND_FEATURES)
    assert_allclose(found, [0, 0, 0, 2, 2, 2, 0, *[0] * 26], atol=1e-12)


@given(st.integers(1, 700), st.sampled_from([1000, 4000, 44_100]), st.booleans())
def test_a_click_of_any_length_gives_finite_features(size, rate, is_whitened):
    kind = whitened if is_whitened else Recording
    sound = white_sound(kind(signal.unit_impulse(size, "mid"), rate))
    assert np.isfinite(measure(sound, names=(*THREE, "mfcc"))).all()


def extract(recording, features=THREE, **parameters):
    extractor = FeatureExtractor(features, reference="background", **parameters)
    return extractor.transform([recording])[0]


def with_inspirations(x, spans, **marks):
    start, end = np.transpose(spans)
    cycles = np.column_stack([start, end + 0.05])
    return Recording(x, 4000, cycles=cycles, inspiration_end=end, **marks)


@pytest.mark.filterwarnings("error")
def test_the_extractor_pools_in_marked_inspirations_or_else_in_marked_breaths(sounds):
    x = np.concatenate(sounds)
    for spans in BREATHS, np.add(BREATHS, 3):
        expected = measure(white_sound(Recording(x, 4000)), spans)
        assert_allclose(extract(with_inspirations(x, spans)), expected)
    # No inspiration can be found in a breath as short as this.
    expected = measure(white_sound(Recording(x, 4000)), [(4, 4.01)])
    assert_allclose(extract(Recording(x, 4000, cycles=[(4, 4.01)])), expected)


@pytest.mark.parametrize("is_marked", [True, False], ids=["artefact", "silence"])
def test_inspirations_follow_the_sound_when_a_span_is_cut_out(is_marked, sounds):
    x = np.concatenate(sounds[::-1])
    gap = np.random.default_rng(0).normal(0, 9 * x.std() * is_marked, 12_000)
    # The first inspiration lies almost wholly in the gap, so it does not count.
    spans = [(2, 3.02), *np.add(BREATHS, 3)]
    longer = with_inspirations(np.r_[gap, x], spans, artefacts=[(0, 3)] * is_marked)
    assert_allclose(extract(longer), extract(with_inspirations(x, BREATHS)), rtol=1e-3)


def test_breaths_are_found_in_the_sound_as_recorded(cohort):
    bare = Recording(cohort.data[0].samples, cohort.data[0].sample_rate)
    (marked,) = skc.BreathCycleDetector().transform([bare])
    assert len(marked.cycles) > 1
    white = LungSoundFilter(whiten=True, target_rate=4000).transform([bare, marked])
    found, given = skc.IEMFDSeparator().transform(white)
    assert_array_equal(extract(found), extract(given))
    with pytest.warns(UserWarning, match="measured over the whole sound"):
        assert (
            extract(replace(given, cycles=[], inspiration_end=[])) != extract(given)
        ).all()


@pytest.mark.filterwarnings("error")
def test_a_single_cycle_needs_no_breath(sounds):
    clip = Recording(sounds[1][:3000], 4000)
    assert_allclose(extract(clip), measure(white_sound(clip), []))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("artefacts", [None, [(0, 9)]])
@pytest.mark.parametrize("size", [1, 100, 24_000])
def test_the_extractor_finds_no_crackles_in_silence(size, artefacts):
    silence = Recording(np.zeros(size), 4000, artefacts=artefacts)
    assert_allclose(extract(silence), [0, 0, 2])


def test_only_the_features_that_it_serves_feel_the_reference(sounds):
    sound, features = Recording(sounds[1], 4000), ["tonality", "entropy"]
    (published,) = FeatureExtractor(features).transform([sound])
    *others, entropy = extract(sound, features)
    assert_array_equal(others, published[:-1])
    assert entropy == extract(sound, "entropy") != published[-1]


def test_a_search_whitens_each_sound_once(sounds):
    sound = Recording(sounds[1][::-1], 4000)
    with mock.patch.object(_background, "whiten", wraps=_background.whiten) as whiten:
        rows = [extract(sound, window_length=seconds) for seconds in (0.02, 0.1)]
    assert whiten.call_count == 1
    assert (rows[0] != rows[1]).all()


def test_the_extractor_refuses_what_it_cannot_do(sounds):
    X = [Recording(sounds[0], 4000)]
    with pytest.raises(ValueError, match='needs reference="peak"'):
        FeatureExtractor("higuchi_fd_garch", reference="background").fit(X)
    with pytest.raises(ValueError, match="reference must be"):
        FeatureExtractor(reference="median").fit(X)
