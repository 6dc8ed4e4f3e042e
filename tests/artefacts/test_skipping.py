"""Marked spans and digital silence reach no statistic, with or without the step."""

from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles import (
    AdaptiveDetector,
    BreathCycleDetector,
    FractalDetector,
    HEEDetector,
    IEMFDSeparator,
    PatientAverage,
    Recording,
)
from sklearn_crackles._core._clear import ClearPart, silence_of
from sklearn_crackles.datasets import make_crackle, make_ipf_cohort
from sklearn_crackles.dsp._spans import touches
from sklearn_crackles.pipelines import make_counter

RATES = ["n_crackles", "crackles_per_second", "crackles_per_breath"]
COUNTERS = {
    "networks": AdaptiveDetector(measures=RATES),
    "peak": HEEDetector(0.2, measures=RATES),
    "fractal": FractalDetector(measures=RATES),
    "hee chain": make_counter("hee", artefacts=False).set_params(
        detect__measures=RATES
    ),
    "published": make_counter("published").set_params(detect__measures=RATES),
}


@pytest.mark.parametrize("counter", COUNTERS.values(), ids=COUNTERS)
def test_what_lies_in_a_span_or_beyond_the_sound_changes_no_number(chest, counter):
    time, x = chest(crackles=True)
    bang = np.random.default_rng(1).normal(size=x.size) * (abs(time - 6) < 0.49)
    marked = [Recording(one, 4000, artefacts=[[5.5, 6.5]]) for one in (x, x + bang)]
    padded = Recording(np.pad(x, (100, 60_000)), 4000)
    quiet, loud, plain, longer = counter.transform(
        [*marked, Recording(x, 4000), padded]
    )
    assert quiet[0] > 0
    assert_array_equal(loud, quiet)
    assert_allclose(longer, plain, rtol=1e-9)


def test_crackles_keep_their_times_and_a_join_adds_none(chest):
    sound = Recording(chest(crackles=True)[1], 4000)
    spans = np.add.outer(np.arange(5) * 2.4, [1.3, 1.8])
    (cut,) = AdaptiveDetector().detect([replace(sound, artefacts=spans)])
    onsets = np.add.outer(np.arange(5) * 2.4, 0.4 + 0.05 * np.arange(10))
    assert_allclose(cut.onset, onsets.ravel(), atol=0.003)


def test_a_separator_gives_a_span_to_the_breath(chest):
    sound = Recording(chest(crackles=True)[1], 4000, artefacts=[[2.5, 3.5]])
    (parts,) = IEMFDSeparator().separate([sound])
    assert not parts.crackles[10_000:14_000].any()
    assert parts.crackles[20_000:24_000].any()
    assert_allclose(parts.crackles + parts.breath, sound.samples, atol=1e-15)


def test_breaths_go_on_through_a_short_span_and_not_through_a_long_one():
    sound = make_ipf_cohort(2, n_sites=1, duration=28, random_state=0).data[0]
    whole, short, long = BreathCycleDetector().detect(
        [sound, *(replace(sound, artefacts=[[9.5, end]]) for end in (10.5, 17))]
    )
    assert_allclose(short.start, whole.start, atol=0.2)
    is_outside = (whole.end < 10) | (whole.start > 17)
    assert_allclose(
        long.start[(long.end < 10) | (long.start > 17)],
        whole.start[is_outside],
        atol=0.2,
    )
    assert not ((long.start > 9.5) & (long.end < 17)).any()


def test_crackles_among_zeros_are_no_silence():
    x, shape = np.zeros(40_000), make_crackle(0.001, 0.006, 8000)
    for first in range(2000, 36_000, 3400):
        x[first : first + shape.size] = shape
    assert (
        HEEDetector(measures="crackles_per_second").transform([Recording(x, 8000)]) == 2
    )


def test_a_clipped_top_is_no_silence():
    wave = np.sin(2 * np.pi * 2 * np.arange(20_000) / 4000).clip(-0.9, 0.9)
    assert len(silence_of(Recording(wave, 4000))) == 0


def test_a_streamed_file_with_silence_counts_as_if_read_whole(
    chest, tmp_path, long_sounds
):
    long_sounds()
    x = np.pad(chest(16_000, crackles=True)[1], (50_000, 70_000))
    soundfile.write(tmp_path / "long.wav", x, 16_000, "DOUBLE")
    counter = make_counter("adaptive").set_params(
        detect__measures=["n_breaths", *RATES]
    )
    streamed, whole = PatientAverage(counter).fit_transform(
        [[tmp_path / "long.wav"], [Recording(x, 16_000)]]
    )
    assert streamed[0] >= 3
    assert_allclose(streamed, whole, rtol=1e-4)


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 6)), max_size=4))
def test_the_clear_part_agrees_with_a_mask(spans):
    spans = np.reshape([(start, start + length) for start, length in spans], (-1, 2))
    time = np.arange(200) / 10
    is_kept = ~((time >= spans[:, :1]) & (time < spans[:, 1:])).any(axis=0)
    assert_array_equal(~touches(spans, time, time), is_kept)
    # At 10 Hz no sample is near enough to a join to be redrawn.
    clear = ClearPart(Recording(time + 1, 10, artefacts=spans))
    assert_array_equal(clear.spread(clear.sound.samples), (time + 1) * is_kept)
    spliced = np.arange(is_kept.sum()) / 10
    assert_allclose(clear.time_in_recording(spliced), time[is_kept])
