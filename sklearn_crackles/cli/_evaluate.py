"""Cross-validate a study by patient, and write a report, predictions and a model."""

import argparse
import pickle
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._base._stateless import recording_steps
from .._labels import disease_label
from .._notices import warn
from ..evaluation import nested_cross_validate
from ..io._output import atomic_file, write_text
from ..patients import group_by_patient
from ..pipelines import make_counter, make_ipf_pipeline
from ..quality import FLAGS, assess
from ..recording import Recording
from ._common import (
    Failure,
    add_method_option,
    add_run_options,
    add_study_arguments,
    check_outputs,
    crackles_per_breath,
    files_of_study,
    process_files,
    read_study,
    write_table,
)
from ._report import Evaluation, render_report

# The defaults come first, so that they win a tie.
GRIDS = {
    "adaptive": {
        "average__transformer__detect__sensitivity": [0.5, 0.3, 0.7, 0.1, 0.9]
    },
    "published": {
        "average__transformer__separate__beta1": [1e-2, 1e-4],
        "average__transformer__separate__window_length": [0.006, 0.004],
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_study_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="where report.html, predictions.csv and model.pkl go",
    )
    add_method_option(parser)
    parser.add_argument(
        "--positive",
        metavar="LABEL",
        help="the disease, to be told from all other labels (default: the one of "
        "two that does not read like 'control')",
    )
    parser.add_argument(
        "--folds", type=int, default=5, metavar="N", help="outer folds (default: 5)"
    )
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="seed of the folds (default: 0)",
    )
    parser.add_argument(
        "--exclude-flagged",
        action="store_true",
        help="leave out recordings with a quality flag",
    )
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Run the nested search. Unusable recordings are left out, and listed."""
    outputs = [
        args.output / name for name in ("report.html", "predictions.csv", "model.pkl")
    ]
    notes: list[str] = []
    with _noting_warnings(notes):
        study = read_study(args, require_label=True)
        check_outputs(outputs, files_of_study(args, study))
        evaluation = _evaluate(args, study, notes)
    report, result = render_report(evaluation), evaluation.result
    write_text(outputs[0], report)
    write_table(
        outputs[1], result.predictions.assign(crackles_per_breath=evaluation.values)
    )
    with atomic_file(outputs[2]) as file:
        pickle.dump(result.best_estimator, file, protocol=5)
    print(f"{result.pos_label} against the rest, {len(result.predictions)} patients")
    print(f"{result}\nReport: {outputs[0]}")
    return 0


def _evaluate(args: argparse.Namespace, study: Bunch, notes: list[str]) -> Evaluation:
    labels, disease = _two_classes(study.target, args.positive)
    with tempfile.TemporaryDirectory(prefix="sklearn_crackles-") as folder:
        # One entry serves every sensitivity; separated sound would only fill the disk.
        memory = folder if args.method == "adaptive" else None
        counter = make_counter(args.method, memory=memory)
        findings = process_files(
            partial(_screen, counter, args.exclude_flagged),
            study.data,
            args,
            "excluded",
        )
        rows = list(zip(study.frame["file"], study.patient, findings, strict=True))
        used = np.array([isinstance(finding, list) for finding in findings])
        if np.unique(labels[used]).size < 2:
            raise ValueError("Too few patients: a class has no usable recording.")
        paths = [
            path for path, is_used in zip(study.data, used, strict=True) if is_used
        ]
        patients, y = group_by_patient(paths, labels[used], study.patient[used])
        result = nested_cross_validate(
            make_ipf_pipeline(args.method, memory=memory),
            patients,
            y,
            param_grid=GRIDS[args.method],
            pos_label=disease,
            cv=args.folds,
            n_jobs=args.jobs,
            random_state=args.seed,
        )
        values = result.best_estimator[:-1].transform(patients)[:, 0]
    for step in recording_steps(result.best_estimator) + recording_steps(
        result.best_estimator[0].transformer_
    ):
        step.memory = None
    if lost := sorted(set(study.patient) - set(study.patient[used])):
        warn(f"No usable recording, so left out: patient {', '.join(lost)}.")
    return Evaluation(
        result=result,
        values=values,
        table=args.table.name,
        method=args.method,
        seed=args.seed,
        n_recordings=int(used.sum()),
        excluded=[
            (file, who, why.cause)
            for file, who, why in rows
            if isinstance(why, Failure)
        ],
        flagged=[
            (file, who, ", ".join(why))
            for file, who, why in rows
            if isinstance(why, list) and why
        ],
        notes=notes,
    )


def _two_classes(labels: np.ndarray, positive: str | None) -> tuple[np.ndarray, str]:
    """Return the labels, with all but the disease merged if there are several."""
    classes = np.unique(labels)
    if classes.size == 1:
        raise ValueError(
            f"Every patient is {classes.item()!r}; two classes are needed."
        )
    if positive is not None:
        matches = [
            c for c in classes.tolist() if c.casefold() == positive.strip().casefold()
        ]
    else:
        matches = [disease_label(classes, None) if classes.size == 2 else None]
    if not any(matches):
        raise ValueError(
            f"Say with --positive which of {classes.tolist()} is the disease."
        )
    if classes.size > 2:
        labels = np.where(labels == matches[0], matches[0], f"not {matches[0]}")
    return labels, matches[0]


def _screen(counter: Any, exclude_flagged: bool, recording: Recording) -> list[str]:
    """Return a recording's quality flags, or raise if it cannot be used."""
    crackles_per_breath(counter, recording)
    quality = assess(recording)
    flags = [flag.replace("_", " ") for flag in FLAGS if quality[flag]]
    if flags and exclude_flagged:
        raise ValueError(f"flagged: {', '.join(flags)}.")
    return flags


@contextmanager
def _noting_warnings(notes: list[str]) -> Iterator[None]:
    """Show warnings as usual, and keep their text for the report."""
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **more: Any) -> None:
        notes.append(str(message))
        show(message, *details, **more)

    with warnings.catch_warnings():
        warnings.showwarning = note
        yield
