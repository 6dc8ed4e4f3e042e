import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import binomtest, chi2_contingency
from sklearn.metrics import brier_score_loss, class_likelihood_ratios

from sklearn_crackles.evaluation import ValidationResult
from sklearn_crackles.report import StudyReport
from sklearn_crackles.report._accuracy import calibration_table, ratio_of_shares


def result_of(label, probability):
    probability = np.asarray(probability, dtype=float)
    table = {"patient": range(len(label)), "label": label, "score": probability - 0.5}
    table |= {"predicted": (probability > 0.5).astype(int), "probability": probability}
    return ValidationResult(pd.DataFrame(table), 1, 0.95)


def test_the_measures_of_a_known_table():
    label = np.repeat([1, 1, 0, 0], [18, 2, 6, 24])
    probability = np.repeat([0.9, 0.2, 0.7, 0.1], [18, 2, 6, 24])
    report = StudyReport(result_of(label, probability), prevalence=0.02)
    table = report.tables["accuracy"].set_index("measure")
    ratios = class_likelihood_ratios(label, probability > 0.5)
    expected = {
        "Positive likelihood ratio": ratios[0],
        "Negative likelihood ratio": ratios[1],
        "Positive predictive value in this sample": 18 / 24,
        "Negative predictive value in this sample": 24 / 26,
        # Of 1,000 people, 18 of 20 are found and 196 of 980 are wrongly called.
        "Positive predictive value at a prevalence of 2%": 18 / (18 + 196),
        "Negative predictive value at a prevalence of 2%": 784 / (784 + 2),
        "Brier score": brier_score_loss(label, probability),
    }
    assert_allclose(table["estimate"][list(expected)], list(expected.values()))
    assert table.eval("low < estimate < high").all()
    assert_allclose(
        table.loc["Positive predictive value in this sample", ["low", "high"]],
        binomtest(18, 24).proportion_ci(method="wilson"),
    )


@pytest.mark.parametrize("counts", [(36, 40, 16, 80), (0, 9, 5, 7), (6, 6, 1, 30)])
def test_the_interval_of_a_ratio_is_that_of_statsmodels(counts):
    proportion = pytest.importorskip("statsmodels.stats.proportion")
    estimate, *ends = ratio_of_shares(*counts, 0.95)
    for end in filter(None, ends):
        test = proportion.score_test_proportions_2indep(
            *counts, value=end, compare="ratio", correction=False
        )
        assert test.pvalue == pytest.approx(0.05)
    assert ends[0] <= estimate < ends[1]


@given(st.lists(st.integers(0, 30), min_size=4, max_size=4))
def test_a_ratio_excludes_one_just_when_pearsons_test_rejects(cells):
    table = np.reshape(cells, (2, 2))
    if table.sum(axis=0).all() and table.sum(axis=1).all():
        (x1, x2), (n1, n2) = table[:, 0], table.sum(axis=1)
        _, low, high = ratio_of_shares(x1, n1, x2, n2, 0.95)
        rejects = chi2_contingency(table, correction=False).pvalue < 0.05
        assert (low > 1 or high < 1) == rejects


@pytest.mark.parametrize(
    ("probability", "text"), [([0.9, 0.8, 0.1, 0.2], "∞"), ([0.1] * 4, "undefined")]
)
def test_empty_cells_are_said_plainly(probability, text):
    page = StudyReport(result_of([1, 1, 0, 0], probability)).to_html()
    assert f"<td>Positive likelihood ratio</td><td>{text}</td>" in page


def test_calibration_finds_probabilities_that_are_twice_too_high():
    rng = np.random.default_rng(0)
    probability = rng.random(5000)
    label = (rng.random(5000) < probability / 2).astype(int)
    table = calibration_table(result_of(label, probability))
    assert table["patients"].tolist() == [500] * 10
    assert_allclose(table["observed"], table["predicted"] / 2, atol=0.06)
