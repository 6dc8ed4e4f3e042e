import numpy as np
import pytest
from matplotlib import colormaps

from sklearn_crackles import Recording
from sklearn_crackles.deep import SpectrogramImage


@pytest.mark.parametrize("rate", [4000, 10_000, 44_100])
def test_a_tone_lies_on_its_own_row_at_any_rate(rate):
    time = np.arange(rate) / rate
    # The first half is faint and not flat, since digital silence would be cut out.
    level = np.where(time > 0.5, 1, 1e-4)
    tone = Recording(np.sin(2 * np.pi * 400 * time) * level, rate)
    (image,) = SpectrogramImage(
        51, frequency_range=(0, 1000), colormap="gray"
    ).transform([tone])
    assert image[0, :, 40].argmax() == 30  # 20 Hz a row, from the top
    assert not image[:, :, :20].any()


def test_no_click_falls_between_the_columns():
    clicks = [
        Recording(np.eye(1, 80_000, at)[0], 4000) for at in range(40_000, 40_100, 10)
    ]
    images = SpectrogramImage(32, colormap="gray").transform(clicks)
    assert (images[:, 0, 16].argmax(axis=1) == 16).all()


def test_silence_is_the_bottom_of_the_colour_map():
    (image,) = SpectrogramImage().transform([Recording(np.zeros(99), 4000)])
    assert image.shape == (3, 224, 224)
    assert (colormaps["viridis"](0, bytes=True)[:3] == image.T).all()
