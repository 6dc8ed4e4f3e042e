"""The Displays take a ready pipeline, fitted or not, and a fitted search of it."""

import inspect

import pytest
from numpy.testing import assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles import plotting
from sklearn_crackles.plotting import (
    CrackleDisplay,
    DetectionDisplay,
    GroupDisplay,
    SearchDisplay,
    SeparationDisplay,
    TimingDisplay,
)

GRID = {"average__transformer__detect__model": ["linear"]}


@pytest.fixture(scope="module")
def search(patients):
    model = skc.make_ipf_pipeline(features="rate")
    return GridSearchCV(model, GRID, scoring="roc_auc", cv=2).fit(*patients)


def onsets(sound, **parameters):
    cleaned = skc.ArtefactDetector().transform([sound])
    return skc.AdaptiveDetector(**parameters).detect(cleaned)[0].onset


@pytest.mark.parametrize("features", ["rate", "profile"])
def test_an_unfitted_pipeline_shows_its_detectors_crackles(features, cohort):
    sound = cohort.data[2]
    model = skc.make_ipf_pipeline(features=features, sample_rate=sound.sample_rate)
    expected = onsets(sound)
    for display in (DetectionDisplay, CrackleDisplay):
        drawn = display.from_estimator(model, sound.samples)
        assert_array_equal(drawn.crackles.onset, expected)
    timing = TimingDisplay.from_estimator(model, [sound.samples])
    assert_array_equal(timing.table["onset"], expected)


def test_a_search_shows_its_best_model(search, cohort, patients):
    sound = cohort.data[2]
    expected = onsets(sound, model="linear")
    assert expected.tolist() != onsets(sound).tolist()
    for model in (search, search.best_estimator_):
        drawn = DetectionDisplay.from_estimator(model, sound)
        assert_array_equal(drawn.crackles.onset, expected)
    groups = GroupDisplay.from_estimator(search, *patients)
    assert groups.threshold == search.best_estimator_[-1].threshold_
    assert groups.ax_.get_ylabel() == "Inspiratory crackle rate (crackles/s)"
    unfitted = GroupDisplay.from_estimator(search.estimator, *patients)
    assert (unfitted.threshold, unfitted.name) == (None, groups.name)
    bar = SearchDisplay.from_estimator(search).ax_.images[0].colorbar
    assert bar.ax.get_ylabel() == "Mean AUC"


def test_the_separator_is_found_among_the_steps(cohort):
    model, sound = skc.make_ipf_pipeline("published"), cohort.data[2]
    steps = make_pipeline(skc.LungSoundFilter(), skc.IEMFDSeparator())
    drawn = SeparationDisplay.from_estimator(model, sound).separation
    assert_array_equal(drawn.crackles, steps.transform([sound])[0].samples)


def test_what_cannot_be_drawn_gets_advice_that_fits(cohort):
    model, sound = skc.make_ipf_pipeline(), cohort.data[2]
    with pytest.raises(TypeError, match="separate method; got AdaptiveDetector"):
        SeparationDisplay.from_estimator(model, sound)
    with pytest.raises(TypeError, match=r"model\[0\].transformer"):
        skc.crackle_table([sound], model)
    with pytest.raises(TypeError, match="fitted search"):
        DetectionDisplay.from_estimator(GridSearchCV(model, {}), sound)
    model.set_params(average__transformer__detect__adaptation=1)
    with pytest.raises(NotFittedError):
        DetectionDisplay.from_estimator(model, sound)


@pytest.mark.parametrize("name", plotting.__all__)
def test_signatures_show_no_expanded_types(name):
    assert "numpy" not in str(inspect.signature(getattr(plotting, name)))
