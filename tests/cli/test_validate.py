import pickle
from pathlib import Path

import pandas as pd
import pytest
import soundfile
import soxr
from sklearn.metrics import roc_auc_score

from sklearn_crackles import group_by_patient, load_study, make_ipf_pipeline

pytestmark = pytest.mark.usefixtures("blank_figures")


def patients_of(table):
    study = load_study(table)
    return group_by_patient(study.data, study.target, study.patient)


@pytest.fixture
def model(study):
    """Fitted on half of the patients; new.csv has the others."""
    table = pd.read_csv("study.csv", dtype=str).sort_values(["label", "patient"])
    is_new = [False, False, True, True] * 6
    table[is_new].to_csv("new.csv", index=False)
    table.drop(table.index[is_new]).to_csv("old.csv", index=False)
    fitted = make_ipf_pipeline().fit(*patients_of("old.csv"))
    Path("model.pkl").write_bytes(pickle.dumps(fitted))
    return fitted


def test_the_model_is_applied_unchanged(model, run):
    status, output, errors = run("validate model.pkl new.csv -o out --quiet")
    patients, labels = patients_of("new.csv")
    auc = roc_auc_score(labels == "IPF", model.predict_proba(patients)[:, 0])
    assert (status, errors) == (0, "")
    assert output.startswith("Measure: expected crackles per breath.\n")
    assert f"AUC         {auc:.2f}" in output
    assert f"<td>AUC</td><td>{auc:.2f}</td>" in Path("out/report.html").read_text()
    table = pd.read_csv("out/predictions.csv")
    assert table["predicted"].tolist() == model.predict(patients).tolist()
    is_above = table[table["threshold_applies_to"][0]] > table["threshold"]
    assert is_above.tolist() == (table["predicted"] == "IPF").tolist()


def test_a_converted_copy_under_a_new_name_is_found(model, run):
    old, new = pd.read_csv("old.csv"), pd.read_csv("new.csv", dtype=str)
    sound = soxr.resample(soundfile.read(old["file"][0])[0], 4000, 8000)
    soundfile.write("renamed.flac", sound[999:] / 2, 8000)
    Path(old["file"][0]).unlink()
    new.loc[len(new)] = "renamed.flac", "Smith", "IPF"
    new.to_csv("new.csv", index=False)
    status, _, errors = run("validate model.pkl new.csv -o out")
    assert status == 0
    cautions = Path("out/report.html").read_text().split("</section>")[0]
    for text in (errors, cautions):
        assert "The audio of 1 of 7 patients was in the training study" in text
        assert "validation: patient Smith." in text
        assert "fitted on 4000 Hz, but there are recordings at 8000 Hz" in text


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_model_of_the_first_release_cannot_be_checked(study, run):
    stored = Path(__file__).parents[1] / "stored/0.1.0/model.pkl"
    Path("model.pkl").write_bytes(stored.read_bytes())
    status, output, errors = run("validate model.pkl study.csv -o out")
    assert (status, "AUC" in output) == (0, True)
    assert "cannot be checked" in errors


def test_other_labels_and_covariates(model, run):
    expected = run("validate model.pkl new.csv -o out")[1].splitlines()[3:6]
    table = pd.read_csv("new.csv").assign(age=range(12), site=["left", "right"] * 6)
    table["label"] = ["fibrosis"] * 6 + ["COPD"] * 2 + ["asthma"] * 4
    table.to_csv("new.csv", index=False)
    assert "No patient is labelled 'IPF'" in run("validate model.pkl new.csv -o out")[2]
    output = run(
        "validate model.pkl new.csv -o out --positive fibrosis --covariates age"
    )[1]
    assert output.splitlines()[2:7] == [
        "fibrosis against the rest, 6 patients",
        "Pooled as the rest: asthma (2), COPD (1)",
        *expected,
    ]
    assert "Covariates alone: AUC 1.00" in output
    patients, _ = patients_of("new.csv")
    left = model.predict_proba([own[:1] for own in patients])[:, 0]
    assert pd.read_csv("out/tables/sites.csv")["auc"][0] == pytest.approx(
        roc_auc_score([1, 1, 1, 0, 0, 0], left), abs=1e-5
    )


def test_a_message_instead_of_a_number(model, run):
    command = "validate model.pkl new.csv -o ."
    assert "disease is 'IPF'" in run(f"{command} --positive non-ipf")[2]
    Path("predictions.csv").write_text("patient,label,fold,score\n")
    assert "results of evaluate" in run(command)[2]
