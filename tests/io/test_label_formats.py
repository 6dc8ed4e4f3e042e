"""One known track, in every layout and under every name, whole and damaged."""

import csv
import io
import json
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sklearn_crackles import BreathCycles, read_crackles, read_cycles

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BREATHS = [(0.05, 1.25, 2.95), (3, 4.2, 5.9), (6, 7.2, 8.9), (59, 60.2, 61.9)]


def phases(names=("inspiration", "expiration"), breaths=BREATHS):
    return [
        label
        for start, turn, end in breaths
        for label in [(start, turn, names[0]), (turn, end, names[1])]
    ]


def clock(seconds):
    return f"00:{seconds // 60:02.0f}:{seconds % 60:06.3f}"


def lines(header, form):
    def write(labels):
        rows = [
            form.format(a=a, b=b, d=b - a, t=t, k=k, A=clock(a), B=clock(b),
                        D=clock(b - a), ms_a=1000 * a, ms_b=1000 * b)
            for k, (a, b, t) in enumerate(labels, 1)
        ]  # fmt: skip
        return "".join(f"{line}\n" for line in [header, *rows] if line)

    return write


def textgrid(labels, long=True):
    def field(name, value):
        return f"  {name} = {value} \n" if long else f"{value}\n"

    text = 'File type = "ooTextFile"\nObject class = "TextGrid"\n\n'
    text += field("xmin", 0) + field("xmax", 99) + "tiers? " * long + "<exists>\n"
    text += field("size", 1) + "item []:\n item [1]:\n" * long
    text += field("class", '"IntervalTier"') + field("name", '"Tier 1"')
    text += field("xmin", 0) + field("xmax", 99) + field("size", len(labels) + 1)
    for k, (a, b, t) in enumerate([*labels, (labels[-1][1], 99, "")]):
        text += f" intervals [{k + 1}]:\n" * long
        text += field("xmin", a) + field("xmax", b) + field("text", f'"{t}"')
    return text


def regions(labels):
    return [{"start": a, "end": b, "labels": [t]} for a, b, t in labels]


def label_studio_csv(labels):
    text = io.StringIO()
    csv.writer(text).writerows([["id", "label"], [1, json.dumps(regions(labels))]])
    return text.getvalue()


def label_studio_full(labels):
    result = [{"value": region} for region in regions(labels)]
    task = {"annotations": [{"result": result}], "predictions": [{"result": result}]}
    return json.dumps([task])


ROWS = {
    "audacity": lines("", "{a:.6f}\t{b:.6f}\t{t}"),
    "spaces": lines("# start end label", "{a:.3f} {b:.3f} {t}"),
    "clock": lines("", "{A};{B};{t}"),
    "numbered": lines("breath,start,end,phase", "{k},{a},{b},{t}"),
    "hash": lines("#,Name,Start,End", "{k},{t},{a},{b}"),
    "duration": lines("onset,duration,label", "{a},{d:.3f},{t}"),
    "end first": lines("EndTime;StartTime;Bezeichnung", "{b};{a};{t}"),
    "milliseconds": lines("label\tstart_ms\tend (ms)", "{t}\t{ms_a:.0f}\t{ms_b:.0f}"),
    "pandas": lines(",start,end,label,source", "{k},{a},{b},{t},manual"),
    "praat table": lines("tmin\ttier\ttext\ttmax", "{a}\tlung\t{t}\t{b}"),
    "raven": lines(
        "Selection\tView\tChannel\tBegin Time (s)\tEnd Time (s)\tBegin Sample\tCall",
        "{k}\tSpectrogram 1\t1\t{a}\t{b}\t100\t{t}",
    ),
    "empty column": lines("n\tnote\tstart\tend\ttext", "{k}\t\t{a}\t{b}\t{t}"),
    "elan": lines("", "default\t\t{A}\t{a}\t{B}\t{b}\t{D}\t{d:.3f}\t{t}"),
    "elan seconds": lines("", "default\tAB\t{a}\t{b}\t{d:.3f}\t{t}"),
    "elan headed": lines(
        "Tier\tBegin Time - hh:mm:ss.ms\tBegin Time - msec\tEnd Time - ss.msec\tText",
        "default\t{A}\t{ms_a:.0f}\t{b}\t{t}",
    ),
    "hf_lung": lines("", "{t} {A} {B}"),
}
LAYOUTS = ROWS | {
    "long textgrid": textgrid,
    "short textgrid": partial(textgrid, long=False),
    "label studio": lambda labels: json.dumps([{"id": 1, "label": regions(labels)}]),
    "label studio full": label_studio_full,
    "label studio csv": label_studio_csv,
}
NAMES = [
    ("inspiration", "expiration"),
    ("I", "E"),
    ("ins", "exp"),
    ("breath in", "Breath-out"),
    ("inspiration with crackles", "expiration without crackles"),
    ("deep inhalation", "wheezy exhale"),
    ("Einatmung", "Ausatmung"),
    ("吸气", "呼气"),
]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("marks") / "track.txt"

    def write(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return write


def audacity(save, labels):
    return save(ROWS["audacity"](labels))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_and_name_gives_the_truth(layout, save):
    for names in NAMES:
        path = save(LAYOUTS[layout](phases(names)))
        assert_allclose(read_cycles(path).to_frame(), BREATHS, err_msg=str(names))
    path = save(LAYOUTS[layout]([(0.5, 0.51, "fine crackle"), (2, 2.01, "Coarse")]))
    crackles = read_crackles(path)
    assert_allclose([crackles.onset, crackles.offset], [[0.5, 2], [0.51, 2.01]])
    assert crackles.kind.tolist() == ["fine", "coarse"]


def test_phases_in_columns_and_in_a_workbook(save):
    truth = BreathCycles(*np.transpose(BREATHS)).to_frame()
    assert_allclose(read_cycles(save(truth.to_csv())).to_frame(), BREATHS)
    wide = truth.set_axis(["insp_start", "insp_end", "exp_end"], axis=1)
    assert_allclose(read_cycles(save(wide.to_csv())).to_frame(), BREATHS)
    book = openpyxl.Workbook()
    for row in [("Start", "End", "Phase"), *phases()]:
        book.active.append(row)
    book.save(path := save(""))
    assert_allclose(read_cycles(path).to_frame(), BREATHS)


@pytest.mark.parametrize(
    "names", [("wdech", "wydech"), ("breath A", "breath B"), "12", ("wdech", "exp")]
)
def test_unknown_phases_are_told_by_their_turns(names, save):
    with pytest.warns(UserWarning, match="alternate.*--phases"):
        assert_allclose(read_cycles(audacity(save, phases(names))).to_frame(), BREATHS)
    path = audacity(save, phases(names))
    assert_allclose(read_cycles(path, phases=list(names)).to_frame(), BREATHS)
    # The pauses tell which is which, in a track that starts with an expiration.
    with pytest.warns(UserWarning, match="alternate|not read"):
        cycles = read_cycles(audacity(save, phases(names)[1:]))
    assert_allclose(cycles.to_frame(), BREATHS[1:])


def test_unnamed_phases_are_not_breaths_in_silence(save):
    with pytest.warns(UserWarning, match="short and long ones alternate"):
        read_cycles(audacity(save, phases(("", ""))))


@pytest.mark.parametrize("wrong", ["in", ("a",), ("a", "A"), ("a", "")])
def test_phases_are_two_names(wrong, save):
    with pytest.raises(ValueError, match="phases must be two names"):
        read_cycles(audacity(save, phases()), phases=wrong)


def test_hf_lung_breaths_come_from_inspirations(save):
    labels = [(a, b, text) for a, b, _ in BREATHS[:3] for text in "ID"]
    with pytest.warns(UserWarning, match="3 label.*'D'"):
        cycles = read_cycles(save(ROWS["hf_lung"](labels)))
    assert_allclose(cycles.to_frame(), [[0.05, 1.25, 3], [3, 4.2, 6], [6, 7.2, 7.2]])


@pytest.mark.parametrize(
    "names",
    [
        ["crackles", "crackles", "crackles", "normal"],
        ["crackles", "normal", "crackles", "normal"],
        ["", "fine crackles", "wheeze", "no crackles"],
        ["breath 1", "breath 2 with expiratory crackles", "Breath3", "cycle"],
    ],
)
def test_breaths_named_by_their_sound(names, save):
    labels = [(a, b, name) for (a, _, b), name in zip(BREATHS, names, strict=True)]
    cycles = read_cycles(audacity(save, labels))
    assert_allclose(cycles.intervals, np.array(BREATHS)[:, [0, 2]])


def test_a_sound_inside_a_breath_is_no_further_breath(save):
    with pytest.warns(UserWarning, match="'wheeze' at 0.5 s"):
        cycles = read_cycles(audacity(save, [(0, 3, ""), (0.5, 2.8, "wheeze")]))
    assert len(cycles) == 1
    inside = [(a + 0.5, b, "inspiratory crackles") for a, b, _ in BREATHS]
    with pytest.warns(UserWarning, match="4 label.*'inspiratory crackles'"):
        cycles = read_cycles(audacity(save, phases() + inside))
    assert_allclose(cycles.to_frame(), BREATHS)


@pytest.mark.parametrize(
    "other",
    [
        (3, 6, "no crackles"),
        (3, 3, "not a crackle"),
        (3, 6, "crackles"),
        (3, 3.1, "rub"),
    ],
)
def test_what_is_not_one_crackle(other, save):
    path = audacity(save, [(0.5, 0.5, "late inspiratory crackle"), other])
    with pytest.warns(UserWarning, match=other[2]):
        assert read_crackles(path).onset.tolist() == [0.5]
    if other[2] == "no crackles":  # Alone, it acts on its stretch.
        return
    with pytest.warns(UserWarning, match="not read|no single crackle"):
        assert len(read_crackles(audacity(save, [other]))) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\t1.2\tinspiration\n1.2\t3\texpiration\n", "line 1: a time is missing"),
        ("0\t1.2\tinspiration\n1.2\t\texpiration\n", "line 2: a time is missing"),
        ("start,end\n0.5,NA\n", "line 2: a time is missing"),
        ("1,1.55,3.05\n2,4.5,6.0\n", "may hold row numbers"),
        ("0,05,2,95,breath\n", "one time or two"),
        ('"start"\t"end"\n"1"\t1.5\t3\n', "3 cells under 2"),
        ("start (samples),end (samples)\n0,9000\n", "in seconds or milliseconds"),
        ("file,start,end\na.wav,0.5,3\nb.wav,3,6\n", "marks of 2 recordings"),
        ('<?xml version="1.0"?><ANNOTATION_DOCUMENT>', "ELAN.*tab-delimited"),
        ("SQLite format 3\0", "Audacity project.*Export Labels"),
        (json.dumps([{"label": regions(phases())}] * 2), "Label Studio.*2 sets"),
        (textgrid(phases())[:-30], "TextGrid: cut short"),
    ],
)
def test_refusals_name_the_cause(text, message, save):
    with pytest.raises(ValueError, match=message):
        read_cycles(save(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no full breath"),
        ("start,end\n", "no full breath"),
        ("Początek;Koniec\n0,5;3\n", "no known headings"),
        ("start;Schluss\n0,5;3\n3;6\n", "'Schluss'. were not read"),
        ("50\t2950\n3000\t5900\n", "times are in seconds"),
        ("0\t3\ta\n0.1\t3\tb\n", "on top of each other"),
    ],
)
def test_doubts_are_warnings(text, message, save):
    with pytest.warns(UserWarning, match=message):
        read_cycles(save(text))


def test_a_table_of_crackles_is_read_back(save):
    table = pd.DataFrame(
        {"recording": "a.wav", "onset": [0.5, 2], "offset": [0.51, 2.01], "breath": 0}
    ).assign(phase=["inspiration", None], kind=["fine", "coarse"], pitch=300)
    crackles = read_crackles(save(table.to_csv(index=False)))
    assert (crackles.onset.tolist(), crackles.kind[0]) == ([0.5, 2], "fine")


# Ways to spoil the cells of a row, each of which leaves a trace in the file.
DAMAGE = {
    "lose row": lambda cells: [],
    "repeat row": lambda cells: [cells, [], cells],
    "join rows": lambda cells: [[*cells[:-1], cells[-1] + cells[0], *cells[1:]]],
    "remark": lambda cells: [["# listened again"], cells],
    "stray text": lambda cells: [["see notes"], cells],
    "lose first cell": lambda cells: [cells[1:]],
    "empty first cell": lambda cells: [["", *cells[1:]]],
    "empty second cell": lambda cells: [[cells[0], "", *cells[2:]]],
    "empty last cell": lambda cells: [[*cells[:-1], ""]],
    "lost value": lambda cells: [["#REF!", *cells[1:]]],
    "swap cells": lambda cells: [[cells[1], cells[0], *cells[2:]]],
    "letter for digit": lambda cells: [[cell.replace("0", "O", 1) for cell in cells]],
    "other delimiter": lambda cells: [["|".join(cells)]],
}


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(
    lengths=st.lists(st.integers(5, 30), min_size=9, max_size=15),
    layout=st.sampled_from(list(ROWS)),
    names=st.sampled_from([*NAMES, ("wdech", "wydech")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    how=st.sampled_from(list(DAMAGE)),
    at=st.integers(1, 6),
)
def test_a_damaged_track_gives_the_truth_or_says_so(
    save, outcome, lengths, layout, names, encoding, newline, how, at
):
    truth = np.cumsum(lengths[: len(lengths) // 3 * 3]).reshape(-1, 3) / 10
    rows = ROWS[layout](phases(names, truth.tolist())).splitlines()
    at = len(rows) - at
    mark = next(mark for mark in "\t;, " if mark in rows[at])
    rows[at : at + 1] = map(mark.join, DAMAGE[how](rows[at].split(mark)))
    path = save(newline.join(rows), encoding)
    if (cycles := outcome(read_cycles, path)) is not None:
        assert_allclose(cycles.to_frame(), truth)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(set(LAYOUTS) - set(ROWS))), st.integers(0, 1200))
def test_a_cut_export_gives_the_truth_or_says_so(save, outcome, layout, size):
    cycles = outcome(read_cycles, save(LAYOUTS[layout](phases())[:size]))
    if cycles is not None:
        assert_allclose(cycles.to_frame(), BREATHS)


def test_a_breath_that_starts_after_its_inspiration_is_still_divided_by_it(tmp_path):
    labels = [(0, 3, "breath"), (0, 1, "inspiration")]
    labels += [(3.4, 6, "breath"), (3, 4.5, "inspiration"), (4.2, 6, "expiration")]
    (path := tmp_path / "a.txt").write_text(lines("", "{a}\t{b}\t{t}")(labels))
    with pytest.warns(UserWarning, match="1 phase.* not fit their breath"):
        cycles = read_cycles(path)
    assert cycles.to_frame().to_numpy().tolist() == [[0, 1, 3], [3.4, 4.5, 6]]
