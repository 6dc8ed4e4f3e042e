from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sklearn.compose import make_column_transformer

from sklearn_crackles import HEEDetector, group_by_patient, load_study, read_recording
from sklearn_crackles.io._study._codes import doubts_about_codes
from sklearn_crackles.report import StudyReport

PLAIN = """file,patient,label,visit
sub/a.wav,007,IPF,1.5
sub/b.wav,007,IPF,2
sub/ü.wav,Zoë,non-IPF,1
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "sub").mkdir()
    for seed, name in enumerate("abü"):
        noise = np.random.default_rng(seed).uniform(-0.5, 0.5, 8000)
        soundfile.write(tmp_path / "sub" / f"{name}.wav", noise, 4000)

    def write(text, encoding="utf-8"):
        (tmp_path / "study.csv").write_bytes(text.encode(encoding))
        return tmp_path / "study.csv"

    return write


def assert_is_the_study(study):
    assert [Path(path).name for path in study.data] == ["a.wav", "b.wav", "ü.wav"]
    assert study.patient.tolist() == ["007", "007", "Zoë"]
    assert study.target.tolist() == ["IPF", "IPF", "non-IPF"]
    assert study.visit.tolist() == [1.5, 2, 1]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n"),
        "sep=;\n" + PLAIN.replace(",", ";").replace("1.5", "1,5"),
        "Crackle study, by patient; 2026\n\n" + PLAIN.replace("\n", "\n,,,\n"),
        PLAIN.replace("file,patient,label", " File Name , PATIENT_ID,Diagnosis "),
        PLAIN.replace(",", " ,\u00a0").replace("\n", ",,\n"),
        PLAIN.replace("sub/", ".\\SUB\\").replace("a.wav", "A.WAV"),
        PLAIN.replace("IPF,2", "ipf ,2").replace("ü", "u\u0308"),
        PLAIN.replace("007", '"007"')
        .replace("visit", "visit,notes")
        .replace(",2", ',2,"a,\nb"'),
        PLAIN.replace("IPF,2", "IPF.,２"),
        PLAIN.replace("IPF,2", "ＩＰＦ,2"),
        "," + PLAIN.replace("\n", "\n,"),
    ],
)
def test_tables_as_people_save_them(text, encoding, table):
    assert_is_the_study(load_study(table(text, encoding)))


def test_code_pages(table):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert_is_the_study(load_study(table(PLAIN, "cp1252")))
    assert_is_the_study(load_study(table(PLAIN, "cp850"), encoding="cp850"))


def test_workbook(table, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Recordings")
    for row in [
        ["Study"],
        [],
        ["File", "Patient", "Label", "Visit"],
        ["sub\\a.wav", 7, "IPF", 1.5],
        ["sub/b.wav", "007", "IPF", 2],
        ["sub/ü.wav", "Zoë", "non-IPF", 1],
    ]:
        sheet.append(row)
    sheet["B4"].number_format = "000"
    book.save(tmp_path / "study.xlsx")
    with pytest.warns(UserWarning, match=r"'Recordings' was read, and not \['Sheet'"):
        assert_is_the_study(load_study(tmp_path / "study.xlsx"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_several_sheets_need_a_choice_and_merged_cells_are_filled(table, tmp_path):
    book = openpyxl.Workbook()
    rows = [line.split(",") for line in PLAIN.splitlines()]
    for sheet, own in [(book.active, rows[:2]), (book.create_sheet("Final"), rows)]:
        for row in own:
            sheet.append(row)
    book["Final"].merge_cells("B2:B3")
    book["Final"].merge_cells("C2:C3")
    book.save(path := tmp_path / "study.xlsx")
    with pytest.raises(ValueError, match=r"\['Sheet', 'Final'\].*--sheet"):
        load_study(path)
    assert_is_the_study(load_study(path, sheet="final"))
    with pytest.raises(ValueError, match=r"no sheet 'x'.*'Final'"):
        load_study(path, sheet="x")
    with pytest.raises(ValueError, match="not a workbook"):
        load_study(table(PLAIN), sheet="Final")


@pytest.mark.parametrize(
    "missing",
    [
        "NA",
        "<NA>",
        "NaN",
        "nan",
        "None",
        "N/A",
        ".",
        ".a",
        "#N/A",
        "#NULL!",
        "#DIV/0!",
        "#NV",
        "#WERT!",
    ],
)
def test_missing_values_are_empty_in_every_column(missing, table):
    text = "label,file,patient,marks,channel,age\n"
    text += "IPF,sub/a.wav,1,?,?,70\n?,sub/b.wav,2,,,?"
    path = table(text.replace("?", missing))
    study = load_study(path, require_label=False)
    assert study.target.tolist() == ["IPF", ""]
    assert_array_equal(study.frame["age"], [70, np.nan])
    with pytest.raises(ValueError, match="row 3: no label"):
        load_study(path)
    with pytest.raises(ValueError, match="row 4: no patient"):
        load_study(table(PLAIN.replace("Zoë", missing)))


def test_redcap_rows_take_their_patient_s_details(table):
    text = """record_id,redcap_repeat_instrument,diagnosis,age,file,visit
007,,IPF,70,,
007,sound,,,sub/a.wav,1.5
007,drugs,,,,
007,sound,,,sub/b.wav,2
Zoë,sound,,,sub/ü.wav,1
Zoë,,non-IPF,61,,
Al,,IPF,55,,
"""
    with pytest.warns(UserWarning, match="1 row.* no file; the first is row 8"):
        study = load_study(table(text))
    assert_is_the_study(study)
    assert study.frame["age"].tolist() == [70, 70, 61]
    with pytest.warns(UserWarning, match="each record id was taken to be one patient"):
        assert_is_the_study(load_study(table(PLAIN.replace("patient", "Record ID"))))


def test_a_name_without_its_suffix_must_fit_one_sound(table, tmp_path):
    (tmp_path / "sub/a.txt").write_text("0\t2\tbreath\n")
    assert_is_the_study(load_study(table(PLAIN.replace(".wav", ""))))
    soundfile.write(tmp_path / "sub/a.flac", np.zeros(9), 4000)
    with pytest.raises(ValueError, match=r"row 2: .*\['a.flac', 'a.wav'\]"):
        load_study(tmp_path / "study.csv")


def test_a_table_of_missing_files_is_not_read_to_its_end(table):
    rows = "".join(f"gone{k}.wav,{k},IPF\n" for k in range(5000))
    with pytest.raises(FileNotFoundError, match=r"(?s)gone0.*gone9.*and more"):
        load_study(table(f'file,patient,label\n{rows}"an open quote, never reached'))


ROWS = [line.split(",") for line in PLAIN.splitlines()]
DAMAGE = {
    "none": lambda rows, k, j: rows,
    "header sorted down": lambda rows, k, j: [
        *rows[1 : k + 1],
        rows[0],
        *rows[k + 1 :],
    ],
    "header again": lambda rows, k, j: [*rows[:k], rows[0], *rows[k:]],
    "no header": lambda rows, k, j: rows[1:],
    "row twice": lambda rows, k, j: [*rows, rows[k]],
    "total": lambda rows, k, j: [*rows, ["Total", "3"]],
    "joined rows": lambda rows, k, j: [
        *rows[: k - 1],
        rows[k - 1] + rows[k],
        *rows[k + 1 :],
    ],
    "quotes": lambda rows, k, j: [
        rows[0],
        *([*r[:3], f'"{r[3]}'] for r in rows[1:3]),
        rows[3],
    ],
    "NA": lambda rows, k, j: [
        *rows[:k],
        [*rows[k][:j], "NA", *rows[k][j + 1 :]],
        *rows[k + 1 :],
    ],
    "lost": lambda rows, k, j: [
        *rows[:k],
        [*rows[k][:j], "#REF!", *rows[k][j + 1 :]],
        *rows[k + 1 :],
    ],
    "shifted": lambda rows, k, j: [
        *rows[:k],
        [*rows[k][:j], "", *rows[k][j:]],
        *rows[k + 1 :],
    ],
}


@settings(
    max_examples=200,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    order=st.permutations(range(3)),
    delimiter=st.sampled_from(",;\t|"),
    newline=st.sampled_from(["\n", "\r\n", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    title=st.sampled_from(["", "My study\n", "# exported\n\n"]),
    how=st.sampled_from(list(DAMAGE)),
    row=st.integers(1, 3),
    column=st.integers(0, 2),
)
def test_a_damaged_table_gives_the_truth_or_says_so(
    table, outcome, order, delimiter, newline, encoding, title, how, row, column
):
    rows = DAMAGE[how]([[cells[k] for k in [*order, 3]] for cells in ROWS], row, column)
    path = table(title + newline.join(map(delimiter.join, rows)), encoding)
    study = outcome(load_study, path)
    if study is not None or how == "none":
        assert_is_the_study(study)


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        (
            "\nsub/b.wav",
            "\n\nsub/c.wav",
            FileNotFoundError,
            r"row 4: .*c\.wav does not exist",
        ),
        ("Zoë", "", ValueError, "row 4: no patient"),
        ("label", "outcome", ValueError, "no column is headed 'label'"),
        ("visit", "Label", ValueError, "could each be the column 'label'"),
        ("1.5", "1,5", ValueError, "row 2: 5 cells under 4"),
        ("1.5", '"1.5', ValueError, "row 2: a quotation mark"),
        (PLAIN, "", ValueError, "empty"),
        (PLAIN, "file,patient,label", ValueError, "no rows"),
        ("file,", "PK\3\4", ValueError, "damaged workbook"),
    ],
)
def test_faults_name_the_row(old, new, error, message, table):
    with pytest.raises(error, match=message):
        load_study(table(PLAIN.replace(old, new)))


def test_the_same_audio_in_another_format_is_reported(table, tmp_path):
    samples, rate = soundfile.read(tmp_path / "sub/a.wav")
    soundfile.write(tmp_path / "copy.flac", samples, rate)
    with pytest.warns(UserWarning, match="'9' has the same audio as patient '007'"):
        load_study(table(PLAIN + "copy.flac,9,IPF,1"))


def test_lost_leading_zeros_are_reported(table):
    with pytest.warns(UserWarning, match="'007' and '7'"):
        load_study(table(PLAIN.replace("b.wav,007", "b.wav,7")))


def test_slips_in_a_label_or_a_number_are_reported(table):
    with pytest.warns(UserWarning, match="'IPF' and 'IPF.' are taken to be two"):
        load_study(table(PLAIN.replace("non-IPF", "IPF?")))
    with pytest.warns(UserWarning, match="'visit' stays text, as 'ca. 2'"):
        load_study(table(PLAIN.replace(",2", ",ca. 2")))


def test_marks_and_channel_travel_with_the_path(table, tmp_path):
    pair = np.random.default_rng(0).integers(-99, 99, (8000, 2)) / 128
    soundfile.write(tmp_path / "two.wav", pair, 4000)
    (tmp_path / "m.txt").write_text("0\t0,5\t\n0,5\t1\t\n1\t2\t\n")
    path = table("file,patient,marks,channel\ntwo.wav,1,m.txt,1\nsub/a.wav,2,,")
    study = load_study(path, require_label=False)
    assert study.target is None
    assert_array_equal(read_recording(study.data[0]).samples, pair[:, 1])
    counter = HEEDetector(measures="n_breaths")
    assert_array_equal(counter.transform(study.data), [[3], [1]])
    assert_array_equal(counter.transform(study.frame[::-1]["data"]), [[1], [3]])
    both = make_column_transformer((counter, "data"), ("passthrough", ["channel"]))
    assert_array_equal(both.fit_transform(study.frame), [[3, 1], [1, np.nan]])


def test_each_column_of_marks_has_one_meaning(table, tmp_path):
    (tmp_path / "m.txt").write_text(
        "0\t1\tbreath\n1\t2\tbreath\n0.5\t0.5\tcoarse\n1.4\t1.6\tNoise\n"
    )
    for column, other, lengths in [
        ("marks", "crackle_marks", [2, None, 1]),
        ("crackle_marks", "marks", [None, 1, 1]),
    ]:
        with pytest.warns(UserWarning, match=f"same file as '{other}' too"):
            study = load_study(
                table(f"file,patient,label,{column}\nsub/a.wav,1,x,m.txt")
            )
        with pytest.warns(UserWarning, match=f"same file as '{other}' too"):
            direct = read_recording(
                tmp_path / "sub/a.wav", **{column: tmp_path / "m.txt"}
            )
        for sound in (read_recording(study.data[0]), direct):
            marks = sound.cycles, sound.crackles, sound.artefacts
            assert [None if one is None else len(one) for one in marks] == lengths


def test_the_size_limit(table, monkeypatch):
    monkeypatch.setenv("SKLEARN_CRACKLES_MAX_TABLE_MB", "0.00001")
    with pytest.raises(ValueError, match="SKLEARN_CRACKLES_MAX_TABLE_MB"):
        load_study(table(PLAIN))


def test_labels_may_differ_until_one_is_needed_for_each_patient(table):
    study = load_study(table(PLAIN.replace("IPF,2", "non-IPF,2")))
    assert study.target.tolist() == ["IPF", "non-IPF", "non-IPF"]
    message = "Patient '007' has more than one label.*StratifiedGroupKFold"
    with pytest.raises(ValueError, match=message):
        group_by_patient(study.data, study.target, study.patient)
    with pytest.raises(ValueError, match=message):
        StudyReport.from_study(study)


@pytest.mark.parametrize("options", [{}, {"folder": "."}, {"channel": 0}])
def test_the_paths_hold_after_a_change_of_folder(options, table, monkeypatch):
    folder = table(PLAIN.replace("sub/b", "SUB/B")).parent
    monkeypatch.chdir(folder)
    study = load_study("study.csv", **options)
    monkeypatch.chdir(folder / "sub")
    assert list(map(Path, study.data)) == [folder / f"sub/{k}.wav" for k in "abü"]


AGES = list(range(46, 72, 2))


@pytest.mark.parametrize(
    ("values", "named"),
    [
        *(([*AGES, x], f"{x}") for x in (999, 99, 888, 9999, 999.9, -1, -99, 0, 650)),
        ([*AGES, 998, 999, 999, -9], "-9 and 998 and 999"),
        ([0, 1, 1, 9], "9"),
        ([0, 0, 5, 20, 60, -1], "-1"),
        ([*AGES, 77, np.nan], None),
        ([62, 75, 99, 104], None),
        ([0, 1, 2], None),
        ([-1, 1], None),
        ([-2.5, -1, 0, 0.5, 2], None),
        ([0, 1, 2, 3, 5, 9, 14, 40, 150], None),
        ([np.nan], None),
    ],
)
def test_values_that_look_like_missing_codes(values, named):
    doubts = list(doubts_about_codes(pd.DataFrame({"x": values, "patient": values})))
    expected = [f"The column 'x' holds {named}"] if named else []
    assert [doubt.partition(",")[0] for doubt in doubts] == expected


def test_a_missing_code_is_named_on_loading(table):
    with pytest.warns(UserWarning, match="'age' holds 999"):
        load_study(table(PLAIN.replace("visit", "age").replace("1.5", "999")))
