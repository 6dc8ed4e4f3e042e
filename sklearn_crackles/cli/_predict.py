"""Apply a model from evaluate to the patients of a table."""

import argparse
from functools import partial
from pathlib import Path

import joblib
import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ..classification import NOCBCThresholdClassifier
from ..patients import PatientAverage
from ._common import (
    Failure,
    add_run_options,
    add_study_arguments,
    check_outputs,
    check_table_output,
    crackles_per_breath,
    files_of_study,
    process_files,
    read_study,
    write_table,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument(
        "model",
        type=Path,
        help="model.pkl; a pickle can run code, so use only one that you trust",
    )
    add_study_arguments(parser)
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
    import pandas as pd

    average, classifier = _read_model(args.model)
    study = read_study(args, require_label=False)
    check_outputs([args.output], [args.model, *files_of_study(args, study)])
    check_table_output(args.output)
    counts = process_files(
        partial(crackles_per_breath, average.transformer_), study.data, args
    )
    values = pd.Series([np.nan if isinstance(n, Failure) else n for n in counts])
    table = (
        values.groupby(pd.Series(study.patient, name="patient"), sort=False)
        .agg(n_recordings="count", crackles_per_breath="mean")
        .assign(threshold=classifier.threshold_)
    )
    # A patient with no usable recording gets no label, not the commoner one.
    known = table.dropna()[["crackles_per_breath"]]
    means = known if hasattr(classifier, "feature_names_in_") else known.to_numpy()
    table["predicted"] = pd.Series(
        classifier.predict(means) if len(known) else None, known.index, dtype=object
    )
    write_table(args.output, table.reset_index())
    return int(values.isna().any())


def _read_model(path: Path) -> tuple[PatientAverage, NOCBCThresholdClassifier]:
    try:
        model = joblib.load(path)
    except OSError:
        raise
    except Exception as error:  # Unpickling another kind of file can raise anything.
        raise ValueError(f"{path}: not a model file ({error!r}).") from error
    steps = [step for _, step in model.steps] if isinstance(model, Pipeline) else []
    if [type(step) for step in steps] == [PatientAverage, NOCBCThresholdClassifier]:
        check_is_fitted(steps[1])
        if list(steps[0].get_feature_names_out()) == ["crackles_per_breath"]:
            return steps[0], steps[1]
    raise ValueError(f"{path}: not a model from evaluate or make_ipf_pipeline.")
