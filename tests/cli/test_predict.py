import io
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from sklearn.base import clone

from sklearn_crackles import group_by_patient, load_study, make_ipf_pipeline
from sklearn_crackles.cli import main

MEASURES = "average__transformer__detect__measures"
MODELS = {
    "per second": make_ipf_pipeline().set_params(**{MEASURES: "crackles_per_second"}),
    "a named column": make_ipf_pipeline()
    .set_params(**{MEASURES: "all"}, classify__column="n_crackles")
    .set_output(transform="pandas"),
    "profile": make_ipf_pipeline(features="profile"),
}


def store(model):
    study = load_study("study.csv")
    patients, labels = group_by_patient(study.data, study.target, study.patient)
    Path("model.pkl").write_bytes(pickle.dumps(model.fit(patients, labels)))
    return patients


@pytest.mark.parametrize(
    ("name", "measure"),
    [
        ("per second", "crackles_per_second"),
        ("a named column", "n_crackles"),
        ("profile", "crackles_per_breath"),
    ],
)
def test_the_command_agrees_with_the_model(name, measure, study, run):
    patients = store(model := MODELS[name])
    status, output, _ = run("predict model.pkl study.csv")
    table = pd.read_csv(io.StringIO(output))
    assert status == 0
    assert list(table)[:5] == [
        "patient",
        "n_recordings",
        measure,
        "threshold",
        "predicted",
    ]
    assert table["predicted"].tolist() == model.predict(patients).tolist()
    order = np.argsort(model.predict_proba(patients)[:, 0])
    assert table["probability"][order].is_monotonic_increasing
    columns = model[0].get_feature_names_out()
    assert_allclose(table[columns], model[0].transform(patients), 1e-5)


@pytest.mark.parametrize("disease", ["IPF", "non-IPF"])
def test_the_probability_that_the_cut_off_stands_for(disease, study, run):
    store(model := clone(MODELS["per second"]).set_params(classify__pos_label=disease))
    table = pd.read_csv(io.StringIO(run("predict model.pkl study.csv")[1]))
    # The log odds are a straight line in the measure.
    line = np.polyfit(table["crackles_per_second"], logit(table["probability"]), 1)
    expected = expit(np.polyval(line, model[-1].threshold_))
    assert_allclose(table["probability_at_threshold"], expected, atol=1e-3)
    assert abs(expected - 0.5) > 0.01
    errors = run("predict model.pkl study.csv")[2]
    assert f"stands for a probability of {expected:.2f}" in errors


@pytest.mark.parametrize(
    ("features", "measure", "words"),
    [
        ("count", "expected_crackles_per_breath", "expected crackles per breath"),
        ("rate", "inspiratory_crackle_rate", "inspiratory crackle rate (crackles/s)"),
    ],
)
def test_the_column_of_the_threshold_is_named(features, measure, words, study, run):
    store(model := make_ipf_pipeline(features=features))
    _, output, errors = run("predict model.pkl study.csv")
    table = pd.read_csv(io.StringIO(output))
    assert table.columns[-1] == "threshold_applies_to"
    assert set(table["threshold_applies_to"]) == {measure}
    is_ill = table[measure] > table["threshold"]
    assert is_ill.tolist() == (table["predicted"] == "IPF").tolist()
    cut_off = f"{model[-1].threshold_:.4g}" + " crackles/s" * (features == "rate")
    assert (
        f"Measure: {words}.\nThe threshold, {cut_off}, applies to the column {measure}."
    ) in errors
    assert ("crackles_per_breath is the plain count" in errors) == (features == "count")
    assert "Measure" not in run("predict model.pkl study.csv --quiet")[2]


def test_a_model_of_many_measures_claims_no_threshold(study, run):
    store(MODELS["profile"])
    _, output, errors = run("predict model.pkl study.csv")
    assert pd.read_csv(io.StringIO(output))["threshold_applies_to"].isna().all()
    assert "weighs 20 measures" in errors
    assert "threshold" not in errors


def test_a_folder_gives_a_row_for_each_file(study, run):
    store(model := make_ipf_pipeline())
    Path("sounds/ward").mkdir()
    soundfile.write("sounds/ward/00.flac", np.zeros(80_000), 8000)
    sound, _ = soundfile.read("sounds/00.wav")
    soundfile.write("sounds/ward/01.wav", np.repeat(sound, 2), 8000)
    status, output, errors = run("predict model.pkl sounds")
    table = pd.read_csv(io.StringIO(output), index_col="patient")
    assert status == 1
    assert "00.flac: no full breath" in errors
    assert "fitted on 4000 Hz, but there are recordings at 8000 Hz" in errors
    assert table.index[table["predicted"].isna()].tolist() == ["ward/00.flac"]
    expected = model.predict([[f"sounds/{name}"] for name in table.index[:24]])
    assert table["predicted"][:24].tolist() == expected.tolist()
    assert "is an input" in run("predict model.pkl sounds -o sounds/01.wav")[2]
    assert "01.wav: not a text file" in run("predict model.pkl sounds/01.wav")[2]


def test_silence_is_not_cleared_without_a_word(study, run):
    store(MODELS["per second"])
    soundfile.write("sounds/00.wav", np.zeros(40_000), 4000)
    faint = soundfile.read("sounds/01.wav")[0] * 1e-5
    soundfile.write("sounds/01.wav", faint, 4000, "FLOAT")
    errors = run("predict model.pkl study.csv")[2]
    assert "00.wav: too quiet" in errors
    assert "01.wav: too quiet" in errors


@pytest.mark.parametrize("artefacts", [False, True])
def test_a_model_that_repairs_nothing_warns_of_hum(artefacts, study, run):
    store(make_ipf_pipeline(artefacts=artefacts))
    sound = soundfile.read("sounds/00.wav")[0]
    hum = np.sin(2 * np.pi * np.outer(np.arange(sound.size) / 4000, [50, 100, 150]))
    soundfile.write("sounds/00.wav", sound + sound.std() * hum.sum(1), 4000, "FLOAT")
    errors = run("predict model.pkl study.csv")[2]
    assert ("00.wav: it has mains hum" in errors) != artefacts


def test_a_long_file_keeps_its_rate_and_its_clipping(study, run, long_sounds):
    store(MODELS["per second"])
    sound = np.repeat(soundfile.read("sounds/02.wav")[0], 4)
    Path("new").mkdir()
    soundfile.write("new/a.wav", np.clip(sound / sound.std() / 2, -1, 1), 16_000)
    long_sounds()
    errors = run("predict model.pkl new")[2]
    assert "a.wav: clipped" in errors
    assert "recordings at 16000 Hz" in errors


def test_a_folder_without_usable_sound(study, run):
    store(make_ipf_pipeline())
    Path("new").mkdir()
    assert "holds no sound file" in run("predict model.pkl new")[2]
    Path("new/a.wav").write_bytes(b"RIFF")
    status, output, _ = run("predict model.pkl new")
    assert (status, output.splitlines()[1][:9]) == (1, "a.wav,0,,")


@pytest.mark.parametrize("content", [b"file,patient\n", pickle.dumps([1]), b""])
def test_predict_refuses_what_is_no_model(content, study, run):
    (study / "model.pkl").write_bytes(content)
    assert "model.pkl: not a model" in run("predict model.pkl study.csv")[2]


def test_predict_refuses_an_unfitted_model(study, run):
    (study / "model.pkl").write_bytes(pickle.dumps(make_ipf_pipeline()))
    assert "not fitted" in run("predict model.pkl study.csv")[2]


def test_the_help_asks_for_no_label(capsys):
    with pytest.raises(SystemExit):
        main(["predict", "--help"])
    text = " ".join(capsys.readouterr().out.split())
    assert "It needs the columns file and patient, but no label." in text
