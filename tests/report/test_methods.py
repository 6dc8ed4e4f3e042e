"""The methods paragraph says what was run, and nothing else."""

import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles.detection._base import BaseDetector
from sklearn_crackles.pipelines import search_grid
from sklearn_crackles.report import StudyReport
from sklearn_crackles.report._methods import cited_in
from sklearn_crackles.separation._base import BaseSeparator
from tests.public import public_objects

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Each claim, under a short name. A test lists all that its paragraph may make.
CLAIMS = {
    "repaired": "dropouts were repaired",
    "sought": "rubbing and speech were marked",
    "kept": "No artefacts were sought",
    "filtered": "The sound was filtered",
    "whitened": "and whitened",
    "iemfd": "(IEMFDSeparator",
    "learned": "learned detector (AdaptiveDetector",
    "hee": "running median (HEEDetector",
    "rules": "(WaveformDetector; Pal 2021)",
    "network": "Breaths were found by the library's breath network",
    "thesis": "Breaths were found by the method of Pal (2021)",
    "sets": "ICBHI (Rocha et al. 2019)",
    "scores": "as much as its score",
    "count": "crackles per breath, taken as the mean",
    "rate": "second of inspiration",
    "profile": "The crackle profile, 20 measures",
    "cut-off": "maximised Youden's index",
    "regression": "classified by a logistic regression",
    "search": "an inner cross-validation",
    "adapted": "the training patients' labels",
    "paired": "Differences in AUC",
    "odds": "odds ratio for a standard deviation",
    "untuned": "first setting of the search",
    "hand": "by hand",
    "excluded": "We had excluded",
}
PARAMETERS = {
    "adaptation": "detector's adaptation",
    "sensitivity": "detector's sensitivity setting (0 to 1)",
    "m_f": "detector's threshold (× reference level)",
    "beta1": "separator's stopping level of the envelopes",
    "beta3": "separator's stopping level of the peeling",
    "window_length": "separator's window length (s)",
}
STEP = "repaired sought"
NETWORKS = "learned network sets"
HEE = "filtered whitened iemfd hee network sets"


def check(report, expected):
    text = report.methods
    assert {name for name in CLAIMS if CLAIMS[name] in text} == set(expected.split())
    # Every author with a year is in the list of sources.
    cited = set(re.findall(r"(\w+|al\.) \(?((?:19|20)\d\d)\)", text))
    assert {year for _, year in cited} <= set(re.findall(r"\d{4}", str(cited_in(text))))
    assert len(cited_in(text)) >= len(cited)


def run(frame, **options):
    return StudyReport.from_study(frame, cv=2, n_repeats=1, **options)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, f"{STEP} {NETWORKS} scores count cut-off"),
        (
            {"features": "rate", "artefacts": False, "covariates": "age"},
            f"kept {NETWORKS} scores rate cut-off paired odds",
        ),
        ({"adapt": True}, f"{STEP} {NETWORKS} scores count cut-off search adapted"),
        ({"features": "profile"}, f"{STEP} {NETWORKS} profile regression paired"),
        ({"measure": "n_crackles"}, f"{STEP} learned sets cut-off search"),
        ({"measure": "breathing_rate"}, f"{STEP} network sets regression"),
        (
            {"method": "hee", "covariates": "age"},
            f"{STEP} {HEE} rate cut-off search paired odds untuned",
        ),
        (
            {"method": "published"},
            "kept filtered iemfd rules thesis count cut-off search",
        ),
    ],
    ids=str,
)
def test_each_method_and_option(options, expected, frame):
    report = run(frame, **options)
    check(report, expected)
    for name, value in report.result.best_params.items():
        assert f"{PARAMETERS[name.split('__')[-1]]} = {value}" in report.methods
    assert "__" not in report.methods + str(report)
    if options.get("method") == "hee" or "adapt" in options:
        grid = search_grid(options.get("method", "adaptive"), "adapt" in options)
        assert report.result.grid["params"].tolist() == list(ParameterGrid(grid))
    has_caution = "the room or the device" in " ".join(report.cautions)
    assert has_caution == ("adapt" in options)


def test_crackles_that_were_all_marked_by_hand(frame, cohort):
    frame["data"] = [
        replace(sound, crackles=onsets, artefacts=[[0, 0.45]])
        for sound, onsets in zip(frame["data"], cohort.onsets[::2], strict=True)
    ]
    report = run(frame)
    check(report, "repaired hand network sets count cut-off")
    assert "Every crackle was marked by hand" in report.methods
    assert "artefacts of all 12 recordings were marked by hand" in report.methods
    assert "5.0% of all the sound" in report.methods
    assert not [caution for caution in report.cautions if "differ in" in caution]


def test_marks_and_artefacts_in_one_group(frame, cohort):
    for row in frame.index:
        marks = {"artefacts": []}
        if frame["label"][row] == "IPF":
            marks = {
                "crackles": cohort.onsets[2 * row],
                "artefacts": [[1, 2], [1.5, 3]],
            }
        frame.at[row, "data"] = replace(frame["data"][row], **marks)
    X, y = skc.group_by_patient(frame["data"], frame["label"], frame["patient"])
    own = skc.nested_cross_validate(skc.make_ipf_pipeline(), X, y, cv=2, n_repeats=1)
    for report in (run(frame), StudyReport(own, frame)):
        check(report, f"repaired hand {NETWORKS} scores count cut-off")
        assert "In 6 recordings, crackles marked by hand" in report.methods
        cautions = " ".join(report.cautions)
        assert "marked by hand: 6 of 6 among the cases, and 0 of 6 among" in cautions
        assert "with artefacts: 6 of 6 among the cases, and 0 of 6 among" in cautions
        assert "seconds left out: 12 of 54 among the cases, and 0 of 54" in cautions
    assert "Any marks that had been made by hand" in StudyReport(own).methods


def test_breaths_that_were_marked_without_their_phases(frame, cohort):
    frame.at[0, "data"] = replace(frame["data"][0], cycles=cohort.cycles[0])
    text = run(frame, features="rate").methods
    assert "breath network, but marked by hand in 1 recording." in text
    assert "no phases, inspirations were found by" in text


def test_an_excluded_recording_and_a_validation(frame):
    model = run(frame).model
    frame.at[0, "data"] = skc.Recording(np.zeros(36_000), 4000)
    report = StudyReport.from_estimator(model, frame)
    check(report, f"{STEP} {NETWORKS} scores count cut-off excluded")
    assert "excluded 1 of 12 recordings, and with them 1 patient." in report.methods
    assert "excluded patients were 0 cases and 1 control." in report.methods
    assert "applied unchanged" in report.methods
    assert "cross-validation" not in report.methods
    assert "instability" not in report.methods


def test_a_chain_of_the_users_own(frame):
    model = make_pipeline(
        skc.LungSoundFilter(cutoff=100),
        skc.HEEDetector(0.1, measures="crackles_per_second"),
        skc.NOCBCThresholdClassifier(2.0),
    )
    options = {"groups": frame["patient"], "cv": 2, "n_repeats": 1}
    result = skc.nested_cross_validate(model, frame["data"], frame["label"], **options)
    report = StudyReport(result, frame)
    check(report, "kept filtered")
    assert "(LungSoundFilter, cutoff = 100)" in report.methods
    assert (
        "as published (HEEDetector, m_f = 0.1; Pal and Barney 2020)" in report.methods
    )
    assert "cut-off, which was fixed beforehand" in report.methods


@pytest.fixture(scope="module")
def methods_of():
    """The paragraph for some steps, beside a result that took no sound to make."""
    y = np.repeat([1, 0], 6)
    classifier = skc.NOCBCThresholdClassifier()
    result = skc.nested_cross_validate(classifier, y[:, None], y, cv=2, n_repeats=1)
    return lambda *steps: (
        StudyReport(result, model=make_pipeline(*steps, classifier)).methods
    )


def test_every_separator_and_detector_has_its_sentence(methods_of):
    bases = (BaseDetector, BaseSeparator)
    kinds = {kind for kind in public_objects().values() if isinstance(kind, type)}
    kinds = {kind for kind in kinds if issubclass(kind, bases)} - set(bases)
    assert len(kinds) >= 10
    for kind in kinds:
        pattern = rf"Crackles were [^.]+ \({kind.__name__}(.*?)\)\."
        (source,) = re.findall(pattern, methods_of(kind()))
        assert len(cited_in(source)) == (kind is not skc.AdaptiveDetector)


def test_the_default_reference_of_hee_is_the_published_one(methods_of):
    text = methods_of(skc.HEEDetector())
    assert "a share of the envelope's highest value, as published" in text
    assert text == methods_of(skc.HEEDetector(reference="peak"))


@pytest.mark.parametrize(
    ("features", "reference", "uses_breaths"),
    [
        (["teager", "tonality", "entropy"], "background", True),
        (["teager", "tonality", "entropy"], "peak", False),
        (["tonality"], "background", False),
    ],
)
def test_features_against_the_background(features, reference, uses_breaths, methods_of):
    text = methods_of(skc.FeatureExtractor(features, reference=reference))
    for claim in [
        "teager and entropy in whitened sound, against the background",
        CLAIMS["network"],
        CLAIMS["sets"],
    ]:
        assert (claim in text) == uses_breaths


@pytest.mark.parametrize("n_features", [1, 10])
def test_a_raised_variance_is_named_just_when_it_was_raised(n_features):
    y = np.repeat([1, 0], 24)
    tables = np.random.default_rng(0).normal(y[:, None], 1.5, (2, 48, n_features))
    a, b = (
        skc.nested_cross_validate(LogisticRegression(), X, y, n_repeats=1)
        for X in tables
    )
    plain = skc.compare_results(*(replace(r, instability=0.0) for r in (a, b)))
    report = StudyReport(a, comparisons={"b": b})
    is_raised = report.tables["models"]["p_value"][1] != plain.p_value
    assert is_raised == (n_features == 10)
    assert ("DeLong's variance, raised for the instab" in report.methods) == is_raised
    assert (f"raised by {a.instability:.0%}" in report.methods) == is_raised


def test_a_noisier_room_for_one_group_is_a_caution(frame):
    rng = np.random.default_rng(0)
    for row in frame.index[frame["label"] == "control"]:
        x = frame["data"][row].samples
        noisy = x + rng.normal(0, x.std() / 3, x.size)
        frame.at[row, "data"] = replace(frame["data"][row], samples=noisy)
    report = run(frame)
    (caution,) = (one for one in report.cautions if "breath above noise (dB)" in one)
    assert "a noisier room can pass for healthier lungs" in caution
    assert "how many decibels the breath rises" in report.to_html()
