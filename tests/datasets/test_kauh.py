import pytest

from sklearn_crackles.datasets import load_kauh


def test_labels_come_from_untidy_names(tmp_path):
    for name in [
        "DP4_Heart Failure + Lung Fibrosis ,I C,P L R,72,F.wav",
        "dp12_asthma,E W,P L L ,9 ,m.WAV",
        "BP4_Heart Failure + Lung Fibrosis ,I C,P L R,72,F.wav",
        "DP100_N,N,P R M,70,F.wav",
        "._DP7_N,N,P,1,F.wav",
        "notes.wav",
    ]:
        (tmp_path / name).touch()
    with pytest.warns(UserWarning, match="notes.wav: left out"):
        kauh = load_kauh(tmp_path)
    assert kauh.patient.tolist() == [4, 12]
    assert kauh.target.tolist() == [1, 0]
    assert kauh.crackles.tolist() == [True, False]
    assert (kauh.site[1], kauh.age[1], kauh.sex[1]) == ("P L L", 9, "M")


def test_a_second_copy_is_left_out(tmp_path):
    (tmp_path / "copy").mkdir()
    for folder in (tmp_path, tmp_path / "copy"):
        (folder / "DP1_N,N,P L L,50,M.wav").touch()
    with pytest.warns(UserWarning, match="left out as a copy"):
        assert load_kauh(tmp_path).patient.tolist() == [1]


def test_a_missing_folder_says_where_to_get_the_data(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"does not exist.*jwyy9np4gv"):
        load_kauh(tmp_path / "absent")


def test_real_counts(data_folder):
    everyone = load_kauh(data_folder / "kauh", include_duplicates=True)
    assert (len(everyone.data), everyone.crackles.sum()) == (112, 35)
    kauh = load_kauh(data_folder / "kauh")
    assert kauh.patient[kauh.target == 1].tolist() == [4, 20, 23, 26, 52, 105]
    assert set(everyone.patient) - set(kauh.patient) == {9, 100}
