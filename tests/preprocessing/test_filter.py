import numpy as np
import pytest

from sklearn_crackles import LungSoundFilter, Recording


def gain(step, frequency, rate):
    tone = Recording(np.sin(2 * np.pi * frequency * np.arange(2 * rate) / rate), rate)
    samples = step.transform([tone])[0].samples
    return np.sqrt(2) * samples[samples.size // 4 : -samples.size // 4].std()


@pytest.mark.parametrize("rate", [4000, 44_100])
@pytest.mark.parametrize("frequency", [50, 75, 100, 300])
def test_high_pass_is_a_sixth_order_butterworth_both_ways(rate, frequency):
    expected = 1 / (1 + (75 / frequency) ** 12)
    step = LungSoundFilter(smoothing_window=None)
    assert gain(step, frequency, rate) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("rate", [4000, 8000, 44_100])
def test_smoothing_keeps_crackles_and_damps_ripple(rate):
    assert gain(LungSoundFilter(), 300, rate) == pytest.approx(1, abs=0.02)
    assert gain(LungSoundFilter(), 1800, rate) < 0.3


def test_resampling_keeps_pitch_and_duration():
    step = LungSoundFilter(target_rate=4000)
    assert gain(step, 300, 44_100) == pytest.approx(1, abs=0.02)
    (sound,) = step.transform([Recording(np.zeros(44_100), 44_100)])
    assert (sound.sample_rate, sound.duration) == (4000, 1)


def test_a_rate_below_the_cutoff_is_named():
    with pytest.raises(ValueError, match=r"slow: a sample rate of 44.1 Hz"):
        LungSoundFilter().transform([Recording(np.arange(99), 44.1, name="slow")])
