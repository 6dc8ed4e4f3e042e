import librosa
import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from sklearn_crackles import LungSoundFilter, Recording
from sklearn_crackles.datasets import make_crackle_signals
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
    plain, crackling = (measure(white_sound(x, 4000), names=[name])[0] for x in sounds)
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
        measure(white_sound(x, 4000)) for x in (plain, knocked, crackling)
    )
    assert (np.abs(knocked - plain) < 0.1 * np.abs(crackling - plain)).all()


def test_only_the_inspirations_count(sounds):
    plain, crackling = sounds
    both = white_sound(np.r_[plain, crackling], 4000)
    for x, start in (plain, 0), (crackling, 3):
        expected = measure(white_sound(x, 4000))
        assert_allclose(measure(both, np.add(BREATHS, start)), expected, rtol=0.03)


@pytest.mark.parametrize("spans", [[], [(5, 6)], [(1, 1)], [(-1, 9)]])
def test_without_inspirations_the_whole_sound_is_one(spans, sounds):
    sound, names = white_sound(sounds[1], 4000), (*THREE, "mfcc")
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
    expected = measure(white_sound(x, 4000), names=names)
    for sound in (
        white_sound(other.samples, rate),
        white_sound(white.samples, rate, is_whitened=True),
    ):
        assert_allclose(measure(sound, names=names), expected, rtol=0.002, atol=0.002)


def test_a_separators_part_is_measured_against_the_whole(sounds):
    plain, crackling = (white_sound(x, 4000).whole for x in sounds)

    def of_part(part, whole):
        # The part may have been resampled since.
        part = soxr.resample(part, 4000, 8000)
        return measure(
            white_sound(part, 8000, unseparated=(whole, 4000), is_whitened=True)
        )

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
    sound = white_sound(sounds[1], 4000)
    found = [measure(sound, names=[name], **{parameter: v})[0] for v in values]
    assert np.diff(np.sort(found)).min() > 1e-3


@pytest.mark.parametrize("x", [np.zeros(500), np.full(500, 0.1), np.array([0, 1.0, 0])])
def test_silence_and_very_short_sound_have_no_crackles(x):
    found = measure(white_sound(x, 4000), names=BACKGROUND_FEATURES)
    assert_allclose(found, [0, 0, 0, 2, 2, 2, 0, *[0] * 26], atol=1e-12)


@given(st.integers(1, 700), st.sampled_from([1000, 4000, 44_100]), st.booleans())
def test_a_click_of_any_length_gives_finite_features(size, rate, is_whitened):
    sound = white_sound(signal.unit_impulse(size, "mid"), rate, is_whitened=is_whitened)
    assert np.isfinite(measure(sound, names=(*THREE, "mfcc"))).all()


def test_garch_is_refused(sounds):
    with pytest.raises(ValueError, match="higuchi_fd_garch"):
        measure(white_sound(sounds[0], 4000), names=["higuchi_fd_garch"])
