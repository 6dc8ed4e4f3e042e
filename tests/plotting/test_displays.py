import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles.plotting import (
    CrackleDisplay,
    DetectionDisplay,
    GroupDisplay,
    SearchDisplay,
    SeparationDisplay,
)


@pytest.fixture(autouse=True)
def _render_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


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


def test_detection_marks_every_crackle_and_phase(cohort):
    sound = cohort.data[2]
    waveform = DetectionDisplay.from_estimator(skc.AdaptiveDetector(), sound).ax_[0]
    marked = np.concatenate([line.get_xdata() for line in waveform.lines[1:]])
    assert_array_equal(np.sort(marked), skc.AdaptiveDetector().detect([sound])[0].onset)
    (cycles,) = skc.BreathCycleDetector().detect([sound])
    ends = [path.vertices[:, 0].max() for path in waveform.collections[0].get_paths()]
    assert_allclose(ends, cycles.inspiration_end)


def test_silence_with_an_odd_name_can_be_drawn():
    silence = skc.Recording(np.zeros(3), 4000, name="$^$")
    assert (
        len(DetectionDisplay.from_estimator(skc.HEEDetector(), silence).ax_[0].lines)
        == 1
    )
    with pytest.raises(ValueError, match="has 0 crackles"):
        CrackleDisplay.from_estimator(skc.HEEDetector(), silence)


def test_a_crackle_starts_at_zero_and_shows_its_widths():
    clean = skc.datasets.make_crackle_signals(1, snr=40, random_state=0).data[0]
    pipe = make_pipeline(skc.LungSoundFilter(), skc.HEEDetector())
    ax = CrackleDisplay.from_estimator(pipe, clean, index=3).ax_
    crackle = pipe[-1].detect(pipe[0].transform([clean]))[0][3]
    widths = 1000 * np.r_[crackle.two_cycle_duration, crackle.idw]
    assert_allclose([patch.get_width() for patch in ax.patches], widths)
    time, sound = ax.lines[0].get_data()
    assert np.abs(sound[time < -0.2]).max() < 0.1 * np.abs(sound).max()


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


def test_search_takes_the_best_over_other_parameters():
    params = [
        {"s__a": a, "s__b": b, "c": c} for a in (10, 2) for b in "xy" for c in (0, None)
    ]
    table = SearchDisplay(params, range(8), y="b").plot().table_
    assert table.to_dict() == {"2": {"x": 5, "y": 7}, "10": {"x": 1, "y": 3}}
    assert list(table) == ["2", "10"]
    with pytest.raises(ValueError, match="exactly one"):
        SearchDisplay(params, range(8), x="d").plot()


def test_search_from_a_grid_search(simulated):
    scoring = {"f1": skc.metrics.make_event_scorer()}
    search = GridSearchCV(
        skc.HEEDetector(), {"m_f": [0.01, 0.1]}, scoring=scoring, refit="f1", cv=2
    )
    display = SearchDisplay.from_estimator(search.fit(simulated.data, simulated.onsets))
    assert_allclose(display.table_, [search.cv_results_["mean_test_f1"]])
