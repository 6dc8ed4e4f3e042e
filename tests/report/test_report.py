import pickle
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.stats import fisher_exact, mannwhitneyu
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier

from sklearn_crackles import (
    NOCBCThresholdClassifier,
    Recording,
    group_by_patient,
    make_ipf_pipeline,
    nested_cross_validate,
)
from sklearn_crackles.report import StudyReport
from sklearn_crackles.report._accuracy import calibration_table

HOSTILE = "<script>alert(1)</script>$^$ {{ 7*7 }} 肺\x01"


def make_frame(n=25, *, count=2.0, age=0.0, seed=0):
    """One row for each patient; the effects are in standard deviations."""
    rng = np.random.default_rng(seed)
    is_case = np.arange(2 * n) < n
    return pd.DataFrame(
        {
            "patient": [f"p{k}" for k in range(2 * n)],
            "label": np.where(is_case, "IPF", "control"),
            "age": np.tile(rng.normal(60, 10, n), 2) + 10 * age * is_case,
            "count": rng.normal(size=2 * n) + count * is_case,
        }
    )


def cross_validate(frame, model=None, **options):
    return nested_cross_validate(
        model or NOCBCThresholdClassifier(),
        frame[["count"]].to_numpy(),
        np.where(frame["label"] == "IPF", "IPF", "not IPF"),
        groups=frame["patient"],
        **{"cv": 3, "n_repeats": 3} | options,
    )


def report_of(frame, **options):
    return StudyReport(cross_validate(frame), frame.drop(columns="count"), **options)


@pytest.fixture(scope="module")
def rich():
    frame = make_frame(age=1)
    frame.loc[25:36, "label"] = HOSTILE
    frame["site"] = np.resize(["left", "<b>right"], 50)
    frame["sex"] = np.resize(list("MMF"), 50)
    report = report_of(frame, covariates=["Age", "sex"], name="Count")
    report.notes.append("<img src=x onerror=alert(1)>")
    return frame, report


def test_a_sound_study_has_no_cautions():
    report = report_of(make_frame(), covariates="age")
    assert report.cautions == []
    assert "Cautions" not in report.to_html()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"n": 12, "count": 4}, ["only 12 cases and 12 controls"]),
        ({"count": 0}, ["includes chance"]),
        ({"count": -2}, ["backwards"]),
        ({"age": 2}, ["differ in age"]),
    ],
)
def test_each_caution_appears_alone(options, expected):
    cautions = report_of(make_frame(**options)).cautions
    assert len(cautions) == len(expected)
    assert all(map(re.search, expected, cautions))


def test_a_missing_code_is_named():
    frame = make_frame()
    frame.loc[3, "age"] = 999
    assert "'age' holds 999" in report_of(frame, covariates="age").cautions[0]


def test_a_covariate_that_beats_the_sound():
    frame = make_frame(count=0.8, age=3)
    report = report_of(frame, covariates="age")
    alone = report.tables["models"].set_index("model").loc["Covariates alone"]
    truth = roc_auc_score(frame["label"] == "IPF", frame["age"])
    assert alone["auc"] == pytest.approx(truth, abs=0.01)
    assert alone["difference"] == pytest.approx(alone["auc"] - report.result.auc)
    assert "covariates alone (age) do at least as well" in report.cautions[-1]


@pytest.mark.parametrize(
    ("scores", "is_edge"),
    [
        ([0.8, 0.7, 0.9], True),
        ([0.9, 0.7, 0.8], False),
        ([0.9, 0.7, 0.9], False),
        ([0.9, 0.7], False),
    ],
)
def test_the_edge_of_the_grid(scores, is_edge, rich):
    grid = [{"a__detect__m_f": value} for value in (2, 1, 3)][: len(scores)]
    table = pd.DataFrame({"params": grid, "mean_test_score": scores})
    result = replace(
        rich[1].result,
        grid=table.assign(std_test_score=0.0),
        best_params=grid[np.argmax(scores)],
    )
    expected = (
        "The best value of the detector's threshold (× reference level), 3, is at the "
        "edge of the values that were tried (1 to 3). A value beyond the edge might do "
        "better."
    )
    assert StudyReport(result).cautions == [expected] * is_edge


@pytest.mark.parametrize(("n", "is_drawn"), [(22, False), (23, True)])
def test_a_calibration_plot_needs_three_points(n, is_drawn):
    report = report_of(make_frame(n))
    assert len(calibration_table(report.result)) == 2 + is_drawn
    page = report.to_html()
    assert ("Predicted and observed shares" in page) == is_drawn
    assert "The Brier score, the mean squared error" in page


def test_a_search_with_its_own_splitter_that_finds_nothing():
    frame, grid = make_frame(count=0), {"min_sensitivity": [0.9, 0.5]}
    with pytest.warns(UserWarning, match="chance"):
        result = cross_validate(frame, param_grid=grid, inner_cv=StratifiedKFold(2))
    report = StudyReport(result, frame.drop(columns="count"), covariates="age")
    assert re.match("The search .* better than chance", report.cautions[0])
    assert str(report).count("chance") == 1
    assert "StratifiedKFold(n_splits=2" in report.methods


def test_the_measures_of_an_unstable_model_are_those_of_one_fit():
    frame = make_frame(count=1)
    result = cross_validate(frame, DecisionTreeClassifier(), n_repeats=6)
    rows = result.held_out
    is_case, is_called = rows["label"] == "IPF", rows["predicted"] == "IPF"
    report = StudyReport(result)
    table = report.tables["accuracy"].set_index("measure")["estimate"]
    assert table["Positive predictive value in this sample"] == pytest.approx(
        is_case[is_called].mean()
    )
    assert table["Positive likelihood ratio"] == pytest.approx(
        is_called[is_case].mean() / is_called[~is_case].mean()
    )
    # A tree is always sure, though the mean of several is not.
    assert calibration_table(result)["predicted"].tolist() == [0, 1]


def test_subgroups_have_the_auc_of_their_own_patients(rich):
    frame, report = rich
    is_case = frame["label"] == "IPF"
    parts = {
        "diagnoses": lambda name: is_case | (frame["label"] == name),
        "sites": lambda name: frame["site"] == name,
    }
    for table, members in parts.items():
        assert len(report.tables[table]) == 2
        for name, cases, controls, auc, *_ in report.tables[table].to_numpy():
            own = members(name)
            assert (cases, controls) == ((own & is_case).sum(), (own & ~is_case).sum())
            assert auc == pytest.approx(
                roc_auc_score(is_case[own], frame["count"][own]), abs=0.01
            )


def test_a_site_with_one_case_has_no_auc():
    frame = make_frame().assign(site=["apex"] + ["base"] * 39 + ["apex"] * 10)
    assert report_of(frame).tables["sites"]["site"].tolist() == ["base"]


def test_the_baseline_counts_patients_and_not_recordings():
    frame = make_frame(age=0.5)
    frame["site"] = np.repeat(["base", "apex", "base", "apex"], [20, 5, 10, 15])
    frame["name"] = frame["patient"]
    frame.loc[0, "age"] = np.nan
    lost = pd.DataFrame({"patient": [f"x{k}" for k in range(6)], "label": "IPF"})
    rows = pd.concat([frame, frame[:9], lost]).drop(columns="count").assign(file="f")
    report = StudyReport(cross_validate(frame), rows)
    baseline = report.tables["baseline"].set_index("value")
    assert baseline["characteristic"].tolist() == ["age", "age", "site", "site"]
    assert baseline["cases"].tolist()[1:] == ["1", "5 (20%)", "20 (80%)"]
    assert baseline["cases"].iloc[0].startswith(f"{frame['age'][:25].median():.3g} (")
    ages = mannwhitneyu(frame["age"][1:25], frame["age"][25:]).pvalue
    sites = fisher_exact([[20, 5], [10, 15]]).pvalue
    assert_allclose(baseline["p_value"].dropna(), [ages, sites], atol=0.003)
    assert report.tables["flow"].iloc[:, 1:].T.to_numpy().tolist() == [
        [56, 6, 50],
        [65, 6, 59],
        [31, 6, 25],
        [25, 0, 25],
    ]
    assert "6 of 56 patients were excluded" in report.cautions[0]
    assert re.match("6 of 31 cases and 0 of 25 .* on the cases", report.cautions[1])
    assert "differ in site" in report.cautions[-1]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"covariates": "height"}, "no covariate 'height'.*age"),
        ({}, {"covariates": "label"}, "no covariate 'label'"),
        ({"age": [*map(str, range(49)), ">90"]}, {"covariates": "age"}, "also '>90'"),
        ({"age": np.nan}, {"covariates": "age"}, "empty"),
        ({"patient": range(50)}, {}, "no row for patient 'p0'"),
        ({}, {"prevalence": 10}, "prevalence"),
    ],
)
def test_a_message_instead_of_a_report(change, options, message, rich):
    frame, report = rich
    with pytest.raises(ValueError, match=message):
        StudyReport(report.result, frame.assign(**change), **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("features", "adaptation"), [("rate", 0), ("profile", 0), ("rate", 1)]
)
def test_python_excludes_whom_the_command_does(frame, features, adaptation):
    row = frame["label"].eq("IPF").idxmax()
    noise = np.random.default_rng(0).normal(size=36_000)  # It has no breaths.
    frame.loc[row, "data"] = Recording(noise, 4000)
    options = {"cv": 2, "n_repeats": 1}
    model = make_ipf_pipeline(features=features)
    model.set_params(average__transformer__detect__adaptation=adaptation)
    patients, y = group_by_patient(frame["data"], frame["label"], frame["patient"])
    result = nested_cross_validate(model, patients, y, **options)
    assert result.excluded == {frame["patient"][row]: "IPF"}
    report = StudyReport.from_study(frame, features=features, **options)
    if not adaptation:
        assert_allclose(result.held_out["score"], report.result.held_out["score"])
    for one in (report, StudyReport(result)):
        assert one.tables["flow"][["cases", "controls"]].iloc[1].tolist() == [1, 0]
        assert "The exclusions fall on the cases" in str(one)
        assert "<td>Excluded</td><td>1</td><td>1</td><td>0</td>" in one.to_html()


def test_comparisons_must_be_paired(rich):
    frame, report = rich
    other = cross_validate(frame, random_state=1)
    with pytest.raises(ValueError, match="different splits"):
        StudyReport(report.result, comparisons={"other": other})


def test_the_saved_numbers_are_those_of_the_result(rich, tmp_path):
    frame, report = rich
    assert report.save(tmp_path).read_text("utf-8") == report.to_html()
    pictures = sorted(tmp_path.glob("figures/*.svg"))
    names = ["calibration", "diagnoses", "models", "roc", "sites"]
    assert [picture.stem for picture in pictures] == names
    for picture in pictures:
        assert ElementTree.parse(picture).getroot().tag.endswith("svg")
        assert len(pd.read_csv(picture.with_suffix(".csv")))
        assert "This model" not in picture.read_text("utf-8")
        with Image.open(picture.with_suffix(".png")) as image:
            assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
            assert np.ptp(np.asarray(image)) > 200
    for name in ("roc", "models"):
        assert ">Count<" in (tmp_path / f"figures/{name}.svg").read_text("utf-8")
    x, y = pd.read_csv(tmp_path / "figures/roc.csv").to_numpy().T[:2]
    area = np.sum(np.diff(x) * (y[1:] + y[:-1]) / 2)
    assert area == pytest.approx(report.result.auc, abs=1e-4)

    # A classifier without probabilities; nothing of the first report may linger.
    StudyReport(cross_validate(frame, LinearSVC())).save(tmp_path)
    assert {picture.stem for picture in tmp_path.glob("figures/*")} == {"roc"}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_result_of_the_first_release():
    stored = Path(__file__).parents[1] / "stored/0.1.0/results.pkl"
    report = StudyReport(pickle.loads(stored.read_bytes())["nested"])
    assert "pools the scores" in report.cautions[0]
    assert "<td>Sensitivity</td><td>0.92</td>" in report.to_html()


def test_a_report_that_was_stored_before_models_had_names(rich):
    old = pickle.loads(pickle.dumps(rich[1]))
    del old._contents.name, old.tables["models"]["name"]
    page = pickle.loads(pickle.dumps(old)).to_html()
    assert "<td>Covariates alone</td>" in page


@pytest.mark.xdist_group("browser")
def test_the_page_stands_alone_and_text_stays_text(rich, browser, tmp_path):
    _, report = rich
    (page := tmp_path / "alone.html").write_text(report.to_html(), "utf-8")
    browser.get_log("browser")
    browser.get(page.as_uri())
    text, widths, intruders, n_requests = browser.execute_script("""return [
        document.body.innerText,
        [...document.images].map(image => image.naturalWidth),
        document.querySelectorAll("script, b, audio, [onerror], [href]").length,
        performance.getEntriesByType("resource").length]""")
    assert (intruders, n_requests, browser.get_log("browser")) == (0, 0, [])
    assert len(widths) == 5
    assert min(widths) > 100
    captions = browser.execute_script(
        "return [...document.images].map(image => image.nextElementSibling.innerText)"
    )
    assert all(
        re.search(r"\bdot\b.*dotted|dotted.*\bdot\b", caption) for caption in captions
    )
    assert "The dot marks the sensitivity and specificity" in captions[0]
    for literal in (HOSTILE[:-1], "<b>right", report.notes[0], *report.cautions):
        assert literal in text
    assert text.index("Cautions") < text.index(f"was {report.result.auc:.2f}")
