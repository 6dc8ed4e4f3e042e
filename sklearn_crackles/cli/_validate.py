"""Test a model that evaluate wrote on the labelled patients of another study."""

import argparse
from functools import partial

from ._common import (
    add_model_argument,
    add_run_options,
    add_study_arguments,
    read_model,
)
from ._reporting import add_report_options, make_report, save_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_model_argument(parser)
    add_study_arguments(parser)
    add_report_options(parser, "the table uses the same label as the model")
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Apply the model unchanged. Unusable recordings are left out, and listed."""
    from ..report import StudyReport

    model = read_model(args.model)
    earlier = args.output / "predictions.csv"
    if earlier.is_file() and earlier.read_bytes().startswith(b"patient,label,fold,"):
        raise ValueError(
            f"{args.output} holds the results of evaluate, which are not "
            "overwritten. Choose another folder."
        )
    report = make_report(
        partial(StudyReport.from_estimator, model), args, inputs=[args.model]
    )
    save_report(report, args.output)
    return 0
