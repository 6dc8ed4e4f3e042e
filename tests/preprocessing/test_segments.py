import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_array_equal

from sklearn_crackles import Recording, cut_cycles, cut_windows


@given(st.integers(100, 900))
def test_windows_are_numpys(size):
    X = [Recording(np.arange(size), 1000), Recording(np.arange(30), 1000)]
    pieces = cut_windows(
        X, ["IPF", "other"], ["007", "8"], window_length=0.1, overlap=0.75
    )
    expected = sliding_window_view(np.arange(size), 100)[::25]
    assert_array_equal(pieces.data[:-1], expected)
    assert len(pieces.data[-1]) == 30
    assert pieces.patient.tolist() == ["007"] * len(expected) + ["8"]
    assert pieces.target.tolist() == ["IPF"] * len(expected) + ["other"]


def test_cycles_become_single_breaths():
    sound = Recording(np.arange(100), 10, cycles=[[1, 3], [3, 9]])
    pieces = cut_cycles([sound], patient=[4])
    assert [(p.samples[0], len(p), p.cycles.tolist()) for p in pieces.data] == [
        (10, 20, [[0, 2]]),
        (30, 60, [[0, 6]]),
    ]
    with pytest.raises(ValueError, match=r"X\[1\]: no cycles"):
        cut_cycles([sound, Recording([0, 1], 10)])
