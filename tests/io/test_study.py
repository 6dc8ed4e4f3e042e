from pathlib import Path

import numpy as np
import openpyxl
import pytest
import soundfile
from numpy.testing import assert_array_equal

from sklearn_crackles import HEEDetector, load_study, read_recording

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
    assert_is_the_study(load_study(tmp_path / "study.xlsx"))


@pytest.mark.parametrize(
    ("old", "new", "error", "message"),
    [
        (
            "\nsub/b.wav",
            "\n\nsub/c.wav",
            FileNotFoundError,
            r"row 4: .*c\.wav does not exist",
        ),
        ("IPF,2", "other,2", ValueError, "row 3: patient '007' has two labels.*row 2"),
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


def test_marks_and_channel_travel_with_the_path(table, tmp_path):
    pair = np.random.default_rng(0).integers(-99, 99, (8000, 2)) / 128
    soundfile.write(tmp_path / "two.wav", pair, 4000)
    (tmp_path / "m.txt").write_text("0\t0,5\t\n0,5\t1\t\n1\t2\t\n")
    path = table("file,patient,marks,channel\ntwo.wav,1,m.txt,1\nsub/a.wav,2,,")
    study = load_study(path, require_label=False)
    assert study.target is None
    assert_array_equal(read_recording(study.data[0]).samples, pair[:, 1])
    assert_array_equal(
        HEEDetector(measures="n_breaths").transform(study.data), [[3], [1]]
    )


def test_the_size_limit(table, monkeypatch):
    monkeypatch.setenv("SKLEARN_CRACKLES_MAX_TABLE_MB", "0.00001")
    with pytest.raises(ValueError, match="SKLEARN_CRACKLES_MAX_TABLE_MB"):
        load_study(table(PLAIN))
