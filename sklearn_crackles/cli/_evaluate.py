"""Test how well the sound tells a study's groups apart, and save a report and model."""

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
        help="Choose what to measure. We recommend 'rate', the number of crackles in a "
        "second of inspiration. 'count' is the expected number in a breath. "
        "'profile' combines 20 measures of the crackles' number, timing and shape. "
        "The default is 'count', or 'rate' with --method hee.",
    )
    parser.add_argument(
        "--measure",
        choices=ANY_MEASURE,
        metavar="NAME",
        help="Use this single measure, in place of --features. The choices are "
        f"{', '.join(ANY_MEASURE)}.",
    )
    parser.add_argument(
        "--adapt",
        action="store_true",
        help="Let the adaptive method learn from these patients' labels. "
        "Cross-validation chooses how strongly.",
    )
    add_names_option(
        parser,
        "--sites",
        "Use only the recordings of these chest sites, as the "
        "table's column site names them.",
    )
    for flag, default, meaning in [
        (
            "--folds",
            5,
            "Split the patients into this many parts, and test on each in turn.",
        ),
        (
            "--repeats",
            10,
            "Repeat the test this many times, each time with a new split.",
        ),
        ("--seed", 0, "Use this seed to split the patients at random."),
    ]:
        parser.add_argument(
            flag,
            type=int,
            default=default,
            metavar="N",
            help=f"{meaning} The default is {default}.",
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
