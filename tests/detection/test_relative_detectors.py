import numpy as np
import pytest

from sklearn_crackles import EMDPeakDetector, FractalDetector, Recording
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.metrics import make_event_scorer


@pytest.mark.parametrize("detector", [FractalDetector(), EMDPeakDetector()], ids=repr)
@pytest.mark.parametrize("rate", [4000, 11_025, 44_100])
def test_simulated_crackles_at_10_db(detector, rate):
    scores = []
    for case in CRACKLE_CASES:
        signals = make_crackle_signals(
            4,
            case=case,
            snr=10,
            n_samples=rate * 3 // 4,
            sample_rate=rate,
            random_state=0,
        )
        scores.append(make_event_scorer()(detector, signals.data, signals.onsets))
    assert np.mean(scores) >= 0.85


def test_the_chosen_imf_decides_which_burst_is_found():
    time = np.arange(2000) / 2000
    fast, slow = (
        np.sin(2 * np.pi * pitch * time)
        * (1 + 5 * np.exp(-(((time - at) / 0.03) ** 2)))
        for pitch, at in [(310, 0.3), (43, 0.7)]
    )
    for imf, at in [(1, 0.3), (2, 0.7)]:
        (events,) = EMDPeakDetector(imf, 0.5).detect([Recording(fast + slow, 2000)])
        assert len(events) > 0
        assert np.abs(events.onset - at).max() < 0.05
