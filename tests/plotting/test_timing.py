import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sklearn_crackles as skc
from sklearn_crackles.plotting import TimingDisplay


def marked(onsets):
    """One breath: inspiration from 1 to 2.2 s, then expiration until 4.6 s."""
    sound = np.random.default_rng(0).normal(size=24_000)
    return skc.Recording(
        sound, 4000, cycles=[[1, 4.6]], inspiration_end=[2.2], crackles=onsets
    )


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_each_crackle_falls_in_its_sixth_of_its_phase():
    recording = marked([0.5, 1.1, 2.05, 2.15, 2.8])
    display = TimingDisplay.from_estimator(skc.HEEDetector(), recording)
    drawn = display.ax_.patches[0].get_data().values
    assert_allclose(drawn, [25, 0, 0, 0, 0, 50, 0, 25, 0, 0, 0, 0])
    assert display.shares_.loc[("inspiration", 6), "all"] == 0.5
    assert legend(display) == ["4 of 5 crackles"]


def test_groups_follow_the_rows_even_past_a_recording_without_crackles():
    X = [marked([]), marked([2.1]), marked([1.1]), marked([2.1, 4.5])]
    y = pd.Series(["well", "IPF", "$heart$", "IPF"], index=[3, 2, 1, 0])
    display = TimingDisplay.from_estimator(skc.HEEDetector(), X, y)
    assert_allclose(display.shares_["IPF"].iloc[[5, 11]], [2 / 3, 1 / 3])
    assert legend(display) == [
        r"\$heart\$: 1 crackle",
        "IPF: 3 crackles",
        "well: 0 crackles",
    ]
    with pytest.raises(ValueError, match="y"):
        TimingDisplay.from_estimator(skc.HEEDetector(), X, y[:3])


def test_no_crackles_give_a_flat_line():
    display = TimingDisplay.from_estimator(skc.HEEDetector(), marked([]))
    assert legend(display) == ["0 crackles"]
    assert not display.shares_.any(axis=None)
