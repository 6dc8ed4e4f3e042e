"""Classify a table's patients, or a folder's files, with a model from evaluate."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from math import isnan
from typing import TYPE_CHECKING

from .._notices import warn
from .._typing import PathLike
from ..evaluation._provenance import doubts_about_rates
from ..io._audio import MarkedPath
from ..io._study import with_label_folder
from ..plotting._common import title_of
from ._common import (
    add_model_argument,
    add_run_options,
    add_study_arguments,
    add_table_output,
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

    from ..report._model import PatientModel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_model_argument(parser)
    add_study_arguments(
        parser,
        "It needs the columns file and patient, but no label. You can give a "
        "folder instead, to classify each sound file in it.",
    )
    add_table_output(parser)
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
        warn(f"{flags}; listen to it before you trust the prediction.")
    for message in doubts_about_rates(model.pipeline, findings["sample_rate"].dropna()):
        warn(message)
    used = frame[findings["excluded"] == ""]
    if model.is_adapted and (n_known := model.count_known(used)):
        warn(
            f"The detector was adapted on {n_known} of these recordings. It may "
            "therefore classify them better than it would classify new ones."
        )
    table = model.predict(used, frame["patient"].unique())
    if not args.quiet:
        say("\n".join(_explain(model, leading=table.columns[2])))
    write_table(args.output, table)
    return int(bool(failed))


def _explain(model: PatientModel, leading: str) -> Iterator[str]:
    """Say what the model decides by. ``leading`` is the column beside the threshold."""
    if not model.has_one_measure:
        yield f"The model weighs {len(model.columns)} measures together."
        return
    yield f"Measure: {title_of(model.measure, capital=False)}."
    if model.threshold is not None:
        cut_off = model.threshold_with_unit
        yield f"The threshold, {cut_off}, applies to the column {model.measure}."
        if not isnan(probability := model.probability_at_threshold):
            yield f"It stands for a probability of {probability:.2f}."
    if leading != model.measure:
        yield f"The column {leading} is the plain count, which the model does not use."


def _read_table(args: argparse.Namespace) -> tuple[pd.DataFrame, list[PathLike]]:
    study = read_study(args, require_label=False)
    return study.frame, files_of_study(args, study)


def _read_folder(args: argparse.Namespace) -> tuple[pd.DataFrame, list[PathLike]]:
    """Treat each file as a patient, since a subfolder may hold several patients."""
    import pandas as pd

    if not (paths := sound_files(args.table)):
        raise ValueError(f"{args.table} holds no sound file.")
    sounds = [MarkedPath(str(path), args.channel) for path in paths]
    marked = with_label_folder(sounds, args.marks, args.phases)
    names = [path.relative_to(args.table).as_posix() for path in paths]
    frame = pd.DataFrame(zip(names, marked, strict=True), columns=["patient", "data"])
    return frame, [*paths, *label_files_of(marked)]
