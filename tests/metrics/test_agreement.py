import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ttest_rel

from sklearn_crackles.metrics import bland_altman, intraclass_correlation

# Shrout and Fleiss, Psychological Bulletin 86:420 (1979), Table 2.
JUDGES = [
    [9, 2, 5, 8],
    [6, 1, 3, 2],
    [8, 4, 6, 8],
    [7, 1, 2, 6],
    [10, 5, 6, 9],
    [6, 2, 4, 7],
]
# Bland and Altman, Lancet 327:307 (1986): peak flow by two meters, in l/min.
LARGE = "494 395 516 434 476 557 413 442 650 433 417 656 267 478 178 423 427"
MINI = "512 430 520 428 500 600 364 380 658 445 432 626 260 477 259 350 451"


@pytest.mark.parametrize(
    ("kind", "published", "pingouin_interval"),
    [
        ("one-way", 0.17, (-0.13, 0.72)),
        ("agreement", 0.29, (0.02, 0.76)),
        ("consistency", 0.71, (0.34, 0.95)),
    ],
)
def test_shrout_and_fleiss(kind, published, pingouin_interval):
    icc, interval = intraclass_correlation(JUDGES, kind=kind)
    assert icc == pytest.approx(published, abs=0.005)
    assert interval == pytest.approx(pingouin_interval, abs=0.005)


@given(
    seed=st.integers(0, 999),
    kind=st.sampled_from(["agreement", "consistency", "one-way"]),
)
def test_icc_lies_in_its_interval_in_any_unit(seed, kind):
    rng = np.random.default_rng(seed)
    table = rng.normal(size=(8, 3)) + rng.uniform(0, 3) * rng.normal(size=(8, 1))
    icc, (low, high) = intraclass_correlation(table, kind=kind)
    assert low < icc < high < 1
    assert intraclass_correlation(5 * table + 9, kind=kind).icc == pytest.approx(icc)


def test_perfect_agreement():
    assert intraclass_correlation([[1, 1], [2, 2], [4, 4]]) == (1, (1, 1))


def test_bland_and_altmans_peak_flows():
    large, mini = (np.array(text.split(), dtype=float) for text in (LARGE, MINI))
    result = bland_altman(mini, large)
    assert result.bias == pytest.approx(-2.1, abs=0.05)
    limits = [result.lower_limit, result.upper_limit]
    assert limits == pytest.approx([-2.1 - 1.96 * 38.8, -2.1 + 1.96 * 38.8], abs=0.1)
    expected = ttest_rel(large, mini).confidence_interval()
    assert result.bias_interval == pytest.approx(tuple(expected))


def test_the_limits_intervals_cover_the_true_limits():
    differences = np.random.default_rng(0).normal(size=(400, 30))
    results = [bland_altman(np.zeros(30), own) for own in differences]
    for name, truth in [("lower", -1.96), ("upper", 1.96)]:
        low, high = np.transpose(
            [getattr(r, f"{name}_limit_interval") for r in results]
        )
        assert 0.92 < np.mean((low < truth) & (truth < high)) < 0.98


def test_a_missed_visit_leaves_the_patient_out():
    with pytest.warns(UserWarning, match="1 of 7 patients"):
        result = intraclass_correlation([*JUDGES, [1, 9, np.nan, 1]])
    assert result == intraclass_correlation(JUDGES)


def test_clear_errors():
    with pytest.raises(ValueError, match="two measurements"):
        intraclass_correlation([[1], [2], [3]])
    with pytest.raises(ValueError, match="do not differ"):
        intraclass_correlation(np.zeros((5, 2)))
    with pytest.raises(ValueError, match="one value for each patient"):
        bland_altman([1, 2, 3], [1, 2])
    visit = pd.Series([1, 2, 3], index=["a", "b", "c"])
    with pytest.raises(ValueError, match="different indexes"):
        bland_altman(visit, visit[::-1])
