"""Measure the crackles and breaths of each recording, and write them as a table."""

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline

from ..features._crackles import crackle_rows
from ..io._audio import MarkedPath
from ..io._audio._path import as_marked
from ..io._study import output_stems, read_study, some_of, with_label_folder
from ..pipelines import make_counter
from ..plotting._common import counted, title_of, words_of
from ..recording import Recording
from ..report._recordings import (
    DETAILS,
    analyse,
    recording_table,
    table_of_crackles,
    write_parts,
    write_plot,
    write_track,
)
from ..report._review import Entry, Review
from ._common import (
    Failure,
    add_method_option,
    add_run_options,
    add_table_options,
    add_table_output,
    check_outputs,
    check_table_output,
    is_table,
    label_files_of,
    process_files,
    say,
    sound_files,
    table_options,
    write_table,
)

_MEASURE = "inspiratory_crackle_rate"
# Each further output: the option that names its folder, and how its name ends.
_EXTRAS = {
    "labels": ("labels", ".labels.txt"),
    "plot": ("plots", ".png"),
    "crackles": ("separated", ".crackles.wav"),
    "breath": ("separated", ".breath.wav"),
}


#: A recording, and the cells of its row in a study table, or else only its ``file``.
_Listed = tuple[MarkedPath, dict[str, Any]]


class _Job(NamedTuple):
    """A listed recording, and the files that it will give."""

    sound: MarkedPath
    cells: dict[str, Any]
    key: str
    outputs: dict[str, Path]


class _Result(NamedTuple):
    row: dict[str, Any]
    crackles: dict[str, np.ndarray]
    entry: Entry | None
    kept_labels: bool


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="Each input is a sound file, a folder of sound files, or a study's table. "
        "Any label files that a table names are used.",
    )
    add_table_output(parser)
    add_method_option(parser)
    parser.add_argument(
        "--sensitivity",
        type=float,
        metavar="S",
        help="Set the adaptive method's sensitivity, from 0 to 1. Higher values also "
        "count fainter crackles, but do not change the inspiratory crackle rate. The "
        "default is 0.5.",
    )
    for option, meaning in {
        "--labels": "Write the crackles and breaths of each recording to this folder, "
        "as a label file for Audacity. A file that you have edited is never replaced.",
        "--plots": "Write a picture of each recording to this folder.",
        "--separated": "Split each recording into its crackles and its breath sound, "
        "with the IEM-FD filter, and write both as sound files to this folder.",
        "--review": "Write a web page to this folder, on which you can see and hear "
        "each recording.",
    }.items():
        parser.add_argument(option, type=Path, metavar="DIR", help=meaning)
    parser.add_argument(
        "--crackle-table",
        type=Path,
        metavar="CSV",
        help="Also write a table with a row for each crackle to this file.",
    )
    add_table_options(parser)
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Write a row for each readable file; return 1 if any input gave none."""
    counter = _counter(args)
    listed, is_complete = _list_inputs(args)
    if not listed:
        return 1
    jobs = _plan(listed, args)
    sounds = [job.sound for job in jobs.values()]
    review = Review(args.review) if args.review else None
    outputs = [args.output, args.crackle_table]
    outputs += [path for job in jobs.values() for path in job.outputs.values()]
    outputs += review.paths(job.key for job in jobs.values()) if review else []
    # A label file that is an input may be exported again: its edits protect it.
    check_outputs(outputs, [*args.inputs, *sounds])
    check_outputs([args.output, args.crackle_table], label_files_of(sounds))
    check_table_output(args.output)
    check_table_output(args.crackle_table)
    work = _Work(counter, jobs, review, bool(args.crackle_table))
    outcomes = process_files(work, sounds, args)
    done = [
        (job, one)
        for job, one in zip(jobs.values(), outcomes, strict=True)
        if isinstance(one, _Result)
    ]
    results = [one for _, one in done]
    _tell_of_kept([job for job, one in done if one.kept_labels])
    if done:  # An earlier table is worth more than an empty one.
        table = recording_table(
            [one.row for one in results], [j.cells for j, _ in done]
        )
        if not args.quiet:
            say(_about_measure([one.row[_MEASURE] for one in results]))
        write_table(args.output, table)
        if args.crackle_table:
            parts = [one.crackles for one in results]
            write_table(args.crackle_table, table_of_crackles(table, parts))
    if review:
        failures = [
            (name, one.cause)
            for name, one in zip(jobs, outcomes, strict=True)
            if isinstance(one, Failure)
        ]
        page = review.write([one.entry for one in results if one.entry], failures)
        say(f"Review page: {page}")
    return int(len(results) < len(jobs) or not is_complete)


def _about_measure(rates: list[float]) -> str:
    """Say which of the table's many columns to read, and what it holds."""
    known = [rate for rate in rates if not np.isnan(rate)]
    unit = words_of(_MEASURE)[1]
    lines = [f"Measure: {title_of(_MEASURE, capital=False)}, in the column {_MEASURE}."]
    if len(known) == len(rates) == 1:
        lines.append(f"It is {known[0]:.2f} {unit}.")
    elif known:
        low, median, high = np.percentile(known, [0, 50, 100])
        lines.append(
            f"Its median in {counted(len(known), 'recording')} is "
            f"{median:.2f} {unit} (from {low:.2f} to {high:.2f})."
        )
    if n_missing := len(rates) - len(known):
        lines.append(f"It could not be measured in {counted(n_missing, 'recording')}.")
    return "\n".join(lines)


def _list_inputs(args: argparse.Namespace) -> tuple[list[_Listed], bool]:
    """Return each sound with its cells, and whether every input gave some."""
    found: dict[Path, list[_Listed]] = {}
    is_complete = True
    for given in args.inputs:
        if is_table(given):
            try:
                found[given.resolve()] = _rows_of_table(given, args)
            except (ValueError, OSError) as error:
                say(f"error: {error}")
                is_complete = False
            continue
        paths = sound_files(given)
        if args.review and given.is_dir():  # An earlier review's audio is no input.
            media = (args.review / "media").resolve()
            paths = [path for path in paths if path.resolve().parent != media]
        if not paths:
            say(f"error: {given}: the folder holds no sound files.")
            is_complete = False
        for path in paths:
            listed = MarkedPath(str(path), args.channel), {"file": str(path)}
            found.setdefault(path.resolve(), [listed])
    return [row for rows in found.values() for row in rows], is_complete


def _rows_of_table(table: Path, args: argparse.Namespace) -> list[_Listed]:
    # The folder of labels is matched later, to all the inputs together.
    study = read_study(table, ["file"], **table_options(args) | {"labels": None})
    order = sorted(study.frame.columns[:-1], key=_place_of)
    rows = study.frame[order].to_dict("records")
    return [
        (as_marked(sound), {name: _in_full(value) for name, value in row.items()})
        for sound, row in zip(study.data, rows, strict=True)
    ]


def _place_of(column: str) -> int:
    return DETAILS.index(column) if column in DETAILS else len(DETAILS)


def _in_full(value: Any) -> Any:
    """Write a number of the user's table in full, since measures get rounded."""
    return f"{value:.15g}" if isinstance(value, float) and np.isfinite(value) else value


def _plan(listed: list[_Listed], args: argparse.Namespace) -> dict[str, _Job]:
    """Make a job of each sound, under a name that no other has."""
    jobs: dict[str, _Job] = {}
    paths, rows = zip(*listed, strict=True)
    sounds = map(
        as_marked, with_label_folder(paths, args.marks, args.phases, args.inputs)
    )
    for sound, cells, stem in zip(sounds, rows, output_stems(paths), strict=True):
        name = f"{sound} ({stem.name})" if sound.path in jobs else sound.path
        outputs = {
            kind: getattr(args, option) / f"{stem}{ending}"
            for kind, (option, ending) in _EXTRAS.items()
            if getattr(args, option)
        }
        if args.labels and sound.channel is not None:
            # A channel keeps its own label file, though the rows have been sorted.
            own, new = Path(sound.marks_file), outputs["labels"]
            if own.parent == new.absolute().parent and own.name.endswith(".labels.txt"):
                outputs["labels"] = new.with_name(own.name)
        jobs[name] = _Job(replace(sound, name=name), cells, str(stem), outputs)
    return jobs


def _counter(args: argparse.Namespace) -> Pipeline:
    counter = make_counter(args.method, artefacts=not args.keep_artefacts)
    if args.sensitivity is not None:
        if args.method != "adaptive":
            raise ValueError("--sensitivity can only be used with --method adaptive.")
        counter[-1].set_params(sensitivity=args.sensitivity)._check_parameters()
    return counter


@dataclass(frozen=True)
class _Work:
    """The work on one recording, which may be done in another process."""

    counter: Pipeline
    jobs: dict[str, _Job]
    review: Review | None
    lists_crackles: bool

    def __call__(self, recording: Recording) -> _Result:
        job = self.jobs[str(recording.name)]
        analysis = analyse(self.counter, recording)
        found, outputs, entry = analysis.found, job.outputs, None
        is_kept = "labels" in outputs and not write_track(
            outputs["labels"], analysis, job.sound.channel
        )
        if "plot" in outputs:
            write_plot(outputs["plot"], analysis)
        if "crackles" in outputs:
            write_parts(outputs["crackles"], outputs["breath"], recording)
        if self.review:
            row = job.cells | analysis.row
            entry = self.review.add(
                job.key, analysis.cleaned, found.crackles, found.clear_breaths, row
            )
        crackles = crackle_rows(found, analysis.heard) if self.lists_crackles else {}
        return _Result(analysis.row, crackles, entry, is_kept)


def _tell_of_kept(jobs: list[_Job]) -> None:
    """Name the label files that were not replaced, and say whether they counted."""
    used: list[Path] = []
    unused: list[Path] = []
    for job in jobs:
        path = job.outputs["labels"]
        is_input = any(map(path.samefile, label_files_of([job.sound])))
        (used if is_input else unused).append(path)
    if used:
        say(
            f"Kept {counted(len(used), 'label file')} unchanged, because this run read "
            f"each as an input: {some_of(used)}."
        )
    if unused:
        say(
            f"Kept {counted(len(unused), 'label file')} that may hold your edits: "
            f"{some_of(unused)}. This run did not use those edits. To use them, give "
            "their folder with --marks. To get a new label file, delete the old one."
        )
