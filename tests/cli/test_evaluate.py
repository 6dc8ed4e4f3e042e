import io
import os
import pickle
import re

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from sklearn_crackles import group_by_patient, load_study


def edit(study, *pairs):
    text = (study / "study.csv").read_text()
    for old, new in pairs:
        text = text.replace(old, new)
    (study / "study.csv").write_text(text)


@pytest.mark.parametrize("method", ["adaptive", "published"])
def test_report_predictions_and_model_agree(method, study, run):
    assert (
        run(f"evaluate study.csv -o out --method {method} --folds 3 --seed 41")[0] == 0
    )
    predictions = pd.read_csv("out/predictions.csv", dtype={"patient": str})
    assert predictions["patient"].tolist() == [f"{k:03d}" for k in range(1, 13)]
    auc = roc_auc_score(predictions["label"] == "IPF", predictions["score"])
    report = (study / "out/report.html").read_text()
    assert f"<td>AUC</td><td>{auc:.2f}</td>" in report
    assert "<td>Seed</td><td>41</td>" in report
    assert re.findall(r'(?:src|href)="(\w+)', report) == ["data"] * 3

    content = (study / "out/model.pkl").read_bytes()
    assert b"sklearn_crackles-" not in content  # the temporary cache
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


def test_unusable_recordings_are_listed_and_names_stay_text(study, run):
    os.truncate("sounds/00.wav", 9000)
    soundfile.write("sounds/01.wav", np.zeros(40_000), 4000)
    edit(study, (",IPF", ",<script>$^$"), (",001,", ",<b>1,"), (",002,", ",=2+2,"))
    status, _, errors = run("evaluate study.csv -o out --folds 3")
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
    assert re.search(r"\n<b>1,0,,[\d.]+,\n", output)


@pytest.mark.parametrize(
    ("pairs", "options", "message"),
    [
        ([], "--folds 7", "Too few patients"),
        ([("non-IPF", "IPF")], "", "two classes"),
        ([("non-IPF", "COPD")], "", "--positive"),
        ([], "--positive asthma", "--positive"),
        ([("03.wav", "99.wav")], "", "row 5"),
    ],
)
def test_a_message_instead_of_a_number(pairs, options, message, study, run):
    edit(study, *pairs)
    status, output, errors = run(f"evaluate study.csv -o out {options}")
    assert (status, output) == (1, "")
    assert message in errors
    assert not (study / "out").exists()


def test_the_disease_against_several_others(study, run):
    edit(study, ("001,non-IPF", "001,COPD"))
    assert run("evaluate study.csv -o out --positive ipf --folds 3")[0] == 0
    assert set(pd.read_csv("out/predictions.csv")["label"]) == {"IPF", "not IPF"}


def test_the_table_is_not_overwritten(study, run):
    (study / "study.csv").rename("predictions.csv")
    assert "is an input" in run("evaluate predictions.csv -o .")[2]


@pytest.mark.parametrize("content", [b"file,patient\n", pickle.dumps([1]), b""])
def test_predict_refuses_what_is_no_model(content, study, run):
    (study / "model.pkl").write_bytes(content)
    assert "model.pkl: not a model" in run("predict model.pkl study.csv")[2]
