from dataclasses import replace

import numpy as np
import pytest

from sklearn_crackles import Recording, quality_report
from sklearn_crackles.datasets import load_sprsound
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
    assert raised[:5] == [set(), set(), {"too_quiet"}, {"clipped"}, {"no_breathing"}]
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
