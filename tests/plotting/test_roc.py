import matplotlib.pyplot as plt
import pytest
from scipy.integrate import trapezoid
from sklearn.metrics import recall_score, roc_auc_score

from sklearn_crackles import NOCBCThresholdClassifier, external_validate
from sklearn_crackles.datasets import load_nocbc_cohort
from sklearn_crackles.plotting import RocDisplay

A3 = load_nocbc_cohort()
TABLES = {"Crackles": A3.data, "$^$ age": A3.age[:, None]}
MODELS = {k: NOCBCThresholdClassifier().fit(X, A3.target) for k, X in TABLES.items()}
RESULTS = {k: external_validate(MODELS[k], X, A3.target) for k, X in TABLES.items()}


def test_each_result_has_its_curve_its_dot_and_its_name():
    ax = plt.subplots()[1]
    display = RocDisplay.from_results(RESULTS, ax=ax)
    dots = [line.get_xydata()[0] for line in ax.lines if line.get_marker() == "o"]
    for (name, X), line, dot in zip(TABLES.items(), display.lines_, dots, strict=True):
        auc = roc_auc_score(A3.target, X)
        assert trapezoid(line.get_ydata(), line.get_xdata()) == pytest.approx(auc)
        assert f"{name[-3:]}: AUC {auc:.2f} (" in line.get_label()
        cleared, found = recall_score(A3.target, MODELS[name].predict(X), average=None)
        assert dot == pytest.approx([1 - cleared, found])
    assert len(ax.collections) == 2
    legend = ax.get_legend()
    assert len(legend.get_texts()) == 3
    assert legend.legend_handles[-1].get_marker() == "o"
    assert "own cut-off" in legend.get_texts()[-1].get_text()


def test_one_result_or_a_list():
    alone = RocDisplay(RESULTS["Crackles"], band=False).plot()
    assert alone.lines_[0].get_label().startswith("AUC 0.85")
    assert not alone.ax_.collections
    listed = RocDisplay.from_results(list(RESULTS.values()))
    assert listed.lines_[1].get_label().startswith("Model 2: ")


@pytest.mark.parametrize("results", [{}, MODELS["Crackles"], [0.5]])
def test_what_is_no_result_is_refused(results):
    with pytest.raises(TypeError, match="results of nested_cross_validate"):
        RocDisplay.from_results(results)
