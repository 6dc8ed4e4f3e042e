import numpy as np
import pytest
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    IEMFDSeparator,
    LungSoundFilter,
    Recording,
    WaveformDetector,
)
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.metrics import make_event_scorer

QUIET = [(1, 0.05)] * 8
CRACKLE = [(0.7, 0.6), (1.2, 1.0), (1.5, 0.6), (1.7, 0.2)]


def find(crackle=CRACKLE, before=QUIET, after=QUIET, **params):
    """Detect in half-waves of alternating sign, each (milliseconds, height)."""
    waves = [
        (-1) ** k * height * np.sin(np.pi * (np.arange(n) + 0.5) / n)
        for k, (width, height) in enumerate([*before, *crackle, *after])
        for n in [round(width * 50)]
    ]
    return WaveformDetector(**params).detect(
        [Recording(np.concatenate(waves), 50_000)]
    )[0]


def test_measures_a_textbook_crackle():
    events = find()
    assert events.onset == pytest.approx([0.008], abs=5e-5)
    assert events.idw == pytest.approx([0.0007], abs=5e-5)
    assert events.ldw == pytest.approx([0.0012], abs=5e-5)
    assert events.two_cycle_duration == pytest.approx([0.0051], abs=5e-5)


@pytest.mark.parametrize(
    "broken",
    [
        {"before": [*QUIET, (0.2, 0.3)]},
        {"crackle": [(0.7, 0.6), (1.2, 1.0), (0.5, 0.6), (1.7, 0.2)]},
        {"crackle": [(0.2, 0.6), (1.8, 1.0), (1.8, 0.6), (1.8, 0.2)]},
        {"after": [(1, 1.1), *QUIET]},
        {"before": [(1, 0.9)] * 8 + [(1, 0.05)]},
        {"after": [(1, 0.05)] + [(1, 0.9)] * 8},
        {"before": [*QUIET, (2, 0.7)]},
        {"crackle": [(2.5, 0.6), (5, 1.0), (6, 0.6), (7, 0.2)]},
        {"crackle": [(3.2, 0.6), (3.5, 1.0), (4, 0.6), (4, 0.2)]},
    ],
    ids=[f"rule {number}" for number in range(1, 10)],
)
def test_each_rule_rejects(broken):
    start = sum(width for width, _ in broken.get("before", QUIET)) / 1000
    assert not np.isclose(find(**broken).onset, start, atol=5e-5).any()


def test_limits_are_parameters():
    slow = [(3.2, 0.6), (5, 1.0), (6, 0.6), (7, 0.2)]
    assert find(slow, max_idw=0.004, max_2cd=0.025).kind.tolist() == ["coarse"]


@pytest.mark.parametrize("case", CRACKLE_CASES)
def test_finds_separated_crackles(case):
    truth = make_crackle_signals(10, case=case, snr=5, random_state=0)
    chain = make_pipeline(LungSoundFilter(), IEMFDSeparator(), WaveformDetector())
    assert make_event_scorer()(chain, truth.data, truth.onsets) > 0.85
