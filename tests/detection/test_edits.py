"""Every edit of an exported label file acts, or is reported."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import resample_poly

from sklearn_crackles import (
    AdaptiveDetector,
    ArtefactDetector,
    BreathCycles,
    CrackleEvents,
    FractalDetector,
    Recording,
    cut_windows,
    load_study,
    read_crackles,
    read_cycles,
    read_recording,
    write_labels,
)
from sklearn_crackles._core._input import load
from sklearn_crackles.cli import main
from sklearn_crackles.detection._measures import ANY_MEASURE
from sklearn_crackles.pipelines import make_counter

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = ["breath", "inspiration", "expiration", "fine crackle", "coarse crackle"]
NAMES += ["crackle", "artefact", "artefact: cough", "no crackles", "wheeze", ""]
COUNTS = [name for name in ANY_MEASURE if "crackle" in name]


def analyze(*arguments):
    assert main(["analyze", *map(str, arguments), "--quiet", "--jobs", "1"]) == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cohort):
    """Two patients' sounds, the first with a gap, and their exports."""
    folder = tmp_path_factory.mktemp("edits")
    a, b = (cohort.data[k] for k in np.flatnonzero(cohort.target)[[0, 2]])
    rate = a.sample_rate
    for name, x in [
        ("a", np.r_[a, np.zeros(rate), a.samples[:rate]]),
        ("b", b.samples),
    ]:
        soundfile.write(folder / f"{name}.wav", 0.5 * x / abs(x).max(), rate)
    analyze(folder, "--labels", folder / "labels", "-o", folder / "out.csv")
    return folder


@pytest.fixture(scope="module")
def labels(folder):
    lines = (folder / "labels/a.labels.txt").read_text().splitlines()
    rows = [line.split("\t") for line in lines]
    return [(float(start), float(end), text) for start, end, text in rows]


def marked(folder, labels, sound="a.wav"):
    path = folder / "edited.txt"
    path.write_text("".join(f"{a:.6f}\t{b:.6f}\t{text}\n" for a, b, text in labels))
    return read_recording(folder / sound, marks=path, crackle_marks=path)


def without(labels, word):
    return [one for one in labels if word not in one[2]]


def measures(recording, names=tuple(ANY_MEASURE)):
    counter = make_counter("adaptive").set_params(detect__measures=names)
    return counter.transform([recording])[0]


def measured(recording):
    """Return the measures, and the times from which they are taken."""
    (cleaned,) = ArtefactDetector().transform([recording])
    found = AdaptiveDetector()._findings(cleaned)
    numbers = [measure(found) for measure in ANY_MEASURE.values()]
    times = [found.crackles.onset, found.breaths.intervals, found.artefacts]
    return np.concatenate([numbers, *map(np.ravel, times)])


@pytest.mark.parametrize("kind", ["crackle", "breath", "insp", "exp", "artefact"])
@pytest.mark.parametrize("edit", ["delete", "add", "move", "rename"])
@settings(max_examples=6)
@given(data=st.data())
def test_any_one_edit_changes_what_is_measured_or_is_reported(
    kind, edit, folder, labels, data
):
    old = data.draw(st.sampled_from([one for one in labels if kind in one[2]]))
    (start, end, text), rest = old, [one for one in labels if one != old]
    shift = data.draw(st.sampled_from([0.3, -0.3, 0.02, -0.004, 0.0002, 1.1]))
    first, last = data.draw(st.sampled_from([(shift, 0), (0, shift), (shift, shift)]))
    moved = start + first, end + last, text
    new = {
        "delete": [],
        "add": [old, data.draw(st.sampled_from([moved, (start, start, text), old]))],
        "move": [moved],
        "rename": [(start, end, data.draw(st.sampled_from(NAMES)))],
    }[edit]
    assume(new != [old] and all(0 <= a <= b < 11 for a, b, _ in new))
    before = measured(load(marked(folder, labels)))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        after = measured(load(marked(folder, rest + new)))
    assert caught or not np.array_equal(before, after, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [("inspiration", 0.05, 0), ("expiration", -0.3, 0), ("expiration", 0, -0.3)],
)
def test_a_moved_phase_is_named_among_other_edits(name, first, last, folder, labels):
    old = next(one for one in labels if one[2] == name)
    others = [one for one in without(labels, "crackle") if one != old]
    with pytest.warns(UserWarning, match=f"'{name}' at {old[0] + first:g} s"):
        marked(folder, [*others, (old[0] + first, old[1] + last, name)])


class Close(FractalDetector):
    """A crackle on a half millisecond, and a faint candidate that rounds alike."""

    def _detect(self, recording):
        onset = [0.7715, 0.7724, 0.9001, 0.9002]
        return CrackleEvents(onset, np.add(onset, 0.004), score=[0.9, 0.1, 0.8, 0.7])

    def _min_score(self):
        return 0.5


@pytest.mark.parametrize("kept", [[], [0], [1], [2], [0, 2]])
def test_rounded_times_do_not_save_a_deleted_crackle(kept, tmp_path):
    sound = Recording(np.zeros(1000), 1000)
    (found,) = Close().detect([sound])
    write_labels(tmp_path / "a.txt", crackles=found[np.array(kept, dtype=int)])
    sound = replace(sound, crackles=read_crackles(tmp_path / "a.txt"))
    counts = Close(measures=["n_crackles", "expected_crackles_per_second"])
    assert_allclose(
        counts.transform([sound]), [[len(kept), found.score[kept].sum() + 0.1]]
    )


@pytest.mark.parametrize("name", ["crackle", "breath"])
def test_marks_in_a_span_that_the_file_does_not_show_are_reported(name, folder):
    (folder / "own.txt").write_text("0\t2\tbreath\n9.2\t9.9\tbreath\n")
    (found,) = AdaptiveDetector().detect([folder / "a.wav"])
    sound = read_recording(folder / "a.wav", marks=folder / "own.txt")
    if name == "crackle":
        added = CrackleEvents([9.2], [9.2])._correcting(found[:0])
        sound = read_recording(folder / "a.wav", crackles=added)
    with pytest.warns(UserWarning, match=f"1 marked {name}.*first is at 9.2 s"):
        measures(sound, ["crackles_per_breath"])


def test_no_crackles_silences_the_faint_candidates_too(folder, labels):
    assert measures(marked(folder, without(labels, "crackle")), COUNTS).max() > 0
    for rest in (labels, without(labels, "crackle"), []):
        none = marked(folder, [*rest, (3, 3, "No crackles")])
        assert_array_equal(measures(none, COUNTS), 0)
    one = marked(folder, [*labels, (3, 3, "no crackles"), (2, 2, "crackle")])
    assert measures(one, ["n_crackles"]) == len(one._edits.crackles) == 1


@pytest.mark.parametrize("is_export", [True, False])
def test_a_stretch_without_crackles_leaves_the_rest(is_export, folder, labels):
    sound = marked(folder, [*labels * is_export, (0, 4, "no crackles")])
    (candidates,) = AdaptiveDetector(1).detect([sound])
    later = candidates.score[candidates.onset >= 4]
    assert 0 < later.sum() < candidates.score.sum() - 1
    names = ["expected_crackles_per_second", "n_breaths"]
    plain, edited = AdaptiveDetector(measures=names).transform(
        [folder / "a.wav", sound]
    )
    assert_allclose(edited, plain * [later.sum() / candidates.score.sum(), 1])
    pieces = cut_windows([sound], window_length=3, overlap=0).data
    first, second, _ = AdaptiveDetector(measures=names[:1]).transform(pieces)
    assert first == 0 < second


def test_adapting_learns_that_a_recording_has_no_crackles(folder, labels):
    none = marked(folder, [*labels, (0, 0, "no crackles")])
    detector = AdaptiveDetector(adaptation=1, measures="expected_crackles_per_second")
    before = AdaptiveDetector(measures=detector.measures).transform([folder / "b.wav"])
    after = detector.fit([none]).transform([folder / "b.wav", none])
    assert after[1] == 0 < after[0] < before / 2


@pytest.mark.parametrize("denial", [(0, 4, "no crackles"), (1, 1, "no crackles")])
@pytest.mark.parametrize("is_export", [True, False])
def test_no_crackles_passes_through_a_further_export(
    denial, is_export, folder, labels, tmp_path
):
    first = marked(folder, [*labels * is_export, denial])
    (folder / "edited.txt").rename(tmp_path / "a.txt")
    analyze(folder / "a.wav", "--marks", tmp_path, "--labels", tmp_path / "again")
    (tmp_path / "t.csv").write_text(f"file,patient,label\n{folder / 'a.wav'},1,x\n")
    (second,) = load_study(tmp_path / "t.csv", labels=tmp_path / "again").data
    assert_array_equal(measures(second), measures(first))


def test_a_second_track_is_reported(folder, labels):
    edited = without(labels, "fine")
    for second in (edited, without(edited, "proposed")):
        with pytest.warns(UserWarning, match="occur twice.*untouched track"):
            marked(folder, labels + second)


@pytest.mark.parametrize("method", ["adaptive", "hee", "published"])
def test_an_export_that_has_lost_its_record_is_reported(method, folder, tmp_path):
    analyze(folder / "a.wav", "--method", method, "--labels", tmp_path)
    lines = (path := tmp_path / "a.labels.txt").read_text().splitlines(True)
    path.write_text("".join(line for line in lines if "proposed" not in line))
    with pytest.warns(UserWarning, match="lost its labels named 'proposed'"):
        load(read_recording(folder / "a.wav", marks=path, crackle_marks=path))


def test_the_export_of_another_sound_is_not_used(folder, labels, tmp_path):
    with pytest.warns(UserWarning, match="b.wav: no marks.*another recording"):
        assert marked(folder, without(labels, "fine"), "b.wav").crackles is None
    own = read_recording(folder / "a.wav")
    write_labels(tmp_path / "a.txt", crackles=CrackleEvents([1], [1]), recording=own)
    marks = read_crackles(tmp_path / "a.txt")
    assert len(read_recording(folder / "a.wav", crackles=marks).crackles) == 1
    with pytest.warns(UserWarning, match="another recording"):
        read_recording(folder / "b.wav", crackles=marks)


def test_an_export_fits_a_copy_of_its_sound(folder, labels):
    x, rate = soundfile.read(folder / "a.wav")
    soundfile.write(folder / "copy.flac", -0.3 * resample_poly(x, 3, 1), 3 * rate)
    edited = without(labels, "fine")
    assert len(marked(folder, edited, "copy.flac")._edits.deleted) > 0


def test_corrections_follow_their_channel(folder, tmp_path):
    a, b = (read_recording(folder / name) for name in ("a.wav", "b.wav"))
    soundfile.write(tmp_path / "two.wav", np.c_[a.samples[: len(b)], b], b.sample_rate)

    def table(*channels):
        rows = "".join(f"two.wav,1,x,{k}\n" for k in channels)
        (tmp_path / "t.csv").write_text(f"file,patient,label,channel\n{rows}")
        return tmp_path / "t.csv"

    analyze(table(0, 1), "--labels", tmp_path / "labels")
    with (tmp_path / "labels/two.wav.2.labels.txt").open("a") as file:
        file.write("0\t0\tno crackles\n")
    detector = AdaptiveDetector(measures="n_crackles")
    counts = detector.transform(
        load_study(table(1, 0), labels=tmp_path / "labels").data
    )
    assert counts[0] == 0 < counts[1]
    analyze(
        table(1, 0), "--marks", tmp_path / "labels", "--labels", tmp_path / "labels"
    )
    with pytest.warns(UserWarning, match=r"not used: \S*two.wav.labels.txt"):
        study = load_study(table(1), labels=tmp_path / "labels")
    assert detector.transform(study.data) == 0


def test_breaths_of_unknown_origin_are_not_overwritten(folder, tmp_path):
    (found,) = AdaptiveDetector().detect([folder / "a.wav"])
    path, mine = tmp_path / "a.labels.txt", BreathCycles([1, 5], [2, 6], [4, 9])
    write_labels(path, crackles=found, cycles=mine)
    analyze(folder / "a.wav", "--labels", tmp_path)
    with pytest.warns(UserWarning, match="kept"):
        write_labels(path, crackles=found)
    assert read_cycles(path).start.tolist() == [1, 5]
    write_labels(path, crackles=found[:1], cycles=mine)
    assert len(read_crackles(path)) == 1


def test_adapting_hears_no_crackles_in_a_stretch_and_keeps_the_rest(folder):
    sound, detector = marked(folder, [(0, 4, "no crackles")]), AdaptiveDetector()
    described, example, _ = detector._evidence(load(sound))
    is_later = described.events.onset >= 4
    (found,) = detector.detect([sound])
    assert_array_equal(example.is_ruled_out, ~is_later)
    assert not example.is_crackle[~is_later].any()
    assert example.is_crackle.sum() == (found.onset >= 4).sum() > 0


def test_labels_teach_nothing_about_recordings_without_crackles(folder, labels):
    none = marked(folder, [*labels, (0, 0, "no crackles")])
    detector = AdaptiveDetector(adaptation=1, measures="expected_crackles_per_second")
    from_marks = detector.fit([none] * 2).transform([folder / "b.wav"])
    detector.fit([none] * 2, [0, 1], groups=[0, 1])
    assert_allclose(detector.transform([folder / "b.wav"]), from_marks, rtol=1e-3)


@pytest.mark.parametrize("kept", [0, 1])
def test_of_two_proposals_in_one_millisecond_the_deleted_one_goes(kept):
    onset = np.array([1.3116, 1.3123])
    proposed = CrackleEvents(onset, onset + 0.005, score=[0.6, 0.9])._as_proposal()
    sound = Recording(np.zeros(8000), 4000, crackles=proposed[[kept]])
    assert sound._edits.deleted.onset.tolist() == [onset[1 - kept]]
    assert sound._edits.overrules(proposed).tolist() == [kept == 1, kept == 0]
