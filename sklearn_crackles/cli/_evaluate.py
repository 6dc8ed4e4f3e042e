"""Test how well the sound tells a study's groups apart; write a report and a model."""

import argparse
import pickle

from ..detection._measures import ANY_MEASURE
from ..io._output import atomic_file
from ..pipelines import FEATURES
from ._common import add_method_option, add_run_options, add_study_arguments, say
from ._reporting import add_names_option, add_report_options, make_report, save_report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    add_study_arguments(parser)
    add_report_options(parser, "there are two labels and one resembles 'control'")
    add_method_option(parser)
    parser.add_argument(
        "--features",
        choices=FEATURES,
        help="what to measure: 'rate' (recommended) is the crackles in a second of "
        "inspiration, 'count' is the crackles per breath, and 'profile' is 20 measures "
        "of their number, timing and shape (default: count, or rate with --method hee)",
    )
    parser.add_argument(
        "--measure",
        choices=ANY_MEASURE,
        metavar="NAME",
        help="use this measure in place of the count; it is one of "
        f"{', '.join(ANY_MEASURE)}",
    )
    parser.add_argument(
        "--adapt",
        action="store_true",
        help="let the adaptive detector learn from these patients' labels; "
        "cross-validation chooses how strongly",
    )
    add_names_option(
        parser, "--sites", "use only the recordings of these chest sites (default: all)"
    )
    for flag, default, meaning in [
        ("--folds", 5, "how many groups the patients are split into for testing"),
        ("--repeats", 10, "how often to repeat the test, each time with new groups"),
        ("--seed", 0, "the seed for splitting the patients at random"),
    ]:
        parser.add_argument(
            flag,
            type=int,
            default=default,
            metavar="N",
            help=f"{meaning} (default: {default})",
        )
    add_run_options(parser)


def run(args: argparse.Namespace) -> int:
    """Run the nested search. Unusable recordings are left out, and listed."""
    from ..report import StudyReport

    model_file = args.output / "model.pkl"
    report = make_report(
        StudyReport.from_study,
        args,
        outputs=[model_file],
        method=args.method,
        features=args.features,
        measure=args.measure,
        artefacts=not args.keep_artefacts,
        adapt=args.adapt,
        sites=args.sites or None,
        cv=args.folds,
        n_repeats=args.repeats,
        random_state=args.seed,
    )
    with atomic_file(model_file) as file:
        pickle.dump(report.model, file, protocol=5)
    save_report(report, args.output)
    if args.features is None and args.measure is None and args.method != "hee":
        say(
            "This run counted crackles per breath. We recommend --features rate, which "
            "does not grow when a patient breathes slowly."
        )
    return 0
