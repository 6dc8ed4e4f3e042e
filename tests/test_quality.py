from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks._disturbances import hiss, phone
from sklearn_crackles import (
    AdaptiveDetector,
    BreathCycleDetector,
    Recording,
    quality_report,
    read_recording,
)
from sklearn_crackles.datasets import load_kauh, load_sprsound
from sklearn_crackles.quality import FLAGS


def test_each_fault_raises_its_own_flag(cohort):
    x = cohort.data[0].samples / 4
    rng = np.random.default_rng(0)
    knocks = (
        rng.normal(size=x.size) * np.repeat(rng.random(x.size // 200) < 0.3, 200) / 4
    )
    faults = [
        x,
        x * 32_768,
        x / 10_000,
        np.clip(20 * x, -1, 1),
        rng.normal(size=x.size) / 9,
        x + knocks,
    ]
    report = quality_report([replace(cohort.data[0], samples=one) for one in faults])
    raised = [{flag for flag in FLAGS if report[flag][k]} for k in range(6)]
    assert raised[:5] == [
        set(),
        set(),
        {"too_quiet"},
        {"clipped"},
        {"no_breathing", "steady_noise"},
    ]
    assert "handling_noise" in raised[5]
    assert report["ok"].tolist() == [True, True, False, False, False, False]


def test_the_level_of_a_sine():
    tone = 0.1 * np.sin(2 * np.pi * 450 * np.arange(44_100) / 44_100)
    report = quality_report([Recording(tone, 44_100), Recording([1.0], 4000)])
    assert report["level"][0] == pytest.approx(20 * np.log10(0.1 / 2**0.5), abs=0.1)
    assert report["rhythm"].isna().all()


def test_poor_quality_is_flagged_far_more_often(data_folder):
    data = load_sprsound(
        data_folder / "sprsound", unit="recordings", include_poor_quality=True
    )
    flagged, poor = ~quality_report(data.data)["ok"], data.target == "poor quality"
    assert flagged[poor].mean() > 3 * flagged[~poor].mean()


def breathing(period, duration=20):
    phase = np.arange(round(duration * 4000)) / 4000 / period % 1
    flow = 0.05 + np.sin(np.pi * np.minimum(phase / 0.4, 1))
    noise = np.random.default_rng(0).normal(size=phase.size)
    return Recording(0.05 * flow * noise, 4000)


def test_the_old_columns_come_first_under_the_index():
    report = quality_report(pd.Series([breathing(3, 4)] * 2, index=["b", "a"]))
    assert report.index.tolist() == ["b", "a"]
    old = "name too_quiet clipped no_breathing handling_noise ok level clipped_share"
    assert report.columns[:10].tolist() == [*old.split(), "rhythm", "burst_share"]


def test_the_rate_is_that_of_the_marks_or_else_of_the_sound():
    slow = replace(breathing(3), cycles=[[0, 15]])
    silent = Recording(np.zeros(40_000), 4000)
    report = quality_report([breathing(3), breathing(0.8), slow, silent])
    assert report["breathing_rate"].tolist() == pytest.approx(
        [20, 75, 4, np.nan], rel=0.03, nan_ok=True
    )
    assert report["implausible_rate"].tolist() == [False, True, True, False]
    assert report["ok"].tolist() == [True, False, False, False]


def test_no_breathing_means_that_no_breath_is_found(cohort):
    time = np.arange(48_000) / 4000
    pulse = np.exp(-(((time % 0.8 - 0.4) / 0.02) ** 2)) * np.sin(2 * np.pi * 60 * time)
    hiss = np.random.default_rng(0).normal(0, 0.003, time.size)
    X = [cohort.data[0], Recording(pulse + hiss, 4000), Recording(hiss, 4000)]
    none = [len(cycles) == 0 for cycles in BreathCycleDetector().detect(X)]
    assert quality_report(X)["no_breathing"].tolist() == none == [False, True, True]


def with_bursts(when):
    sound = breathing(2.5)
    time = np.arange(sound.samples.size) / 4000
    bursts = (
        0.2 * np.random.default_rng(1).normal(size=time.size) * (time % 0.125 < 0.03)
    )
    return replace(sound, samples=sound.samples + bursts * when(time))


def test_bursts_are_handling_unless_they_recur_with_the_breath_or_are_marked():
    rubbed = with_bursts(lambda time: abs(time - 12) < 2.5)
    crackling = with_bursts(lambda time: time % 2.5 < 1)
    report = quality_report([rubbed, crackling, replace(rubbed, artefacts=[[9, 15]])])
    assert report["handling_noise"].tolist() == [True, False, False]


def test_rubbing_in_kauh_is_flagged_and_most_crackling_is_not(data_folder):
    data = load_kauh(data_folder / "kauh")
    flagged = quality_report(data.data)["handling_noise"].to_numpy()
    rubbed = [Path(path).name.startswith(("DP99_", "DP102_")) for path in data.data]
    assert flagged[rubbed].tolist() == [True, True]
    assert flagged[data.crackles].mean() < 0.25


def test_clipping_is_counted_in_runs_at_either_extreme():
    sound = Recording([0.0, 1, 1, 1, 0, -1, -1, 0, 1, 0], 4000)
    assert quality_report([sound])["clipped_share"].item() == 0.5


def test_the_usable_share_and_the_repairs_are_those_of_the_step():
    x = breathing(2.5).samples
    hum = 0.05 * np.sin(2 * np.pi * 180 * np.arange(x.size) / 4000)
    gappy = np.where(np.arange(x.size) % 4000 // 40 == 10, 0, x + 1)
    X = [Recording(one, 4000) for one in (x, x + hum, gappy, np.pad(x, (0, 20_000)))]
    report = quality_report([*X, replace(X[0], artefacts=[[0, 10]])])
    assert report["usable_share"].tolist() == pytest.approx([1, 1, 1, 0.8, 0.5])
    assert report["hum_removed"].tolist() == [False, True, False, False, False]
    assert report["hum_frequency"][1] == pytest.approx(60, abs=0.2)
    assert report["n_dropouts"].tolist() == [0, 0, 20, 0, 0]
    assert report["ok"].tolist() == [True, False, False, True, True]


def test_the_breath_to_noise_of_a_known_contrast():
    time = np.arange(80_000) / 4000
    x = np.random.default_rng(0).normal(size=time.size) * np.where(time % 4 < 1, 10, 1)
    ticks = 100.0 * (np.arange(time.size) % 200 == 0) * (time % 4 < 1)
    X = [x, 1e-4 * x, np.pad(x, (40_000, 0)), x + ticks, 0 * x]
    report = quality_report([Recording(one, 4000) for one in X])
    # The tails of the frames' levels add about 2 dB to the true 20.
    expected = pytest.approx([22, 22, 22, 22, np.nan], abs=1.5, nan_ok=True)
    assert report["breath_to_noise"].tolist() == expected
    assert not report["steady_noise"].any()


@pytest.mark.parametrize("add", [hiss, phone])
def test_noise_that_hides_real_crackles_is_flagged(add, data_folder):
    x = read_recording(next((data_folder / "kauh").glob("DP23_*"))).samples
    noisy = add(x, 4000, 0.3, np.random.default_rng(0))
    report = quality_report([Recording(x, 4000), Recording(noisy, 4000)])
    assert report["steady_noise"].tolist() == [False, True]
    assert report["ok"].tolist() == [True, False]


def test_handling_is_no_longer_flagged_once_the_user_has_deleted_its_spans():
    sound = with_bursts(lambda time: abs(time - 12) < 2.5)
    export = replace(sound, crackles=AdaptiveDetector().detect([sound])[0])
    X = [export, replace(export, artefacts=[]), replace(export, artefacts=[[0, 0.1]])]
    assert quality_report(X)["handling_noise"].tolist() == [True, False, False]
