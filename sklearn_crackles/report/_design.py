"""The work behind ``evaluate`` and ``validate``: from a study's options to a result."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .._labels import disease_label
from .._logistic import DiseaseRegression
from .._notices import warn
from .._validation import check_flag, check_option
from ..detection._measures import ANY_MEASURE, sums_scores
from ..patients import group_by_patient
from ..patients._rows import site_key
from ..pipelines import make_ipf_pipeline, search_grid
from ._model import by_recording, disease_of

# What to search for a plain count. The defaults come first, so that they win a tie.
_GRIDS: dict[str, dict[str, list[float]]] = {
    "adaptive": {
        "average__transformer__detect__sensitivity": [0.5, 0.3, 0.7, 0.1, 0.9]
    },
    "published": {
        "average__transformer__separate__beta1": [1e-2, 1e-4],
        "average__transformer__separate__window_length": [0.006, 0.004],
    },
}
#: The measures that need no crackles.
OF_BREATHS = ("n_breaths", "breathing_rate")
# A cut-off takes high values for disease, which need not hold for these.
_EITHER_WAY = (*OF_BREATHS, "fine_share", "median_idw", "median_2cd")

_EXCLUDED = "excluded: "


def make_model(
    method: str,
    features: str | None,
    measure: str | None,
    disease: Any,
    *,
    artefacts: bool,
    adapt: bool = False,
) -> tuple[Pipeline, dict[str, list[float]]]:
    """Return the pipeline, and a grid of only those parameters that act on it."""
    check_flag("adapt", adapt)
    model = make_ipf_pipeline(
        method, features=features, artefacts=artefacts, pos_label=disease
    )
    if measure is not None and features in ("profile", "rate"):
        raise ValueError(
            f"A measure cannot be combined with the {features}, which already says "
            "what to measure. Leave out one of the two options."
        )
    if adapt and (features == "profile" or measure in _EITHER_WAY):
        raise ValueError(
            "The detector can be adapted for a count or a rate of crackles, but not "
            f"for {measure or 'the profile'}."
        )
    if features == "profile":
        return model, {}
    if measure is not None:
        check_option("measure", measure, list(ANY_MEASURE))
        model.set_params(average__transformer__detect__measures=(measure,))
    (measure,) = model[0].get_feature_names_out()
    if measure in _EITHER_WAY:
        classifier = DiseaseRegression(pos_label=disease)
        model.steps[1:] = [("scale", StandardScaler()), ("classify", classifier)]
    if measure in OF_BREATHS:
        return model, {}
    if (grid := search_grid(method, adapt)) or (
        method == "adaptive" and sums_scores(measure)
    ):
        return model, grid
    return model, _GRIDS[method]


def find_sites(frame: pd.DataFrame, sites: str | Sequence[str]) -> list[str]:
    """Return the table's spelling of each site that the user names."""
    if "site" not in frame:
        raise ValueError("Sites cannot be chosen, as the table has no column 'site'.")
    spelling = {site_key(site): site for site in frame["site"].dropna() if site != ""}
    wanted = [sites] if isinstance(sites, str) else list(sites)
    for site in wanted or [""]:
        if site_key(site) not in spelling:
            raise ValueError(
                f"The table has no site {site!r}; its sites are "
                f"{list(spelling.values())}."
            )
    return [spelling[key] for key in dict.fromkeys(map(site_key, wanted))]


def two_classes(labels: pd.Series, positive: Any) -> tuple[pd.Series, Any]:
    """Return the labels, with all but the disease merged if there are several."""
    classes = np.unique(labels.tolist())
    if classes.size == 1:
        raise ValueError(
            f"Every patient has the label {classes.item()!r}, but two classes are "
            "needed."
        )
    if positive is not None:
        wanted = str(positive).strip().casefold()
        disease = next(
            (c for c in classes.tolist() if str(c).casefold() == wanted), None
        )
    else:
        disease = disease_label(classes, None) if classes.size == 2 else None
    if disease is None:
        absent = "" if positive is None else f"No patient is labelled {positive!r}. "
        raise ValueError(
            f"{absent}Say with --positive (in Python, pos_label) which of "
            f"{classes.tolist()} is the disease."
        )
    if classes.size > 2:
        name = str(disease)
        return labels.astype(str).where(labels == disease, f"not {name}"), name
    return labels, disease


def usable_patients(
    frame: pd.DataFrame, labels: pd.Series, findings: pd.DataFrame
) -> tuple[list[list[Any]], Any]:
    """Group the recordings that were not excluded, and warn of who has none."""
    for failure in by_recording(frame, findings["excluded"]):
        warn(f"{_EXCLUDED}{failure}")
    is_used = findings["excluded"] == ""
    if labels[is_used].nunique() < 2:
        raise ValueError("Too few patients: one of the groups has no usable recording.")
    used = frame[is_used]
    if lost := sorted(map(str, set(frame["patient"]) - set(used["patient"]))):
        warn(f"Patients without a usable recording were left out: {', '.join(lost)}.")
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
