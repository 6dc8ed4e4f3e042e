"""Apply a model from evaluate to the patients of a table, or the files of a folder."""

import argparse
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING

from .._notices import warn
from .._typing import PathLike
from ..evaluation._provenance import doubts_about_rates
from ..io._audio import MarkedPath
from ..io._study import with_label_folder
from ._common import (
    add_model_argument,
    add_run_options,
    add_study_arguments,
    check_outputs,
    check_table_output,
    files_of_study,
    label_files_of,
    read_model,
    read_study,
    say,
    sound_files,
    write_table,
)

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_model_argument(parser)
    add_study_arguments(parser)
    parser.epilog = "In place of the table, a folder gives a row for each sound file."
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="CSV",
        help="the table (default: standard output)",
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Write a row for each patient; return 1 if any recording could not be used."""
    from ..report._model import PatientModel, by_recording

    model = PatientModel(read_model(args.model), args.jobs)
    frame, inputs = _read_folder(args) if args.table.is_dir() else _read_table(args)
    check_outputs([args.output], [args.model, *inputs])
    check_table_output(args.output)
    findings = model.screen(frame, verbose=not args.quiet)
    for failure in (failed := by_recording(frame, findings["excluded"])):
        say(f"error: {failure}")
    for flags in by_recording(frame, findings["flags"]):
        warn(f"{flags}; listen before you trust its prediction.")
    for message in doubts_about_rates(model.pipeline, findings["sample_rate"].dropna()):
        warn(message)
    used = frame[findings["excluded"] == ""]
    if model.is_adapted and (n_known := model.count_known(used)):
        warn(
            f"The detector was adapted on {n_known} of these recordings, so it "
            "flatters their measures."
        )
    write_table(args.output, model.predict(used, frame["patient"].unique()))
    probability = model.probability_at_threshold
    if not (args.quiet or model.threshold is None or isnan(probability)):
        say(
            f"The cut-off, {model.threshold:.4g} in {model.measure}, stands for a "
            f"probability of {probability:.2f}."
        )
    return int(bool(failed))


def _read_table(args: argparse.Namespace) -> tuple["pd.DataFrame", list[PathLike]]:
    study = read_study(args, require_label=False)
    return study.frame, files_of_study(args, study)


def _read_folder(args: argparse.Namespace) -> tuple["pd.DataFrame", list[PathLike]]:
    """Take each file for a patient: a subfolder may be one, but may be a ward."""
    import pandas as pd

    if not (paths := sound_files(args.table)):
        raise ValueError(f"{args.table} holds no sound file.")
    sounds = [MarkedPath(str(path), args.channel) for path in paths]
    marked = with_label_folder(sounds, args.marks, args.phases)
    names = [path.relative_to(args.table).as_posix() for path in paths]
    rows = zip(names, marked, strict=True)
    return pd.DataFrame(rows, columns=["patient", "data"]), [
        *paths,
        *label_files_of(marked),
    ]
