"""Running a pipeline of patients on the rows of a study's table."""

import warnings
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline

from .._core import Batch, name_of
from .._core._chains import batch_for, learns_nothing, recording_steps
from .._core._fingerprint import are_known, remember
from .._labels import disease_label
from .._notices import collect, warn
from .._typing import BoolArray
from ..artefacts import ArtefactDetector
from ..classification import NOCBCThresholdClassifier
from ..detection._base import BaseDetector
from ..evaluation._exclusion import lacks_measure
from ..evaluation._scoring import PatientScorer
from ..features._crackles import PROFILE_NAMES
from ..patients import PatientAverage, group_by_patient
from ..patients._cross_fit import adapts
from ..patients._rows import site_key
from ..plotting._common import words_of
from ..quality import FLAGS, assess
from ..recording import Recording
from ._marks import survey

_COUNT, _EXPECTED_COUNT = "crackles_per_breath", "expected_crackles_per_breath"
_OTHER_SITE = "its site was not chosen."


def patient_pipeline(model: Any) -> Pipeline | None:
    """Return a model, or a search's best, if it starts with ``PatientAverage``."""
    model = getattr(model, "best_estimator_", model)
    is_chain = isinstance(model, Pipeline) and len(model) > 1
    return model if is_chain and isinstance(model[0], PatientAverage) else None


def disease_of(pipeline: Pipeline) -> Any:
    """Return which class of a fitted model is the disease; None if nothing tells."""
    if len(pipeline.classes_) != 2:
        return None
    return getattr(pipeline[-1], "pos_label_", disease_label(pipeline.classes_, None))


def side_by_side(parts: list[Any]) -> pd.DataFrame:
    """Join columns that are indexed by patient, keeping the first of each name."""
    table = pd.concat(parts, axis=1, sort=False).rename_axis("patient")
    return table.loc[:, ~table.columns.duplicated()].reset_index()


class PatientModel:
    """A copy of such a pipeline, which takes rows with ``patient`` and ``data``.

    It does the choosing of sites itself, so that a report can account for every row.
    """

    def __init__(self, pipeline: Pipeline, n_jobs: int | None = None) -> None:
        self.pipeline = deepcopy(pipeline)
        self.average = self.pipeline[0]
        self.sites, self.average.sites = self.average.sites, None
        if n_jobs is not None:
            self.average.n_jobs = n_jobs
        self.transformer = self.average._fitted_transformer()
        names = self.average._names_if_any()
        if names is None:
            names = [f"x{k}" for k in range(self.pipeline[1].n_features_in_)]
        self.columns = list(names)

    @property
    def threshold(self) -> float | None:
        """The cut-off on ``measure``, if that is how the model decides."""
        is_direct = isinstance(self.pipeline[1], NOCBCThresholdClassifier)
        return getattr(self.pipeline[1], "threshold_", None) if is_direct else None

    @property
    def threshold_with_unit(self) -> str:
        """The cut-off as text, such as "2.94 crackles/s"."""
        return f"{self.threshold:.4g} {words_of(self.measure)[1]}".strip()

    @property
    def measure(self) -> str:
        """The column that the cut-off applies to, or else the first."""
        has_cut_off = self.threshold is not None
        return self.columns[self.pipeline[-1]._column_index if has_cut_off else 0]

    @property
    def has_one_measure(self) -> bool:
        """Whether the model rests on ``measure`` alone."""
        return len(self.columns) == 1 or self.threshold is not None

    @property
    def is_adapted(self) -> bool:
        """Whether the detector has learned from the training patients."""
        return any(map(adapts, recording_steps(self.average)))

    @property
    def is_profile(self) -> bool:
        """Whether the model weighs the crackle profile."""
        return self.columns == PROFILE_NAMES and not self.has_one_measure

    @property
    def probability_at_threshold(self) -> float:
        """The probability of the disease at which the label changes; NaN if unknown."""
        last = self.pipeline[-1]
        if isinstance(last, NOCBCThresholdClassifier):
            sign = 1 if last.pos_label_ == last.classes_[1] else -1
            return float(expit(sign * last._sigmoid[1]))
        return 0.5 if isinstance(last, LogisticRegression) else np.nan

    def screen(
        self, frame: pd.DataFrame, *, exclude_flagged: bool = False, verbose: int = 0
    ) -> pd.DataFrame:
        """Give each row its rate, flags and marks, and why it is ``excluded``."""
        items = frame["data"][self._at_sites(frame)]
        batch = replace(
            batch_for(self.transformer, items.tolist(), owner=self.average),
            prefer="threads",
            progress="measuring" if verbose else None,
        )
        # One reading of each file also gives what later fits and tables will need.
        outcomes = batch.map(
            self._inspect,
            also=self.average._tasks(),
            on_error=lambda cause: {"excluded": cause},
        )
        rows = [_findings(outcome, exclude_flagged) for outcome in outcomes]
        findings = pd.DataFrame(rows, items.index).reindex(frame.index)
        return findings.fillna({"flags": "", "excluded": _OTHER_SITE})

    def values(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Give the model's columns for each patient of rows that were checked."""
        return _by_patient(self.average.transform, frame, self.columns)

    def training_values(self, frame: pd.DataFrame, labels: pd.Series) -> pd.DataFrame:
        """Give the training patients' columns, cross-fitted if the detector adapts."""
        if not self.is_adapted:
            return self.values(frame)
        y = labels[frame["patient"].unique()].tolist()
        cross_fit = clone(self.average).fit_transform
        return _by_patient(lambda patients: cross_fit(patients, y), frame, self.columns)

    def predict(self, frame: pd.DataFrame, patients: ArrayLike) -> pd.DataFrame:
        """Give a row for each patient. One with no row in ``frame`` gets no label."""
        values = self.values(frame)
        verdicts = pd.DataFrame(columns=["predicted", "probability"])
        if len(frame):
            verdicts = self._verdicts(values)
        counts = frame["patient"].value_counts().rename("n_recordings")
        threshold = self.threshold_columns(patients)["threshold"]
        applies_to = self.threshold_columns(values.index)["threshold_applies_to"]
        at_threshold = pd.Series(
            self.probability_at_threshold, values.index, name="probability_at_threshold"
        )
        leading = self.leading_column(frame, values)
        parts = [counts.reindex(patients, fill_value=0), leading, threshold, verdicts]
        return side_by_side([*parts, values, at_threshold, applies_to])

    def threshold_columns(self, patients: ArrayLike) -> pd.DataFrame:
        """Give the cut-off and the name of its column; both are empty without one."""
        column = None if self.threshold is None else self.measure
        cells = {"threshold": self.threshold, "threshold_applies_to": column}
        return pd.DataFrame(cells, patients).astype({"threshold": float})

    def count_known(self, frame: pd.DataFrame) -> int:
        """Count the recordings whose audio the model was fitted on."""
        known = self.average.training_audio_
        return sum(are_known(remember(Batch(frame["data"].tolist())), known))

    def as_input(self, values: pd.DataFrame) -> Any:
        """Give values the form in which the steps after the average were fitted."""
        has_names = hasattr(self.pipeline[1], "feature_names_in_")
        return values if has_names else values.to_numpy()

    def leading_column(self, frame: pd.DataFrame, values: pd.DataFrame) -> pd.Series:
        """Return the measure, but the plain count in place of the expected one.

        Tables have always had ``crackles_per_breath`` there, as ``analyze`` gives it.
        """
        counter = deepcopy(self.average)  # A clone would share any frozen detector.
        detectors = [s for s in recording_steps(counter) if isinstance(s, BaseDetector)]
        if self.measure != _EXPECTED_COUNT or len(detectors) != 1:
            return values[self.measure]
        (detector,) = detectors
        if adapts(detector):
            detector.set_params(adaptation=0)
        if not (learns_nothing(counter) and detector._column_names() == self.columns):
            return values[self.measure]  # Other steps work on the detector's table.
        detector.set_params(measures=(_COUNT,))
        return _by_patient(counter.transform, frame, [_COUNT])[_COUNT]

    def _at_sites(self, frame: pd.DataFrame) -> BoolArray:
        if self.sites is not None and "site" not in frame:
            warn(
                f"The model is for the sites {list(self.sites)}, but no sites are "
                "given, so every recording is used."
            )
        if self.sites is None or "site" not in frame:
            return np.ones(len(frame), dtype=bool)
        chosen = frame["site"].map(site_key).isin(list(map(site_key, self.sites)))
        if not chosen.any():
            raise ValueError(
                f"The model is for the sites {list(self.sites)}, but the table's are "
                f"{frame['site'].unique().tolist()}."
            )
        return chosen.to_numpy()

    def _inspect(self, recording: Recording) -> dict[str, Any]:
        """Return a recording's quality, or raise ValueError if it has no measure."""
        with collect() as notices:
            row = self.transformer.transform([recording])
        if lacks_measure(np.asarray(row, float), self.columns, self.pipeline[1])[0]:
            causes = (text for text, _ in notices if " is NaN" in text)
            raise ValueError(next(causes, f"its {self.measure} is undefined."))
        for notice in notices:
            warn(*notice)
        quality, steps = assess(recording), recording_steps(self.transformer)
        repairs = any(isinstance(step, ArtefactDetector) for step in steps)
        if not repairs and (quality["hum_removed"] or quality["dropouts_mended"]):
            warn("it has mains hum or dropouts, which this model does not repair.")
        return {
            "quality": quality,
            "breath_to_noise": quality["breath_to_noise"],
            "sample_rate": recording.sample_rate,
            **survey(recording, steps),
        }

    def _verdicts(self, values: pd.DataFrame) -> pd.DataFrame:
        steps, table = self.pipeline[1:], self.as_input(values)
        verdicts = pd.DataFrame(
            {"predicted": steps.predict(table)}, values.index, dtype=object
        )
        if (disease := disease_of(self.pipeline)) is not None:
            rows = np.arange(len(values))
            scorer = PatientScorer(steps, table, rows, disease, rows < 0)
            verdicts["probability"] = scorer.verdicts().probability
        return verdicts


def by_recording(frame: pd.DataFrame, remarks: pd.Series) -> list[str]:
    """Put its recording's name before each flag or cause of failure."""
    rows = enumerate(zip(frame["data"], remarks, strict=True))
    return [
        f"{name_of(item, position)}: {remark}"
        for position, (item, remark) in rows
        if remark not in ("", _OTHER_SITE)
    ]


def _by_patient(
    transform: Callable[[Any], Any], frame: pd.DataFrame, columns: list[str]
) -> pd.DataFrame:
    if frame.empty:
        return pd.DataFrame(columns=columns, dtype=float)
    patients, _ = group_by_patient(frame["data"].tolist(), None, frame["patient"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The check has warned.
        values = np.asarray(transform(patients))
    return pd.DataFrame(values, frame["patient"].unique(), columns)


def _findings(outcome: dict[str, Any], exclude_flagged: bool) -> dict[str, Any]:
    if "excluded" in outcome:
        return {"sample_rate": np.nan, "flags": ""} | outcome
    quality = outcome["quality"]
    flags = ", ".join(flag.replace("_", " ") for flag in FLAGS if quality[flag])
    excluded = f"flagged: {flags}." if flags and exclude_flagged else ""
    rest = {name: value for name, value in outcome.items() if name != "quality"}
    return rest | {"flags": flags, "excluded": excluded}
