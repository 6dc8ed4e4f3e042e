"""Marked crackles and artefacts, and detectors that pass the sound on."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    BreathCycleDetector,
    CrackleEvents,
    FractalDetector,
    IEMFDSeparator,
    LungSoundFilter,
    Recording,
    RecordingSet,
    WaveformDetector,
    cut_cycles,
    cut_windows,
)
from sklearn_crackles.datasets import make_crackle

ONSETS = [0.5, 1.2, 1.8, 2.5, 5.5]
COUNTS = ["n_crackles", "crackles_per_second", "crackles_per_breath", "n_breaths"]


@pytest.fixture
def sound():
    """Three breaths, with four crackles whose 2CD is 5 ms and a last one of 9 ms."""
    samples = np.zeros(6 * 8000)
    for onset in ONSETS:
        crackle = make_crackle(*(0.0014, 0.009) if onset > 5 else (0.0008, 0.005), 8000)
        samples[int(onset * 8000) :][: crackle.size] = crackle
    cycles = [[0, 2], [2, 4], [4, 6]]
    return Recording(samples, 8000, cycles=cycles, inspiration_end=[1, 3, 5])


def measure(sound, measures, **parameters):
    return FractalDetector(measures=measures, **parameters).transform([sound])[0]


def test_marks_win_in_transform_but_detect_detects(sound):
    marked = replace(sound, crackles=[5.5, 0.5])
    assert_allclose(measure(marked, COUNTS), [2, 2 / 6, 2 / 3, 3])
    assert_allclose(measure(replace(sound, crackles=[]), COUNTS), [0, 0, 0, 3])
    assert len(FractalDetector().detect([marked])[0]) == 5


def test_marked_onsets_are_measured_unless_their_kind_is_stated(sound):
    shapes = ["fine_share", "median_2cd"]
    assert_allclose(measure(replace(sound, crackles=ONSETS), shapes), [0.8, 0.005], 0.1)
    stated = CrackleEvents(ONSETS, ONSETS, marked_kind=["coarse"] + ["unknown"] * 4)
    assert_allclose(measure(replace(sound, crackles=stated), shapes), [0.6, 0.005], 0.1)


def test_the_fine_limit_moves_the_kinds(sound):
    assert measure(sound, "fine_share") == 0.8
    assert measure(sound, "fine_share", fine_limit=0.010) == 1
    (found,) = FractalDetector(fine_limit=0.010).detect([sound])
    assert found[3:].to_frame()["kind"].tolist() == ["fine", "fine"]
    with pytest.raises(ValueError, match="fine_limit"):
        measure(sound, "fine_share", fine_limit=10)


def test_an_artefact_takes_its_crackles_its_time_and_its_breaths(sound):
    # It abuts the second breath, which stays.
    marked = replace(sound, artefacts=[[1.5, 2], [1, 1.6]])
    assert_allclose(measure(marked, COUNTS), [3, 3 / 5, 2 / 2, 2])
    with pytest.warns(UserWarning, match="artefact"):
        nothing = measure(replace(sound, artefacts=[[0, 7]]), COUNTS)
    assert_array_equal(nothing, [0, np.nan, np.nan, 0])


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 19), st.integers(1, 6)), max_size=3))
def test_artefacts_agree_with_a_mask_of_seconds(spans):
    spans = [(start, start + length) for start, length in spans]
    clear = np.ones(20, dtype=bool)
    for start, end in spans:
        clear[start:end] = False
    starts = np.arange(0, 20, 2)
    marked = Recording(
        np.zeros(2000),
        100,
        cycles=np.c_[starts, starts + 2],
        crackles=np.arange(20),
        artefacts=spans,
    )
    assert_allclose(
        measure(marked, ["n_crackles", "crackles_per_second", "n_breaths"]),
        [clear.sum(), 1, clear.reshape(-1, 2).all(axis=1).sum()],
    )


def test_marks_survive_filtering_and_separation(sound):
    marked = replace(sound, crackles=[0.5, 2.5, 4.5], artefacts=[[4, 5]])
    chain = make_pipeline(
        LungSoundFilter(target_rate=4000),
        IEMFDSeparator(),
        WaveformDetector(measures=COUNTS),
    )
    assert_allclose(chain.fit_transform([marked]), [[2, 2 / 5, 1, 2]])


def test_marks_survive_cutting(sound):
    events = CrackleEvents(ONSETS, ONSETS, marked_kind=["coarse"] * 5)
    marked = replace(sound, crackles=events, artefacts=[[3.5, 4.25]])
    _, second, third = cut_cycles([marked]).data
    assert (second.crackles.onset, second.crackles.kind) == ([0.5], ["coarse"])
    assert (second.cycles.tolist(), second.inspiration_end) == ([[0, 2]], [1])
    assert_array_equal([second.artefacts, third.artefacts], [[[1.5, 2]], [[0, 0.25]]])
    early, late = cut_windows([marked], window_length=3, overlap=0).data
    assert (len(early.crackles), early.artefacts.size) == (4, 0)
    assert (late.cycles.tolist(), late.inspiration_end) == ([[1, 3]], [2])


def test_sound_output_carries_what_the_table_counts(sound):
    first = FractalDetector(output="sound").set_output(transform="pandas")
    passed = first.fit_transform([sound])
    assert isinstance(passed, RecordingSet)
    assert list(first.get_feature_names_out()) == ["sound"]
    assert_array_equal(passed[0].samples, sound.samples)
    assert_allclose(passed[0].crackles.onset, ONSETS, atol=0.005)
    assert_array_equal(
        WaveformDetector(measures="all").transform(passed)[0], measure(sound, "all")
    )


def test_sound_output_marks_the_breaths_of_a_given_breath_detector(cohort):
    X, breaths = cohort.data[:1], BreathCycleDetector("published")
    (passed,) = FractalDetector(output="sound", breath_detector=breaths).transform(X)
    assert_array_equal(passed.cycles, breaths.detect(X)[0].intervals)


class Doubtful(FractalDetector):
    def _detect(self, recording):
        events = CrackleEvents([1, 3, 5], [1, 3, 5], score=[0.9, 0.2, 0.3])
        return events[events.onset < recording.duration]

    def _min_score(self):
        return 0.5


def test_expected_counts_add_up_every_candidate_and_a_mark_counts_one(sound):
    names = ["expected_crackles_per_breath", "expected_crackles_per_second"]
    detector = Doubtful(measures=["n_crackles", *names])
    X = [
        replace(sound, cycles=[[0, 2], [2, 4]], inspiration_end=None),
        replace(sound, artefacts=[[4.5, 6]]),
        *Doubtful(output="sound").transform([sound]),
    ]
    expected = [[1, 1.1 / 2, 1.4 / 6], [1, 1.1 / 2, 1.1 / 4.5], [1, 1 / 3, 1 / 6]]
    assert_allclose(detector.transform(X), expected)
    assert_allclose(measure(sound, names), [5 / 3, 5 / 6])


@pytest.mark.parametrize(
    ("cycles", "rate"),
    [
        ([[0, 2], [2, 4], [4, 6]], 30),
        ([[0, 1.5], [2, 3.5], [4, 5.5]], 30),  # with pauses
        ([[0, 2], [4, 6]], 30),  # one was not marked
        ([], np.nan),
    ],
)
def test_breathing_rate(cycles, rate):
    marked = Recording(np.zeros(600 if cycles else 300), 100, cycles=cycles)
    assert_allclose(measure(marked, "breathing_rate"), rate)


def test_a_detector_stored_by_the_first_release_keeps_its_breaths():
    old = FractalDetector()
    assert pickle.loads(pickle.dumps(old)).breath_detector is None
    del old.output, old.fine_limit
    opened = pickle.loads(pickle.dumps(old))
    assert (opened.breath_detector.method, opened.output) == ("adaptive", "table")


@pytest.mark.parametrize(
    "marks",
    [
        {"crackles": [500]},
        {"crackles": [np.nan]},
        {"crackles": [[1, 2]]},
        {"crackles": "labels.txt"},
        {"artefacts": [1, 2]},
        {"artefacts": [[2, 1]]},
        {"artefacts": [[500, 900]]},
    ],
)
def test_bad_marks_are_named(sound, marks):
    with pytest.raises(ValueError, match=f"^left: {next(iter(marks))} must"):
        replace(sound, name="left", **marks)


def test_artefacts_that_leave_no_inspiration_are_named_with_their_switch(cohort):
    sound = cohort.data[0]
    spoiled = replace(sound, artefacts=[[0.2, sound.duration]])
    with pytest.warns(UserWarning, match="leave no clear inspiration.*artefacts=False"):
        rate = FractalDetector(measures="inspiratory_crackle_rate").transform([spoiled])
    assert np.isnan(rate).all()
