"""What ``evaluate`` and ``validate`` share: the options and files of a report."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._common import check_outputs, files_of_study, read_study

if TYPE_CHECKING:
    from ..report import StudyReport


def add_report_options(parser: argparse.ArgumentParser, when_optional: str) -> None:
    """Add the output folder, and what to report on.

    ``when_optional`` tells the user when ``--positive`` can be left out.
    """
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        required=True,
        metavar="DIR",
        help="Write report.html and the other results to this folder.",
    )
    parser.add_argument(
        "--positive",
        metavar="LABEL",
        help="Name the label of the disease. Patients with any other label are "
        f"controls. You can leave this out if {when_optional}.",
    )
    add_names_option(
        parser,
        "--covariates",
        "Also test how well these columns of the table, such as age, tell the "
        "groups apart.",
    )
    parser.add_argument(
        "--prevalence",
        type=float,
        default=0.1,
        metavar="SHARE",
        help="Give the predictive values for a population in which this share has the "
        "disease. The default is 0.1.",
    )
    parser.add_argument(
        "--exclude-flagged",
        action="store_true",
        help="Leave out recordings that fail a quality check, such as clipped ones.",
    )


def add_names_option(parser: argparse.ArgumentParser, flag: str, meaning: str) -> None:
    """Add an option that takes names, separated by spaces or commas."""
    parser.add_argument(
        flag, nargs="+", action=_AddNames, default=[], metavar="NAME", help=meaning
    )


def make_report(
    make: Callable[..., "StudyReport"],
    args: argparse.Namespace,
    *,
    inputs: Sequence[Path] = (),
    outputs: Sequence[Path] = (),
    **options: Any,
) -> "StudyReport":
    """Read the study, check that the outputs can be written, and do the work."""
    from ..report._design import noting_warnings
    from ..report._report import FILES

    with noting_warnings() as notes:
        study = read_study(args, require_label=True)
    check_outputs(
        [*outputs, *(args.output / name for name in FILES)],
        [*inputs, *files_of_study(args, study)],
    )
    report = make(
        study,
        covariates=args.covariates,
        pos_label=args.positive,
        prevalence=args.prevalence,
        exclude_flagged=args.exclude_flagged,
        n_jobs=args.jobs,
        verbose=not args.quiet,
        **options,
    )
    report.notes[:0] = notes
    return report


def save_report(report: "StudyReport", folder: Path) -> None:
    """Write the report's files, and print its summary."""
    page = report.save(folder)
    print(f"{report}\nReport: {page}".encode(errors="backslashreplace").decode())


class _AddNames(argparse.Action):
    def __call__(self, parser: Any, args: Any, values: Any, flag: Any = None) -> None:
        names = [name for value in values for name in value.split(",") if name.strip()]
        setattr(args, self.dest, [*getattr(args, self.dest), *names])
