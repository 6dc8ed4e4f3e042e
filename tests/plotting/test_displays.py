import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GridSearchCV

import sklearn_crackles as skc
from sklearn_crackles.plotting import (
    AgreementDisplay,
    GroupDisplay,
    SearchDisplay,
    SeparationDisplay,
)


def test_separation_keeps_the_extremes_of_each_part(simulated):
    sound, separator = simulated.data[0], skc.IEMFDSeparator()
    (parts,) = separator.separate([sound])
    axes = plt.subplots(3)[1]
    SeparationDisplay.from_estimator(separator, sound, ax=axes)
    for ax, part in zip(
        axes, [sound.samples, parts.crackles, parts.breath], strict=True
    ):
        assert np.ptp(ax.lines[0].get_ydata()) == pytest.approx(np.ptp(part))
    with pytest.raises(ValueError, match="3 Axes"):
        SeparationDisplay(parts).plot(axes[0])


def test_groups_show_values_and_cut_off():
    X, y = [[1], [np.nan], [2], [8], [9]], ["control"] * 3 + ["IPF"] * 2
    with pytest.warns(UserWarning, match="NaN"):
        model = skc.NOCBCThresholdClassifier().fit(X, y)
    ax = GroupDisplay.from_estimator(model, X, y).ax_
    assert [
        line.get_ydata().tolist() for line in ax.lines if line.get_marker() == "o"
    ] == [[8, 9], [1, 2]]
    assert ax.lines[-1].get_ydata()[0] == 5
    assert ax.get_xticklabels()[1].get_text() == "control\n(n = 2 of 3)"


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize(
    ("column", "label"), [(0, "Crackles per second"), (-1, "Number of crackles")]
)
def test_groups_are_labelled_with_the_measure_shown(simulated, column, label, output):
    model = skc.make_ipf_pipeline()
    detector = skc.HEEDetector(measures=["crackles_per_second", "n_crackles"])
    model.set_params(average__transformer=detector).set_output(transform=output)
    model[-1].set_params(column=column)
    X, y = [[sound] for sound in simulated.data], [0, 0, 1, 1]
    assert GroupDisplay.from_estimator(model.fit(X, y), X, y).ax_.get_ylabel() == label


def test_groups_claim_no_measure_for_a_column_without_a_name():
    X, y = [[1, 5], [2, 6]], [0, 1]
    model = skc.NOCBCThresholdClassifier(column=1).fit(X, y)
    assert GroupDisplay.from_estimator(model, X, y).ax_.get_ylabel() == "Column 1"
    assert GroupDisplay.from_estimator(model, X, y, name="Age").name == "Age"


def test_search_takes_the_best_over_other_parameters():
    params = [
        {"s__a": a, "s__b": b, "c": c} for a in (10, 2) for b in "xy" for c in (0, None)
    ]
    display = SearchDisplay(params, range(8), y="b").plot()
    table = display.table_
    assert (display.ax_.get_xlabel(), display.ax_.get_ylabel()) == ("s: a", "s: b")
    assert table.to_dict() == {"2": {"x": 5, "y": 7}, "10": {"x": 1, "y": 3}}
    assert list(table) == ["2", "10"]
    with pytest.raises(ValueError, match="exactly one"):
        SearchDisplay(params, range(8), x="d").plot()


def test_search_axes_have_words_and_units():
    params = [
        {"average__transformer__detect__m_f": m, "x__separate__window_length": w}
        for m in (6, 9)
        for w in (0.003, 0.006)
    ]
    ax = SearchDisplay(params, range(4)).plot().ax_
    assert ax.get_xlabel() == "Detector: threshold (× reference level)"
    assert ax.get_ylabel().replace("\n", " ") == "Separator: window length (s)"


def test_agreement_puts_a_measures_unit_on_both_axes():
    ax = AgreementDisplay.from_measurements(
        [1, 2, 3], [1, 3, 5], name="inspiratory_crackle_rate"
    ).ax_
    for label in (ax.get_title(), ax.get_xlabel(), ax.get_ylabel()):
        assert label.endswith(" (crackles/s)")


def test_search_from_a_grid_search(simulated):
    scoring = {"f1": skc.metrics.make_event_scorer()}
    search = GridSearchCV(
        skc.HEEDetector(), {"m_f": [0.01, 0.1]}, scoring=scoring, refit="f1", cv=2
    )
    display = SearchDisplay.from_estimator(search.fit(simulated.data, simulated.onsets))
    assert_allclose(display.table_, [search.cv_results_["mean_test_f1"]])


def test_agreement_shows_each_pair_the_mean_difference_and_the_limits():
    ax = AgreementDisplay.from_measurements([10, 20, 30], [10, 22, 34]).ax_
    dots, *lines = ax.lines
    assert_allclose(dots.get_xydata(), [[10, 0], [21, 2], [32, 4]])
    # The differences have a mean of 2 and a standard deviation of 2.
    heights = [line.get_ydata()[0] for line in lines]
    assert_allclose(heights, [2 + 1.96 * 2, 2, 2 - 1.96 * 2, 0], atol=1e-3)
    assert len(ax.patches) == 3
