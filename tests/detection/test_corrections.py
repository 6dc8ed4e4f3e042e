"""Marks that came from a detector act only where a user changed them."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

from sklearn_crackles import (
    AdaptiveDetector,
    ArtefactDetector,
    CrackleEvents,
    FeatureExtractor,
    FractalDetector,
    HEEDetector,
    PatientAverage,
    Recording,
    crackle_table,
    cut_windows,
    make_ipf_pipeline,
    read_crackles,
    read_recording,
    write_labels,
)
from sklearn_crackles._core._input import load, mark_state
from sklearn_crackles.cli import main
from sklearn_crackles.pipelines import make_counter
from tests.stored.store import write_study

MEASURES = [
    "n_crackles",
    "crackles_per_breath",
    "expected_crackles_per_breath",
    "inspiratory_crackle_rate",
    "fine_share",
]
EXPORTS = {
    "usual": [],
    "strict": ["--sensitivity", "0.1", "--keep-artefacts"],
    "lax": ["--sensitivity", "0.97", "--keep-artefacts"],
    "hee": ["--method", "hee"],
    "published": ["--method", "published"],
}


def state_of_marks(item):
    return mark_state(load(item))


def counter(method, artefacts=True, **parameters):
    steps = make_counter(method, artefacts=artefacts)
    steps[-1].set_params(measures=MEASURES, **parameters)
    return steps


COUNTERS = [
    counter("adaptive"),
    counter("adaptive", artefacts=False, sensitivity=0.2),
    counter("hee", m_f=12),
    counter("published"),
    make_pipeline(
        *counter("published", output="sound"), FeatureExtractor("crackle_profile")
    ),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The sound of the stored label files, a copy with a gap, and their exports."""
    folder = tmp_path_factory.mktemp("exports")
    write_study(folder)
    sound, rate = soundfile.read(folder / "P002.wav")
    soundfile.write(
        folder / "gap.wav", np.r_[sound, np.zeros(rate), sound[:rate]], rate
    )
    for name, options in EXPORTS.items():
        sounds = [str(folder / "P002.wav"), str(folder / "gap.wav")]
        labels = ["--labels", str(folder / name), "-o", str(folder / "out.csv")]
        assert main(["analyze", *sounds, *labels, *options, "--jobs", "1"]) == 0
    return folder


def marked(folder, lines, sound="P002.wav"):
    path = folder / "saved by Audacity.txt"
    path.write_bytes("".join(f"{line}\r\n" for line in lines).encode())
    return read_recording(folder / sound, marks=path, crackle_marks=path)


def lines_of(folder, export, name="P002"):
    return (folder / export / f"{name}.labels.txt").read_text().splitlines()


def as_old(lines):
    return [one for one in lines if "proposed" not in one and "expiration" not in one]


def assert_changes_nothing(recording, path):
    assert len(recording.crackles) > 0
    assert state_of_marks(pickle.loads(pickle.dumps(recording))) == "unedited"
    for steps in COUNTERS:
        assert_array_equal(*steps.transform([recording, path]))


@pytest.mark.parametrize("export", EXPORTS)
def test_an_unedited_export_changes_no_number(export, folder):
    recording = marked(folder, lines_of(folder, export, "gap"), "gap.wav")
    assert_changes_nothing(recording, folder / "gap.wav")


@pytest.mark.filterwarnings("ignore:.*taken as unedited")
@pytest.mark.parametrize("export", ["0.1.0", "0.2.0", "strict", "lax", "published"])
def test_nor_does_one_that_lists_no_proposals(export, folder):
    stored = Path(__file__).parents[1] / "stored"
    lines = as_old(lines_of(folder if export in EXPORTS else stored, export))
    assert_changes_nothing(marked(folder, lines), folder / "P002.wav")


def test_nor_do_results_that_are_passed_on_in_python(folder, tmp_path):
    sound = read_recording(folder / "gap.wav")
    (crackles,) = HEEDetector().detect([sound])
    (artefacts,) = ArtefactDetector().detect([sound])
    assert_changes_nothing(replace(sound, crackles=crackles), sound)
    write_labels(path := tmp_path / "a.txt", crackles=crackles, artefacts=artefacts)
    recording = read_recording(folder / "gap.wav", crackle_marks=path)
    assert_allclose(recording.artefacts, artefacts.intervals, atol=1e-6)
    assert recording.artefact_kinds.tolist() == artefacts.kind.tolist() != []
    assert_changes_nothing(recording, sound)


def test_without_a_detector_to_ask_passed_on_crackles_are_described(folder):
    sound = read_recording(folder / "P002.wav")
    crackles = HEEDetector().detect([sound])[0][:3]
    table = crackle_table([replace(sound, crackles=crackles)])
    assert_array_equal(table["onset"], crackles.onset)


@pytest.mark.parametrize("age", [list, as_old])
def test_one_edit_moves_the_count_by_one_crackle(age, folder):
    lines = age(lines_of(folder, "usual"))
    (found,) = AdaptiveDetector().detect([folder / "P002.wav"])
    k = found.score.argmax()
    line = next(one for one in lines if one.startswith(f"{found.onset[k]:.6f}"))
    others = [one for one in lines if one != line]
    moved = found.onset[k] + 0.002
    X = [
        folder / "P002.wav",
        marked(folder, others),
        marked(folder, [*lines, "1.9\t1.9\tcrackle"]),
        marked(folder, [*others, f"{moved}\t{moved}\tcrackle"]),
    ]
    assert [state_of_marks(x) for x in X] == ["absent", *["corrected"] * 3]
    for sensitivity in (0.5, 0.9):
        names = ["n_crackles", "expected_crackles_per_second"]
        before, *after = AdaptiveDetector(sensitivity, measures=names).transform(X)
        score = found.score[k]
        change = (after - before) * [1, X[1].duration]
        assert_allclose(change, [[-1, -score], [1, 1], [0, 1 - score]])


def test_a_deletion_and_a_new_kind_hold_under_another_method(folder):
    lines = lines_of(folder, "usual")
    steps = counter("hee")
    kept = crackle_table(
        [marked(folder, [one for one in lines if "crackle" not in one])], steps
    )
    assert len(kept) < len(crackle_table([folder / "P002.wav"], steps)) / 4
    coarse = marked(folder, [one.replace("fine", "coarse") for one in lines])
    assert AdaptiveDetector(measures="fine_share").transform([coarse]) == 0


def test_deleting_every_artefact_or_breath_holds(folder):
    lines = lines_of(folder, "usual", "gap")
    assert any(one.endswith("\tartefact: silence") for one in lines)
    without = marked(folder, [one for one in lines if "artefact" not in one], "gap.wav")
    (cleaned,) = ArtefactDetector().transform([without])
    assert (cleaned.artefacts.size, state_of_marks(without)) == (0, "corrected")
    lines = [one for one in lines if "breath" not in one and "piration" not in one]
    breaths = AdaptiveDetector(measures="n_breaths")
    assert breaths.transform([marked(folder, lines, "gap.wav")]) == 0


def test_marks_made_by_hand_count_as_they_are_even_in_the_form_of_an_export(folder):
    lines = ["0.1\t4\tbreath", "0.1\t2.1\tinspiration", "0.21897\t0.225\tfine crackle"]
    X = [marked(folder, lines), marked(folder, lines[:2])]
    assert [state_of_marks(x) for x in X] == ["hand-made"] * 2
    for steps in COUNTERS[:4]:
        assert_allclose(steps.transform(X)[:, :4], [[1, 1, 1, 0.5], [0, 0, 0, 0]])


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_study_that_is_only_partly_marked_by_hand_gets_a_warning(folder):
    sound = read_recording(folder / "P002.wav")
    by_hand = replace(sound, crackles=[2.5])
    corrected = marked(folder, [*lines_of(folder, "usual"), "2.5\t2.5\tcrackle"])
    average = make_ipf_pipeline()[0]
    for step in (average, PatientAverage(AdaptiveDetector(0.8))):
        with pytest.warns(UserWarning, match="measures='crackles_per_breath'"):
            step.transform([[sound], [by_hand]])
        step.transform([[by_hand], [by_hand]])
        step.transform([[sound], [corrected]])
    PatientAverage(AdaptiveDetector()).transform([[sound], [by_hand]])


def test_corrections_survive_cutting(folder):
    sound = read_recording(folder / "P002.wav")
    (found,) = AdaptiveDetector().detect([sound])
    expected = AdaptiveDetector(measures="expected_crackles_per_second")
    plain, same, fewer = (
        expected.transform(cut_windows([x], window_length=2.50037, overlap=0).data)
        for x in [sound, *(replace(sound, crackles=c) for c in (found, found[1:]))]
    )
    assert_array_equal(same, plain)
    assert_allclose(2.5 * (plain - fewer).ravel(), [1, 0, 0], atol=0.2)


class Scored(FractalDetector):
    """Candidates 7 ms apart, of which every third is too doubtful to be a crackle."""

    def _detect(self, recording):
        onset = 0.1 + 0.007 * np.arange(12)
        return CrackleEvents(onset, onset + 0.004, score=np.tile([0.9, 0.6, 0.2], 4))

    def _min_score(self):
        return 0.5


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(st.booleans(), min_size=8, max_size=8),
    st.sets(st.integers(300, 900), max_size=3),
)
def test_the_count_is_that_of_the_labels(tmp_path_factory, is_kept, added):
    sound = Recording(np.zeros(1000), 1000)
    (found,) = Scored().detect([sound])
    kept = found[np.array(is_kept)]
    write_labels(path := tmp_path_factory.mktemp("labels") / "a.txt", crackles=kept)
    with path.open("a") as file:
        file.writelines(f"{t / 1000}\t{t / 1000}\tcrackle\n" for t in added)
    counts = Scored(measures=["n_crackles", "expected_crackles_per_second"]).transform(
        [replace(sound, crackles=read_crackles(path))]
    )
    by_hand = len(added)
    assert_allclose(counts, [[len(kept) + by_hand, kept.score.sum() + 0.8 + by_hand]])
