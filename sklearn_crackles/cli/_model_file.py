"""The stored model that ``predict`` and ``validate`` take."""

import argparse
from pathlib import Path

import joblib
from sklearn.pipeline import Pipeline


def add_model_argument(parser: argparse.ArgumentParser) -> None:
    """Add the model file."""
    parser.add_argument(
        "model",
        type=Path,
        help="model.pkl; a pickle can run code, so use only one that you trust",
    )


def read_model(path: Path) -> Pipeline:
    """Load a fitted classifier of patients."""
    from ..report._model import patient_pipeline

    try:
        stored = joblib.load(path)
    except OSError:
        raise
    except Exception as error:  # Unpickling another kind of file can raise anything.
        raise ValueError(f"{path}: not a model file ({error!r}).") from error
    if (model := patient_pipeline(stored)) is None:
        raise ValueError(
            f"{path}: not a model from evaluate, nor a Pipeline that starts with "
            "PatientAverage."
        )
    if not hasattr(model, "classes_"):
        raise ValueError(f"{path}: the model is not fitted, or is no classifier.")
    return model
