import io
import os
import shutil

import numpy as np
import pandas as pd
import pytest
import soundfile
from matplotlib.image import imread
from numpy.testing import assert_allclose

from sklearn_crackles import (
    AdaptiveDetector,
    make_ipf_pipeline,
    read_crackles,
    read_cycles,
    read_recording,
)
from sklearn_crackles.cli import main


def test_rows_equal_the_library(study, run):
    status, _, errors = run("analyze sounds sounds/00.wav --output new/out.csv")
    table = pd.read_csv("new/out.csv")
    measures = ["n_crackles", "n_breaths", "crackles_per_breath", "fine_share"]
    assert (status, len(table)) == (0, 24)
    assert "24/24" in errors
    assert_allclose(
        table[measures],
        AdaptiveDetector(measures=measures).transform(table["file"]),
        rtol=1e-5,
    )
    assert not table["too_quiet"].any()


def test_options_choose_the_counter(study, run):
    for options, counter in [
        ("--method published", make_ipf_pipeline("published")[0].transformer),
        ("--sensitivity 0.9", AdaptiveDetector(0.9)),
    ]:
        table = pd.read_csv(io.StringIO(run(f"analyze sounds/02.wav {options}")[1]))
        assert_allclose(
            table[["crackles_per_breath"]],
            counter.transform(["sounds/02.wav"]),
            rtol=1e-5,
        )


@pytest.mark.parametrize("jobs", ["1", "2"])
def test_bad_files_are_named_and_the_rest_written(jobs, study, capsys):
    os.truncate("sounds/03.wav", 9000)
    soundfile.write("sounds/04.wav", np.random.default_rng(0).random((900, 2)), 4000)
    assert main(["analyze", "sounds", "gone.wav", "-o", "out.csv", "--jobs", jobs]) == 1
    errors = capsys.readouterr().err
    for named in [
        "03.wav: the file is truncated",
        "04.wav: its 2 channels",
        "gone.wav: No such",
    ]:
        assert named in errors
    assert len(pd.read_csv("out.csv")) == 22


def test_further_outputs(study, run):
    (study / "other").mkdir()
    shutil.copy("sounds/03.wav", "other/02")
    assert (
        run(
            "analyze sounds/02.wav other -o out.csv --labels o --plots o --separated o"
        )[0]
        == 0
    )
    for stem, row in zip(
        ["o/sounds/02", "o/other/02"], pd.read_csv("out.csv").itertuples(), strict=True
    ):
        assert len(read_crackles(f"{stem}.labels.txt")) == row.n_crackles > 0
        assert len(read_cycles(f"{stem}.labels.txt")) == row.n_breaths
        assert imread(f"{stem}.png").std() > 0
        parts = [
            read_recording(f"{stem}.{part}.wav").samples
            for part in ("crackles", "breath")
        ]
        assert parts[0].any()
        assert_allclose(sum(parts), read_recording(row.file).samples, atol=1e-6)


@pytest.mark.parametrize(
    "options", ["-o sounds/01.wav", "-o link.csv", "--separated sounds"]
)
def test_no_input_is_overwritten(options, study, run):
    (study / "link.csv").symlink_to("sounds/01.wav")
    shutil.copy("sounds/01.wav", "sounds/01.breath.wav")
    before = {path: path.read_bytes() for path in (study / "sounds").iterdir()}
    status, _, errors = run(f"analyze sounds {options}")
    assert status == 1
    assert "is an input" in errors
    assert before == {path: path.read_bytes() for path in (study / "sounds").iterdir()}


def test_a_forgotten_output_name_costs_no_recording(study, run):
    """The shell turns ``-o *.wav`` into this."""
    status, _, errors = run("analyze -o sounds/00.wav sounds/01.wav")
    assert status == 1
    assert "is a sound file" in errors


def test_a_name_is_no_formula(study, run):
    shutil.copy("sounds/00.wav", "=1+1.wav")
    assert "\n'=1+1.wav," in run("analyze =1+1.wav")[1]


def test_an_empty_folder_is_an_error(study, run):
    (study / "empty").mkdir()
    assert run("analyze empty")[::2] == (
        1,
        "error: empty: the folder holds no sound files.\n",
    )
