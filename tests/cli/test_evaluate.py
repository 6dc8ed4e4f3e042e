import io
import os
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.metrics import roc_auc_score

from sklearn_crackles import group_by_patient, load_study


def edit(study, *pairs):
    text = (study / "study.csv").read_text()
    for old, new in pairs:
        text = text.replace(old, new)
    (study / "study.csv").write_text(text)


QUICK = "--folds 3 --repeats 1"


@pytest.mark.parametrize("method", ["adaptive", "published"])
def test_report_predictions_and_model_agree(method, study, run):
    assert run(f"evaluate study.csv -o out --method {method} {QUICK} --seed 41")[0] == 0
    predictions = pd.read_csv("out/predictions.csv", dtype={"patient": str})
    assert predictions["patient"].tolist() == [f"{k:03d}" for k in range(1, 13)]
    folds = [rows for _, rows in predictions.groupby("fold")]
    auc = np.mean([roc_auc_score(f["label"] == "IPF", f["score"]) for f in folds])
    report = (study / "out/report.html").read_text()
    assert f"<td>AUC</td><td>{auc:.2f}</td>" in report
    assert "<td>Seed</td><td>41</td>" in report
    assert set(re.findall(r'(?:src|href)="([^;"]+)', report)) == {"data:image/svg+xml"}

    content = (study / "out/model.pkl").read_bytes()
    assert b".wav" not in content  # File names can identify patients.
    loaded = load_study("study.csv")
    expected = pickle.loads(content).predict(
        group_by_patient(loaded.data, None, loaded.patient)[0]
    )
    edit(study, (",non-IPF", ""), (",IPF", ""), (",label", ""))
    status, output, _ = run("predict out/model.pkl study.csv")
    table = pd.read_csv(io.StringIO(output))
    assert status == 0
    assert table["predicted"].tolist() == expected.tolist()
    assert_allclose(
        table["crackles_per_breath"], predictions["crackles_per_breath"], rtol=1e-5
    )
    if method == "adaptive":  # One name means one number.
        counts = pd.read_csv(io.StringIO(run("analyze study.csv")[1]))
        means = counts.groupby("patient")["crackles_per_breath"].mean()
        assert_allclose(table["crackles_per_breath"], means, rtol=1e-4)
        assert not np.allclose(predictions["expected_crackles_per_breath"], means)


def test_unusable_recordings_are_listed_and_names_stay_text(study, run):
    os.truncate("sounds/00.wav", 9000)
    soundfile.write("sounds/01.wav", np.zeros(40_000), 4000)
    edit(study, (",IPF", ",<script>$^$"), (",001,", ",<b>1,"), (",002,", ",=2+2,"))
    status, _, errors = run(f"evaluate study.csv -o out {QUICK}")
    report = (study / "out/report.html").read_text()
    assert status == 0
    assert "excluded: " in errors
    assert (
        "<td>sounds/00.wav</td><td>&lt;b&gt;1</td><td>the file is truncated" in report
    )
    assert "<td>sounds/01.wav</td><td>&lt;b&gt;1</td><td>no full breath" in report
    assert "<script>" not in report
    assert "\n'=2+2," in (study / "out/predictions.csv").read_text()

    status, output, _ = run("predict out/model.pkl study.csv")
    assert status == 1
    assert re.search(r"\n<b>1,0,,[\d.]+,+\n", output)


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        ([], "--folds 7", "Too few patients"),
        ([("non-IPF", "IPF")], "", "two classes"),
        ([("non-IPF", "COPD")], "", "--positive"),
        ([], "--positive asthma", "--positive"),
        ([], "--covariates age", "no covariate 'age'"),
        ([], "--sites base", "no column 'site'"),
        ([], "--features profile --measure n_crackles", "cannot be combined"),
        ([], "--features rate --measure n_crackles", "cannot be combined"),
        ([], "--features profile --adapt", "not for the profile"),
        ([], "--method hee --adapt", "Only the adaptive"),
        ([], "--repeats 0", "n_repeats"),
        ([("03.wav", "99.wav")], "", "row 5"),
    ],
)
def test_a_message_instead_of_a_number(pairs, options, message, study, run):
    edit(study, *pairs)
    status, output, errors = run(f"evaluate study.csv -o out {options}")
    assert (status, output) == (1, "")
    assert message in errors
    assert not (study / "out").exists()


@pytest.mark.usefixtures("blank_figures")
def test_the_disease_against_several_others(study, run):
    edit(study, ("001,non-IPF", "001,COPD"))
    status, output, _ = run(f"evaluate study.csv -o out --positive ipf {QUICK}")
    assert status == 0
    assert "Pooled as the rest: non-IPF (5), COPD (1)" in output
    diagnoses = pd.read_csv("out/tables/diagnoses.csv")
    assert diagnoses["controls"].tolist() == [5, 1]
    assert diagnoses["auc"].isna().tolist() == [False, True]
    assert set(pd.read_csv("out/predictions.csv")["label"]) == {"IPF", "not IPF"}


@pytest.mark.usefixtures("blank_figures")
def test_flagged_recordings_and_a_sample_rate_that_gives_the_label_away(study, run):
    table = pd.read_csv("study.csv")
    for file in table.query("label == 'IPF'")["file"]:
        soundfile.write(file, np.repeat(soundfile.read(file)[0], 2), 8000)
    sound, rate = soundfile.read("sounds/00.wav")
    soundfile.write("sounds/00.wav", sound.clip(-sound.std(), sound.std()), rate)
    options = f"--exclude-flagged --measure expected_crackles_per_second {QUICK}"
    output = run(f"evaluate study.csv -o out {options}")[1]
    assert "The groups differ in sample rate" in output
    excluded = pd.read_csv("out/tables/excluded.csv", index_col="file")
    assert excluded["reason"]["sounds/00.wav"].startswith("flagged: clipped")


@pytest.mark.usefixtures("blank_figures")
def test_all_is_written_before_anything_is_printed(study, run, monkeypatch):
    def hang_up(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr("sklearn_crackles.cli._reporting.print", hang_up, raising=False)
    options = f"--features rate --keep-artefacts {QUICK}"
    assert run(f"evaluate study.csv -o out {options}")[0] == 130
    counter = pickle.loads((study / "out/model.pkl").read_bytes())[0].transformer
    assert list(counter.named_steps) == ["detect"]
    assert pd.read_csv("out/predictions.csv").columns[5] == "inspiratory_crackle_rate"


@pytest.mark.usefixtures("blank_figures")
def test_a_folder_of_label_files_with_one_corrected(study, run):
    run("analyze study.csv --labels labels")
    table = pd.read_csv("study.csv", dtype=str)
    file, patient, _ = table.query("label == 'IPF'").iloc[0]
    (track,) = (study / "labels").rglob(f"{file[-6:-4]}.labels.txt")
    kept = re.sub(r"(?m)^.*\t(fine|coarse) crackle.*\n", "", track.read_text(), count=9)
    track.write_text(kept)
    output = run(f"evaluate study.csv -o out --marks labels {QUICK}")[1]
    assert "corrected by hand: 1 of 12 among the cases, and 0 of 12" in output
    report = (study / "out/report.html").read_text()
    assert "The crackles of 1 recording were corrected by hand" in report
    assert "The label files of 23 recordings were unedited" in report

    def predict(options):
        output = run(f"predict out/model.pkl {options}")[1]
        return pd.read_csv(io.StringIO(output), index_col="patient", dtype=str)

    for source, who in [("study.csv", patient), ("sounds", file[-6:])]:
        changed = predict(source).compare(predict(f"{source} --marks labels"))
        assert changed.index.tolist() == [who]


@pytest.mark.parametrize(
    ("options", "column", "words"),
    [
        ("", "expected_crackles_per_breath", "expected crackles per breath"),
        ("--features count", "expected_crackles_per_breath", "expected crackles"),
        ("--features rate", "inspiratory_crackle_rate", "crackle rate (crackles/s)"),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_the_measure_comes_first(options, column, words, study, run):
    _, output, errors = run(f"evaluate study.csv -o out --quiet {options} {QUICK}")
    assert errors.count("We recommend --features rate") == (options == "")
    cut_off = pickle.loads((study / "out/model.pkl").read_bytes())[-1].threshold_
    first, second, *_ = output.splitlines()
    assert words in first
    assert re.search(f"threshold, {cut_off:.4g}.* the column {column} ", second)
    lead = (study / "out/report.html").read_text().split("</h1>")[1].split("</p>")[0]
    assert words in lead
    page = (study / "out/report.html").read_text()
    for text in (second, page):
        assert ("does not use the plain count" in text) == ("expected" in column)
    assert f"{cut_off:.4g}" in lead
    table = pd.read_csv("out/predictions.csv")
    assert list(table)[-2:] == ["threshold", "threshold_applies_to"]
    assert set(table["threshold_applies_to"]) == {column}
    assert_allclose(table["threshold"], cut_off, rtol=1e-5)


def test_the_table_is_not_overwritten(study, run):
    (study / "study.csv").rename("predictions.csv")
    assert "is an input" in run("evaluate predictions.csv -o .")[2]


@pytest.mark.usefixtures("blank_figures")
def test_the_profile_beside_the_count_and_a_covariate(study, run):
    table = pd.read_csv("study.csv", dtype=str)
    table["Age"] = table["patient"].astype(int) + 40 * (table["label"] == "IPF")
    table.to_csv("study.csv", index=False)
    options = f"--features profile --covariates age {QUICK}"
    status, output, _ = run(f"evaluate study.csv -o out {options}")
    assert status == 0
    assert "Covariates alone: AUC 1.00" in output
    assert "Caution: The groups differ in Age" in output
    models = pd.read_csv("out/tables/models.csv").set_index("model")["auc"]
    assert (
        f"AUC         {models['Count alone']:.2f}"
        in (run(f"evaluate study.csv -o count {QUICK}")[1])
    )
    # The model needs only sound.
    assert run("predict out/model.pkl sounds")[0] == 0


@pytest.mark.parametrize(
    ("measure", "is_searched"),
    [
        ("crackles_per_second", True),
        ("expected_crackles_per_second", False),
        ("breathing_rate", False),
    ],
)
@pytest.mark.usefixtures("blank_figures")
def test_only_parameters_that_act_are_searched(measure, is_searched, study, run):
    assert run(f"evaluate study.csv -o out --measure {measure} {QUICK}")[0] == 0
    assert (study / "out/figures/grid.svg").exists() == is_searched
    assert pd.read_csv("out/predictions.csv").columns[5] == measure


@pytest.mark.usefixtures("blank_figures")
def test_a_site_gives_the_same_result_chosen_or_as_a_row(study, run):
    table = pd.read_csv("study.csv", dtype=str).assign(site=["Base", "apex"] * 12)
    # At the apex, each patient has the sound of one from the other class.
    apex = table.query("site == 'apex'")
    order = apex.sort_values("label", kind="stable").index
    table.loc[order, "file"] = table.loc[np.roll(order, 6), "file"].to_numpy()
    table.to_csv("study.csv", index=False)
    options = f"--measure expected_crackles_per_breath {QUICK}"
    run(f"evaluate study.csv -o all {options}")
    output = run(f"evaluate study.csv -o base --sites base {options}")[1]
    by_site = pd.read_csv("all/tables/sites.csv").set_index("site")["auc"]
    assert by_site["apex"] < 0.5 < by_site["Base"]
    assert f"AUC         {by_site['Base']:.2f}" in output
    assert pd.read_csv("base/tables/flow.csv")["recordings"].tolist() == [24, 12, 12]

    status, output, _ = run("predict base/model.pkl study.csv")
    assert (status, set(pd.read_csv(io.StringIO(output))["n_recordings"])) == (0, {1})
    assert "every recording is used" in run("predict base/model.pkl sounds")[2]
    assert "no site 'knee'" in run("evaluate study.csv -o x --sites base,knee")[2]


@pytest.mark.usefixtures("blank_figures")
def test_an_adapted_model_from_evaluate_to_validate(study, run, monkeypatch):
    # Without 0, which wins ties, the final model is sure to have adapted.
    grid = {"detect__adaptation": [3, 10]}
    monkeypatch.setattr("sklearn_crackles.pipelines._ADAPTING_GRID", grid)
    pd.read_csv("study.csv", dtype=str)[::2].to_csv("study.csv", index=False)
    status, output, _ = run("evaluate study.csv -o out --adapt --folds 2 --repeats 1")
    assert (status, "can come from the room or the device" in output) == (0, True)
    report = (study / "out/report.html").read_text()
    assert "In 2 of 2 folds, the detector&#39;s scores were adapted" in report
    assert "Each value is cross-fitted" in report

    loaded = load_study("study.csv")
    X, y = group_by_patient(loaded.data, loaded.target, loaded.patient)
    model = pickle.loads((study / "out/model.pkl").read_bytes())
    fair, flattered = clone(model[0]).fit_transform(X, y), model[0].transform(X)
    assert not np.allclose(fair, flattered, rtol=1e-3)
    _, output, errors = run("predict out/model.pkl study.csv")
    assert "adapted on 12 of these recordings" in errors
    counts = pd.read_csv(io.StringIO(run("analyze study.csv")[1]))
    for table, expected in [
        (pd.read_csv("out/predictions.csv"), fair),
        (pd.read_csv(io.StringIO(output)), flattered),
    ]:
        assert_allclose(table[["expected_crackles_per_breath"]], expected, rtol=1e-4)
        assert_allclose(
            table["crackles_per_breath"], counts["crackles_per_breath"], 1e-4
        )

    assert "room or the device" in run("validate out/model.pkl study.csv -o new")[1]
    assert "adapted to the labels of its" in (study / "new/report.html").read_text()
