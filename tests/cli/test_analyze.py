import io
import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from matplotlib.image import imread
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    AdaptiveDetector,
    ArtefactDetector,
    Recording,
    make_ipf_pipeline,
    read_crackles,
    read_cycles,
    read_recording,
)
from sklearn_crackles.cli import main
from sklearn_crackles.features import crackle_table
from sklearn_crackles.quality import FLAGS

STORED = Path(__file__).parents[1] / "stored" / "0.2.0"


def test_rows_equal_the_library(study, run):
    status, _, errors = run("analyze sounds sounds/00.wav --output new/out.csv")
    table = pd.read_csv("new/out.csv")
    measures = ["n_crackles", "n_breaths", "crackles_per_breath", "fine_share"]
    assert (status, len(table)) == (0, 24)
    assert "24/24" in errors
    counter = make_pipeline(ArtefactDetector(), AdaptiveDetector(measures=measures))
    assert_allclose(table[measures], counter.transform(table["file"]), rtol=1e-5)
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
    outputs = "-o out.csv --labels o --plots o --separated o"
    assert run(f"analyze sounds/02.wav other {outputs}")[0] == 0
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


def table_of(output):
    return pd.read_csv(io.StringIO(output))


def test_corrected_labels_are_counted(study, run):
    before = table_of(run("analyze sounds/02.wav --labels labels")[1]).iloc[0]
    track = study / "labels/02.labels.txt"
    (study / "t.csv").write_text(
        "file,marks,crackle_marks\nsounds/02.wav,labels/02.labels,labels/02.labels\n"
    )
    counts = ["n_crackles", "n_breaths", "crackles_per_breath", "fine_share"]
    assert table_of(run("analyze t.csv")[1]).loc[0, counts].tolist() == list(
        before[counts]
    )

    breaths = read_cycles(track)
    assert (before["n_crackles"] > 2, len(breaths) > 1) == (True, True)
    kept = [line for line in track.read_text().splitlines() if "crackle" not in line]
    first, second = breaths.start[:2] + 0.2
    kept += [f"{first}\t{first}\tfine crackle", f"{second}\t{second}\tcoarse crackle"]
    track.write_text("\n".join(kept))
    status, output, errors = run("analyze t.csv --quiet")
    assert (status, errors) == (0, "")
    expected = [2, len(breaths), 2 / len(breaths), 0.5]
    assert_allclose(table_of(output).loc[0, counts].tolist(), expected, rtol=1e-5)

    track.write_text("\n".join([*kept, f"{second - 0.1}\t{second + 0.4}\tArtefact"]))
    after = table_of(run("analyze t.csv --labels again")[1]).iloc[0]
    expected = [1, len(breaths) - 1, 1 / (len(breaths) - 1), 1]
    assert_allclose(after[counts].tolist(), expected, rtol=1e-5)
    assert_allclose(after["crackles_per_second"], 1 / (after["duration"] - 0.5), 1e-5)
    assert "artefact" in (study / "again/02.labels.txt").read_text()
    # The corrections are an input now, so a new export must not replace them.
    assert "Kept 1 label file unchanged" in run("analyze t.csv --labels labels")[2]


def test_a_table_may_list_each_channel_of_a_file(study, run):
    pair = np.c_[[read_recording(f"sounds/0{k}.wav").samples[:30_000] for k in (0, 2)]]
    soundfile.write("two.wav", pair.T, 4000, "FLOAT")
    (study / "t.csv").write_text("file,patient,channel\ntwo.wav,007,0\ntwo.wav,007,1\n")
    assert run("analyze t.csv -o out.csv --labels o --crackle-table each.csv")[0] == 0
    table = pd.read_csv("out.csv", dtype={"patient": str})
    truth = crackle_table([Recording(row, 4000) for row in pair])
    assert table["patient"].tolist() == ["007", "007"]
    assert table["n_crackles"].tolist() == np.bincount(truth["recording"]).tolist()
    assert len(list((study / "o").iterdir())) == 2
    each, numbers = pd.read_csv("each.csv"), ["recording", "onset", "pitch", "position"]
    assert_allclose(each[numbers], truth[numbers], rtol=1e-5)
    assert each["channel"].equals(each["recording"])


def test_a_long_file_gives_the_row_that_it_would_give_whole(study, run, long_sounds):
    sound = np.repeat(read_recording("sounds/02.wav").samples, 4)
    soundfile.write("loud.wav", np.clip(sound / sound.std() / 2, -1, 1), 16_000)
    whole = table_of(run("analyze loud.wav")[1])
    long_sounds()
    streamed = table_of(run("analyze loud.wav")[1])
    kept = ["duration", "sample_rate", "n_crackles", "n_breaths", *FLAGS]
    kept += ["usable_share", "dropouts_mended"]
    assert streamed["usable_share"].item() < 1
    assert streamed[kept].equals(whole[kept])
    assert streamed["clipped"].all()


def test_later_columns_follow_the_first(study, run):
    table = table_of(run("analyze sounds/02.wav")[1])
    measures = list(table)[15:18]
    assert list(table)[14] == "handling_noise"
    assert set(list(table)[11:20]) == {*FLAGS[:6], *measures}
    assert list(table)[-2:] == ["breath_to_noise", "steady_noise"]
    measures.append("inspiratory_crackle_rate")
    counter = make_pipeline(ArtefactDetector(), AdaptiveDetector(measures=measures))
    assert_allclose(table[measures], counter.transform(["sounds/02.wav"]), rtol=1e-5)


def test_a_table_comes_back_whole_and_old_columns_keep_their_places(study, run):
    (study / "t.csv").write_text(
        "Weight,Label,File,duration,patient,id\n"
        "-1234567.25,IPF,SOUNDS\\02,long,007,0042\n"
        ",control,./sounds/00.wav,short,8,43\n"
    )
    output = run("analyze t.csv")[1]
    table = pd.read_csv(io.StringIO(output), dtype=str, keep_default_na=False)
    old = list(pd.read_csv(STORED / "analyze.csv"))
    assert list(table)[: len(old) + 2] == [*old, "patient", "label"]
    assert table[["file", "Weight", "duration (table)", "id"]].to_numpy().tolist() == [
        ["SOUNDS\\02", "-1234567.25", "long", "0042"],
        ["./sounds/00.wav", "", "short", "43"],
    ]


@pytest.mark.parametrize(
    ("method", "measure"),
    [("adaptive", "expected_crackles_per_breath"), ("hee", "inspiratory_crackle_rate")],
)
def test_all_outputs_show_the_evaluated_measure_and_the_artefacts(
    method, measure, study, run
):
    sound = read_recording("sounds/02.wav").samples
    soundfile.write("gap.wav", np.r_[sound, np.zeros(sound.size)], 4000, "FLOAT")
    outputs = "--labels o --plots o --separated o --review o --crackle-table c.csv"
    status, output, _ = run(f"analyze gap.wav --method {method} {outputs}")
    row = table_of(output).iloc[0]
    (evaluated,) = make_ipf_pipeline(method)[0].transform([["gap.wav"]])[0]
    assert_allclose([status, row[measure]], [0, evaluated], rtol=1e-5)
    assert_allclose(row["usable_share"], 0.5, atol=0.05)
    page = (study / "o/index.html").read_text(encoding="utf-8")
    unit = " crackles/s" if measure == "inspiratory_crackle_rate" else ""
    assert f"<strong>{evaluated:.2f}{unit}</strong>" in page
    assert ">silence<" in page
    assert "artefact: silence" in (study / "o/gap.labels.txt").read_text()
    assert len(read_crackles("o/gap.labels.txt")) == row["n_crackles"]
    assert len(pd.read_csv("c.csv")) == row["n_crackles"] > 0
    run(f"analyze gap.wav --method {method} --labels o --keep-artefacts")
    assert "artefact" not in (study / "o/gap.labels.txt").read_text()


def test_repairs_are_told_only_if_they_were_made(study, run):
    sound = read_recording("sounds/00.wav").samples
    time = np.arange(sound.size) / 4000
    hum = sum(np.sin(2 * np.pi * 50 * k * time) for k in range(1, 9))
    soundfile.write("hum.wav", sound + sound.std() * hum, 4000, "FLOAT")
    told = [
        table_of(run(f"analyze {arguments}")[1])["hum_removed"].item()
        for arguments in ("hum.wav", "hum.wav --keep-artefacts", "sounds/00.wav")
    ]
    assert told == [True, False, False]


def test_edits_are_kept_and_other_exports_renewed(study, run):
    sounds = "sounds/02.wav sounds/03.wav sounds/04.wav"
    run(f"analyze {sounds} --labels labels")
    edited, resaved, old = sorted((study / "labels").iterdir())
    edited.write_text(edited.read_text().replace("fine", "coarse", 1))
    resaved.write_bytes("\r\n".join(resaved.read_text().splitlines()[::-1]).encode())
    shutil.copy(STORED / "P002.labels.txt", old)
    before = [path.read_bytes() for path in (edited, resaved, old)]
    status, _, errors = run(f"analyze {sounds} --labels labels --method published")
    after = [path.read_bytes() for path in (edited, resaved, old)]
    assert (status, list(map(bytes.__eq__, before, after))) == (0, [True, False, True])
    assert "Kept 2 label files" in errors
    assert ["02.labels" in errors, "03.labels" in errors] == [True, False]


def test_corrections_pass_through_a_further_export(study, run):
    before = table_of(run("analyze sounds/02.wav --labels first")[1])
    lines = (study / "first/02.labels.txt").read_text().splitlines()
    lines.remove(next(line for line in lines if "crackle" in line))
    lines += ["2.05\t2.05\tcrackle", "2.15\t2.15\tcrackle"]
    (study / "first/02.labels.txt").write_text("\n".join(lines))
    run("analyze sounds/02.wav --marks first --labels second --method hee")
    assert "Kept 1" in run("analyze sounds/02.wav --labels second")[2]
    first, second = (
        table_of(run(f"analyze sounds/02.wav --marks {folder}")[1])
        for folder in ("first", "second")
    )
    assert first["n_crackles"].item() == before["n_crackles"].item() + 1
    assert [*before["mark_state"], *first["mark_state"]] == ["absent", "corrected"]
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize("stream", ["stdout", "stderr"])
def test_a_closed_pipe_costs_no_file(stream, study, monkeypatch):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w", buffering=1) as pipe:
        monkeypatch.setattr(f"sys.{stream}", pipe)
        assert main(["analyze", "sounds/02.wav", "--crackle-table", "c.csv"]) == 0
    assert len(pd.read_csv("c.csv")) > 0


def test_every_file_of_sound_in_a_folder_is_used_or_reported(study, run):
    (study / "mixed").mkdir()
    sound = read_recording("sounds/02.wav").samples
    for name in ["a.caf", "b.w64", "c.au", "d.ogg", "e.ogg"]:
        soundfile.write(f"mixed/{name}", sound, 4000)
    for name, content in [
        ("f.zsa", b"?"),
        ("g.mat", b"MATLAB 5.0 MAT-file"),
        ("h", b"?"),
    ]:
        (study / "mixed" / name).write_bytes(content)
    status, output, errors = run("analyze mixed")
    assert (status, len(table_of(output)), errors.count("lossy")) == (1, 5, 1)
    assert "f.zsa: not a readable" in errors
    assert "g.mat is a MATLAB" in errors


def test_a_faulty_table_is_named_and_the_rest_written(study, run):
    (study / "t.csv").write_text("file\ngone.wav\n")
    status, output, errors = run("analyze t.csv sounds/00.wav")
    assert (status, len(table_of(output))) == (1, 1)
    assert "t.csv, row 2" in errors


def test_the_review_lists_every_file_and_is_no_input(study, run):
    (study / "few").mkdir()
    shutil.copy("sounds/02.wav", "few")
    (study / "few/bad.wav").touch()
    for _ in range(2):
        status, output, errors = run("analyze few --review few/review")
        assert (status, len(table_of(output))) == (1, 1)
    assert "index.html" in errors
    page = (study / "few/review/index.html").read_text(encoding="utf-8")
    assert all(text in page for text in ["02.wav", "bad.wav", "the file is empty"])
    assert len(list(study.glob("few/review/media/*"))) == 3


def test_the_sheet_and_the_phases_can_be_named(study, run):
    (study / "m.txt").write_text("0\t1\twdech\n1\t3\twydech\n")
    with pd.ExcelWriter("t.xlsx") as book:
        for sheet, name in [("old", "00"), ("new", "02")]:
            row = {"file": [f"sounds/{name}.wav"], "marks": ["m.txt"]}
            pd.DataFrame(row).to_excel(book, sheet_name=sheet, index=False)
    assert "['old', 'new']" in run("analyze t.xlsx")[2]
    row = table_of(run("analyze t.xlsx --sheet new --phases wdech wydech")[1]).iloc[0]
    assert (row["file"][-6:], row["n_breaths"]) == ("02.wav", 1)


def test_the_printout_leads_with_the_rate(study, run):
    soundfile.write("silent.wav", np.zeros(40_000), 4000)
    command = "analyze sounds/00.wav sounds/02.wav sounds/04.wav silent.wav -o out.csv"
    errors = run(command)[2]
    low, median, high = sorted(pd.read_csv("out.csv")["inspiratory_crackle_rate"][:3])
    assert (
        "Measure: inspiratory crackle rate (crackles/s), in the column "
        "inspiratory_crackle_rate.\n"
        f"Its median in 3 recordings is {median:.2f} crackles/s "
        f"(from {low:.2f} to {high:.2f}).\n"
        "It could not be measured in 1 recording.\n"
    ) in errors
    assert "Measure" not in run(f"{command} --quiet")[2]
