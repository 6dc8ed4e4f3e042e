"""The work behind ``evaluate`` and ``validate``: from a study's table to a result."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from sklearn.pipeline import Pipeline

from .._notices import warn
from ..patients import group_by_patient
from ._design import two_classes
from ._model import by_recording, disease_of

_EXCLUDED = "excluded: "


def usable_patients(
    frame: pd.DataFrame, labels: pd.Series, findings: pd.DataFrame
) -> tuple[list[list[Any]], Any]:
    """Group the recordings that were not excluded, and warn of who has none."""
    for failure in by_recording(frame, findings["excluded"]):
        warn(f"{_EXCLUDED}{failure}")
    is_used = findings["excluded"] == ""
    if labels[is_used].nunique() < 2:
        raise ValueError("Too few patients: a class has no usable recording.")
    used = frame[is_used]
    if lost := sorted(map(str, set(frame["patient"]) - set(used["patient"]))):
        warn(f"No usable recording, so left out: patient {', '.join(lost)}.")
    return group_by_patient(
        used["data"].tolist(), labels[is_used].tolist(), used["patient"].tolist()
    )


def in_classes_of(
    model: Pipeline, labels: pd.Series, positive: Any
) -> tuple[pd.Series, Any]:
    """Translate a study's labels into a fitted model's; also give its disease."""
    classes = model.classes_.tolist()
    if len(classes) != 2:
        raise ValueError(f"The model must have two classes; it has {classes}.")
    disease = positive if disease_of(model) is None else disease_of(model)
    if disease not in classes:
        raise ValueError(
            f"Say with --positive (in Python, pos_label) which of the model's "
            f"{classes} is the disease."
        )
    other = classes[1 - classes.index(disease)]
    if str(positive).strip().casefold() == str(other).casefold():
        raise ValueError(f"The model's disease is {disease!r}, not {other!r}.")
    if positive is None and isinstance(disease, str):
        positive = disease  # Another name may be another disease, so it is not guessed.
    merged, positive = two_classes(labels, positive)
    return (merged == positive).map({True: disease, False: other}), disease


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Hold warnings back; at the end, raise each once and keep its text."""
    notes: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield notes
    finally:
        seen: set[str] = set()
        for warning in caught:
            text = str(warning.message)
            # A later pass over the same recording names its patient as well.
            if seen.isdisjoint([text, text.partition(", ")[2]]):
                seen.add(text)
                notes += [] if text.startswith(_EXCLUDED) else [text]
                warnings.warn(text, warning.category, stacklevel=4)
