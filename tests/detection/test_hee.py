import re
import warnings

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_crackles import HEEDetector, NOCBCThresholdClassifier, Recording
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.metrics import make_event_scorer


def bursts(*spans):
    """Make 3 kHz bursts, each from a start for a width in milliseconds."""
    time = np.arange(8820) / 44.1
    window = sum(
        np.sin(np.pi * np.clip((time - start) / width, 0, 1)) ** 2
        for start, width in spans
    )
    return [Recording(window * np.sin(2 * np.pi * 3 * time), 44_100)]


def test_reproduces_the_paper_at_5_db():
    scores = []
    for case in CRACKLE_CASES:
        truth = make_crackle_signals(30, case=case, snr=5, random_state=0)
        scores.append(make_event_scorer()(HEEDetector(), truth.data, truth.onsets))
    assert np.mean(scores) >= 0.88


def test_threshold_is_a_share_of_the_peak_energy():
    (events,) = HEEDetector(m_f=0.25).detect(bursts((50, 10)))
    # sin^4 exceeds 1/4 over the middle half of the burst.
    assert events.onset == pytest.approx([0.0525], abs=5e-5)
    assert events.offset == pytest.approx([0.0575], abs=5e-5)


def test_narrow_peaks_are_dropped():
    X = bursts((50, 1), (100, 4))
    assert len(HEEDetector().detect(X)[0]) == 1
    assert len(HEEDetector(min_width=0).detect(X)[0]) == 2


@pytest.mark.parametrize(("widths", "start"), [((2, 4), 0.055), ((4, 2), 0.05)])
def test_the_longer_of_two_close_peaks_is_kept(widths, start):
    X = bursts((50, widths[0]), (55, widths[1]))
    assert HEEDetector().detect(X)[0].onset == pytest.approx([start], abs=1e-3)
    assert len(HEEDetector(min_separation=0.003).detect(X)[0]) == 2


def test_m_f_acts_in_its_documented_range(simulated):
    counts = [
        HEEDetector(m_f, measures="n_crackles").transform(simulated.data).sum()
        for m_f in (0.01, 0.02, 0.03)
    ]
    assert counts[0] > counts[1] > counts[2]


@pytest.mark.parametrize("m_f", [0.001, 0.005, 0.025, 0.9])
def test_counts_measure_no_shape_and_agree_with_detect(m_f, mixed, monkeypatch):
    expected = [len(events) for events in HEEDetector(m_f).detect(mixed)]
    monkeypatch.delattr("sklearn_crackles.detection._hee.events_in_spans")
    counts = HEEDetector(m_f, measures="n_crackles").transform(mixed)
    assert counts.ravel().tolist() == expected


def test_a_search_with_the_default_threshold_is_told_once_what_to_write(cohort):
    detector = HEEDetector(measures="crackles_per_second")
    chain = make_pipeline(detector, NOCBCThresholdClassifier())
    search = GridSearchCV(chain, {"heedetector__m_f": [0.021, 0.031]}, cv=2)
    with pytest.warns(UserWarning, match="near chance") as caught:
        search.fit(cohort.data[:8], cohort.target[:8])
    (advice,) = [str(one.message) for one in caught if "chance" in str(one.message)]
    advised = eval(re.search(r"HEEDetector\(.*?\)", advice)[0])
    assert advised.transform(cohort.data[:1]) >= 0


def test_naming_the_threshold_or_a_short_sound_is_quiet(cohort, simulated):
    X = cohort.data[:1]
    with warnings.catch_warnings(action="error"):
        named = HEEDetector(reference="peak", measures="all").transform(X)
        HEEDetector().transform(simulated.data)
    with pytest.warns(UserWarning, match='reference="peak"'):
        np.testing.assert_array_equal(HEEDetector(measures="all").transform(X), named)
