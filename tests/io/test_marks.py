import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_crackles import (
    BreathCycles,
    CrackleEvents,
    HEEDetector,
    read_crackles,
    read_cycles,
    write_labels,
)
from sklearn_crackles._edits import corrections
from sklearn_crackles.datasets import make_crackle_signals


@pytest.fixture
def track(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "labels.txt").write_bytes(text.encode(encoding))
        return tmp_path / "labels.txt"

    return write


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5\t2.25\tfirst\n2.25\t4\t\n",
        '0,5\t2,25\t"deep, slow\r\n\r\n2,25\t4,0\tb\r\n',
        "0.5\t2.25\ta\n\\\t100.0\t900.0\n2.25\t4\tb\n\\\t-1\t-1",
        "0.5\t0.5\t\n2.25\t2.25\t\n4\t4\t\n",
        "0.5\n2.25\n4\n",
        "Left base\nStart;End;Text\n2,25;4;b\n;;\n0,5;2,25;a\n",
        "0.5,2.25,first breath\n2.25,4,next one\n",
        "0,5 2,25 first breath\n2,25  4 next\n",
        "0.5\t2.25\t0\t1\n2.25\t4\t1\t0\n",
        "0.5\t1\tInsp\n1\t2.25\tExp\n2.25\t3\tinsp\n3.1\t4\texp\n",
        "0.5\t2.25\ta\n1\t1\tcrackle\n2.25\t4\tb\n2.25\t4\tb\n",
    ],
)
def test_cycles_as_people_save_them(text, encoding, track):
    assert_array_equal(
        read_cycles(track(text, encoding)).intervals, [[0.5, 2.25], [2.25, 4]]
    )


def test_unused_labels_are_reported(track):
    path = track("0\t2\tbreath\n0\t0.8\tinspiration\n1\t1.5\tcough\n1.2\t1.2\tfine\n")
    with pytest.warns(UserWarning, match="'cough' at 1 s"):
        assert_array_equal(read_cycles(path).inspiration_end, [0.8])
    with pytest.warns(UserWarning, match="'cough' at 1 s"):
        assert_array_equal(read_crackles(path).onset, [1.2])


def test_unnamed_points_and_regions_are_crackles(track):
    crackles = read_crackles(track("0,7\t0,71\t\n0,2\t0,2\t\n"))
    assert_array_equal([crackles.onset, crackles.offset], [[0.2, 0.7], [0.2, 0.71]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0\t1\ta\n3\t2\tb\n", "line 2: a label cannot run from 3 to 2"),
        ("0\t1\ta\n\n1\t2.x\tb\n", "line 3: '2.x' is not a number"),
        ("O.5\t1\ta\n1\t2\tb\n", "line 1: 'O.5' is not a number"),
        ("#DIV/0!\t1\ta\n1\t2\tb\n", "line 1: '#DIV/0!' is not a number"),
        ("0\t1\ta\n#N/A\t2\tb\n", "line 2: '#N/A' is not a number"),
        ("-1\t1\ta\n", "line 1"),
        ("0,25\n1,75\n", "one time or two"),
        ("some notes\n", "no line starts with a time"),
    ],
)
def test_faults_name_the_line(text, message, track):
    with pytest.raises(ValueError, match=message):
        read_cycles(track(text))


def test_the_written_form(tmp_path):
    write_labels(
        tmp_path / "a.txt",
        crackles=CrackleEvents([0.5], [0.505], two_cycle_duration=[0.005]),
        cycles=BreathCycles([0], [1], [2.5]),
    )
    assert (tmp_path / "a.txt").read_text().splitlines() == [
        "0.000000\t1.000000\tinspiration",
        "0.000000\t2.500000\tbreath",
        "0.500000\t0.505000\tfine crackle",
        "1.000000\t2.500000\texpiration",
    ]


@given(st.lists(st.floats(0.1, 5), max_size=8))
def test_results_survive_a_round_trip(tmp_path_factory, lengths):
    path = tmp_path_factory.mktemp("labels") / "a.txt"
    edges = np.cumsum([0, *lengths])
    cycles = BreathCycles(edges[:-1], edges[:-1] + 0.05, edges[1:])
    write_labels(path, crackles=CrackleEvents(edges, edges + 0.01), cycles=cycles)
    assert_allclose(read_cycles(path).to_frame(), cycles.to_frame(), atol=1e-6)
    assert_allclose(read_crackles(path).onset, edges, atol=1e-6)


def test_write_labels_keeps_what_may_hold_edits(track):
    (found,) = HEEDetector().detect(make_crackle_signals(1, random_state=0).data)
    by_hand = CrackleEvents([1], [1])
    path = track("0.5\t0.5\tcrackle\n")
    with pytest.warns(UserWarning, match="kept"):
        write_labels(path, crackles=found)
    assert read_crackles(path).onset.tolist() == [0.5]
    write_labels(path, crackles=found, overwrite=True)
    write_labels(path, crackles=found[:2])  # An unchanged export may be replaced.
    for crackles in (found, by_hand):
        with pytest.warns(UserWarning, match="kept"):
            write_labels(path, crackles=crackles)
    assert len(read_crackles(path)) == 2


def test_a_damaged_record_is_reported_and_is_no_crackle(track):
    with pytest.warns(UserWarning, match="not whole"):
        crackles = read_crackles(track("1\t1\t\n2\t2\tproposed (keep this label) c=5"))
    assert crackles.onset.tolist() == [1]


def test_a_long_record_comes_in_labels_that_audacity_can_save(tmp_path):
    onset = np.sort(np.random.default_rng(0).uniform(0, 900, 800))
    path = tmp_path / "a.txt"
    write_labels(path, crackles=CrackleEvents(onset, onset)._as_proposal())
    lines = path.read_text().splitlines()
    assert max(map(len, lines)) < 260
    path.write_text("\n".join(lines[:0:-1]))
    added, deleted = corrections(read_crackles(path))
    assert_allclose([len(added), *deleted.onset], [0, onset[0]], atol=5e-4)
    path.write_text("\n".join(lines[:-3] + lines[-2:]))
    with pytest.warns(UserWarning, match="not whole"):
        assert len(read_crackles(path)) == 800
