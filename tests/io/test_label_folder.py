"""``load_study(labels=...)``."""

import numpy as np
import pytest
import soundfile

from sklearn_crackles import (
    CrackleEvents,
    FractalDetector,
    load_study,
    read_crackles,
    read_recording,
    write_labels,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def load(tmp_path):
    """Make a study and label files. Each marks a crackle at its place in the list."""

    def call(sounds, labels, more=""):
        noise = np.random.default_rng(0).normal(size=(len(sounds), 9000, 2)) / 9
        for name in [*sounds, *(f"labels/{name}" for name in labels)]:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        for name, samples in zip(sounds, noise, strict=True):
            soundfile.write(tmp_path / name, samples, 1000)
        for k, name in enumerate(labels):
            text = labels[name] if isinstance(labels, dict) else f"{k}\t{k}\tcrackle"
            (tmp_path / "labels" / name).write_text(text)
        rows = [f"{name},{k},x,{k % 2}" for k, name in enumerate(sounds)]
        header = "file,patient,label,channel,crackle_marks"
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]) + more)
        return load_study(tmp_path / "t.csv", labels=tmp_path / "labels").data

    return call


def matches(data):
    return [None if x.crackles is None else x.crackles.onset.item() for x in data]


@pytest.mark.parametrize(
    ("sounds", "labels", "expected"),
    [
        (["s/a.wav", "s/b.wav", "s/c.wav"], ["B.txt", "a.labels.txt"], [1, 0, None]),
        (["1/left.wav", "2/left.wav"], ["2/left.labels.txt"], [None, 0]),
        (["s/a.wav", "s/x/a.wav"], ["a.labels.txt"], [0, None]),
        (["s/a.wav", "s/x/a.wav"], ["x/a.labels.txt", "a.labels.txt"], [1, 0]),
        (["a.wav", "a.flac"], ["a.flac.labels.txt", "a.wav.labels.txt"], [1, 0]),
        (["a.wav"], ["a.labels"], [0]),
        (["P1.2.wav", "é.wav"], ["P1.2.labels.txt.txt", "e\u0301_labels.csv"], [0, 1]),
    ],
)
def test_files_are_matched_by_name(sounds, labels, expected, load):
    assert matches(load(sounds, labels)) == expected


def test_files_that_are_not_used_are_reported(load):
    with pytest.warns(UserWarning, match=r"2 label file.*b\.txt.*typo\.txt"):
        data = load(
            ["a.wav", "b.wav"], ["a.txt", "b.txt", "own.txt", "typo.txt"], ",labels/own"
        )
    assert matches(data) == [0, 2]


def test_so_is_a_file_of_any_other_kind(load):
    others = [
        f"a.labels.{suffix}" for suffix in ["srt", "vtt", "aup3", "eaf", "bak", "txt~"]
    ]
    with pytest.warns(UserWarning, match="6 label file") as caught:
        assert matches(load(["labels/a.wav"], ["a.txt", *others])) == [0]
    assert all(name in str(caught[0].message) for name in others)


def test_of_two_files_that_fit_the_untouched_export_is_named(load, tmp_path):
    found = CrackleEvents([5], [5])._as_proposal()
    write_labels(tmp_path / "labels/a.wav.labels.txt", crackles=found)
    with (
        pytest.warns(UserWarning, match="not used"),
        pytest.warns(UserWarning, match=r"labels.txt \(the untouched export\), and"),
    ):
        load(["a.wav"], ["a.txt"])
    with pytest.raises(ValueError, match=r"labels.txt \(the untouched export\), \S* c"):
        load(["a.wav"], ["a.wav.txt"])


def test_files_that_state_no_channel_go_by_the_rows_with_a_warning(load):
    with pytest.warns(UserWarning, match="does not state its channel"):
        data = load(["a.wav", "a.wav"], ["a.wav.2.labels.txt", "a.wav.labels.txt"])
    assert matches(data) == [1, 0]


@pytest.mark.parametrize(
    "text",
    [
        "Selection\tChannel\tBegin Time (s)\tEnd Time (s)\tCall\n"
        "1\t2\t7\t7.01\tfine\n2\t1\t3\t3.01\tfine",
        "channel,onset,label\n1,7,crackle\n0,3,crackle",
        '[{"label": [{"start": 7, "end": 7, "channel": 1, "labels": ["crackle"]},'
        '{"start": 3, "end": 3, "channel": 0, "labels": ["crackle"]}]}]',
    ],
)
def test_each_channel_gets_the_labels_that_state_it(text, load, tmp_path):
    assert matches(load(["a.wav", "a.wav"], {"a.txt": text})) == [3, 7]
    with pytest.warns(UserWarning, match=r"channel\(s\) \[0, 1\]"):
        assert len(read_crackles(tmp_path / "labels/a.txt")) == 2


def test_the_labels_of_one_channel_choose_it_and_fit_no_other(load, tmp_path):
    with pytest.warns(UserWarning, match="not used"):
        (first,) = load(["a.wav"], {"a.txt": "channel,onset,label\n1,7,crackle"})
    path = tmp_path / "labels/a.txt"
    sound = read_recording(tmp_path / "a.wav", crackle_marks=path)
    assert np.array_equal(sound, soundfile.read(tmp_path / "a.wav")[0][:, 1])
    with pytest.raises(ValueError, match="but channel 0 is to be read"):
        read_recording(first, crackle_marks=path)
    with pytest.raises(ValueError, match="but channel 0 is to be read"):
        read_recording(tmp_path / "a.wav", channel=0, crackle_marks=path)


@pytest.mark.parametrize(
    ("sounds", "labels", "message"),
    [
        (["1/a.wav", "2/a.wav"], ["a.txt"], "could belong to any of"),
        (["a.wav"], ["a.txt", "a.labels.txt"], "could each be the labels"),
        (["a.wav"], [], "not a folder"),
    ],
)
def test_a_doubtful_match_is_an_error(sounds, labels, message, load):
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        load(sounds, labels)


def test_a_file_of_breaths_does_not_say_that_there_are_no_crackles(load):
    breaths = "1\t4\tbreath\n1\t2\tinspiration\n"
    labels = {"a.txt": breaths, "b.txt": f"{breaths}0\t0\tno crackles"}
    data = load(["a.wav", "b.wav"], labels)
    detector = FractalDetector(measures=["n_crackles", "n_breaths"])
    n_found = len(detector.detect(data)[0])
    assert n_found > 0
    assert detector.transform(data).tolist() == [[n_found, 1], [0, 1]]
