import json
from collections import Counter

import numpy as np
import pytest
import soundfile

from sklearn_crackles.datasets import load_icbhi, load_sprsound


def write_sound(path, rate=4000, subtype="PCM_16"):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, np.linspace(-0.5, 0.5, 3 * rate), rate, subtype)


@pytest.fixture
def icbhi(tmp_path):
    """The layout of the full release, with its quirks."""
    folder = tmp_path / "ICBHI_final_database"
    for name, rate in [
        ("156_2b3_Al_mc_AKGC417L", 44_100),
        ("156_8b3_Al_mc_AKGC417L", 10_000),
        ("226_1b1_Pl_sc_LittC2SE", 4000),
    ]:
        write_sound(folder / f"{name}.wav", rate, "PCM_24")
        (folder / f"{name}.txt").write_text("0.1\t1.5\t1\t0\n1.5\t2.9\t1\t1\n")
    (folder / "filename_format.txt").write_text("Elements contained in the filenames")
    (tmp_path / "ICBHI_challenge_train_test.txt").write_text(
        "156_2b3_Al_mc_AKGC417L\ttrain\n156_8b3_Al_mc_AKGC417L\ttest\n226_1b1_Pl_sc_Meditron\ttest\n"
    )
    (tmp_path / "patient_diagnosis.csv").write_text("156,COPD\n226,Pneumonia\n")
    return folder


def test_icbhi_splits_and_labels(icbhi):
    data = load_icbhi(icbhi, unit="recordings", target_rate=4000)
    assert data.split.tolist() == ["train", "test", "test"]
    assert data.patient_split.tolist() == ["train", "train", "test"]
    assert data.diagnosis.tolist() == ["COPD", "COPD", "Pneumonia"]
    assert data.device[2] == "LittC2SE"
    assert [len(sound) for sound in data.data] == [12_000] * 3
    assert data.data[0].cycles.tolist() == [[0.1, 1.5], [1.5, 2.9]]
    assert load_icbhi(icbhi).target.tolist() == ["crackle", "both"] * 3


def test_a_cycle_that_overruns_is_clipped_and_reported(icbhi):
    (icbhi / "226_1b1_Pl_sc_LittC2SE.txt").write_text(
        "1,5\t3,4\t0\t1\r\n", encoding="utf-16"
    )
    with pytest.warns(UserWarning, match="226_1b1.*3.4 s overruns"):
        data = load_icbhi(icbhi)
    assert (data.end[-1], data.clipped[-1], data.data[-1].duration) == (3, True, 1.5)


def test_a_faulty_annotation_names_its_line(icbhi):
    (icbhi / "226_1b1_Pl_sc_LittC2SE.txt").write_text("0\t1\t0\t0\n1\t2\t0\n")
    with pytest.raises(ValueError, match=r"LittC2SE\.txt, line 2"):
        load_icbhi(icbhi)


def test_sprsound_in_the_layout_of_the_full_release(tmp_path):
    events = [
        {"start": "1500", "end": 2500, "type": "Wheeze+Crackle"},
        {"start": 0, "end": "900", "type": "Normal"},
    ]
    for name, sounds, notes, content in [
        (
            "01_3.5_0_p1_1",
            "train_wav",
            "train_json",
            {"record_annotation": "CAS & DAS", "event_annotation": events},
        ),
        (
            "01_3.5_0_p2_2",
            "test_wav",
            "test_json/intra_test_json",
            {"record_annotation": "Poor Quality", "event_annotation": []},
        ),
        (
            "02_9_1_p1_3",
            "test_wav",
            "test_json/inter_test_json",
            {"recording_annotation": "Normal", "event_annotation": events[1:]},
        ),
    ]:
        write_sound(tmp_path / sounds / f"{name}.wav", 8000)
        (tmp_path / notes).mkdir(parents=True)
        (tmp_path / notes / f"{name}.json").write_text(json.dumps(content))
    cycles = load_sprsound(tmp_path)
    assert sorted(
        zip(
            cycles.patient,
            cycles.start,
            cycles.target,
            cycles.patient_split,
            strict=True,
        )
    ) == [
        ("01", 0, "normal", "train"),
        ("01", 1.5, "both", "train"),
        ("02", 0, "normal", "test"),
    ]
    whole = load_sprsound(tmp_path, unit="recordings", include_poor_quality=True)
    assert dict(zip(whole.split, whole.target, strict=True)) == {
        "train": "both",
        "intra_test": "poor quality",
        "inter_test": "normal",
    }


def test_sprsound_in_the_layout_since_2023(tmp_path):
    events = {"event_annotation": [{"start": 0, "end": 900, "type": "Fine Crackle"}]}
    labelled = events | {"record_annotation": "DAS"}
    for patient, number, folder, content in [
        (1, 1, "Classification/train_classification_{}", labelled),
        (1, 2, "Classification/valid_classification_{}/2023", labelled),
        (2, 3, "Classification/valid_classification_{}/2023", labelled),
        (3, 4, "Detection/test2024_detection_{}", events),
        (1, 1, "Detection/train_detection_{}", events),
        (2, 3, "Detection/train_detection_{}", events),
        (4, 5, "Detection/test2024_detection_{}", {"event_annotation": []}),
    ]:
        root, name = tmp_path / "my_tests", f"{patient}_3.5_0_p1_{number}"
        write_sound(root / folder.format("wav") / f"{name}.wav")
        (root / folder.format("json")).mkdir(parents=True, exist_ok=True)
        (root / folder.format("json") / f"{name}.json").write_text(json.dumps(content))
    with pytest.warns(UserWarning, match="(?s)copy.*3 more.*neither a label") as caught:
        data = load_sprsound(root, unit="recordings")
    assert len(caught) == 1
    assert data.split.tolist() == ["train", "intra_test", "inter_test", "inter_test"]
    assert data.patient_split.tolist() == ["train", "train", "test", "test"]
    assert data.year.tolist() == [2022, 2023, 2023, 2024]
    assert data.annotation.tolist() == ["DAS", "DAS", "DAS", "unknown"]
    assert data.crackles.all()


@pytest.mark.parametrize("load", [load_icbhi, load_sprsound])
def test_a_missing_folder_says_where_to_get_the_data(load, tmp_path):
    with pytest.raises(FileNotFoundError, match="https://"):
        load(tmp_path / "absent")


def test_counts_equal_those_of_the_files(data_folder):
    lines = [
        line.split()
        for path in (data_folder / "icbhi").glob("[12]*.txt")
        for line in path.read_text().splitlines()
    ]
    icbhi = load_icbhi(data_folder / "icbhi")
    assert (len(icbhi.data), icbhi.crackles.sum()) == (
        len(lines),
        sum(int(line[2]) for line in lines),
    )
    events = [
        event["type"]
        for path in (data_folder / "sprsound").rglob("*.json")
        for event in json.loads(path.read_text())["event_annotation"]
    ]
    assert Counter(
        load_sprsound(data_folder / "sprsound").annotation.tolist()
    ) == Counter(events)
