"""What a report is about: a result, its model, and the study's table."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core import name_of
from .._core._chains import recording_steps
from ..evaluation import NestedResult, compare_results
from ..patients._cross_fit import adapts
from ..plotting._common import title_of
from . import _comparisons, _participants
from ._marks import survey_all
from ._model import PatientModel, patient_pipeline


class EvaluatedStudy:
    """A study with its result and model. ``StudyReport`` describes the parameters."""

    def __init__(
        self,
        result: Any,
        model: Any,
        frame: pd.DataFrame | None,
        findings: pd.DataFrame | None,
        covariates: str | Sequence[str],
        comparisons: Mapping[str, Any] | None,
    ) -> None:
        self.result, self.model = result, model
        self.is_nested = isinstance(result, NestedResult)
        self.labels = _comparisons.labels_of(result)
        self.is_case = self.labels == result.pos_label
        self.frame, self.findings = _align(result, frame, findings)
        self.used = self.frame[self.findings["excluded"] == ""]
        self.has_recordings = "file" in self.frame
        self.diagnosis = _participants.label_of_each(self.frame)[self.labels.index]
        self.disease, self.other = self._class_names()
        self.covariates = _participants.find_covariates(self.frame, covariates)

        pipeline = patient_pipeline(model) if "data" in self.frame else None
        self.runner = None if pipeline is None else PatientModel(pipeline)
        self.values = pd.DataFrame()
        if self.runner and self.is_nested:
            self.values = self.runner.training_values(self.used, self.labels)
        elif self.runner:
            self.values = self.runner.values(self.used)
        self.others = dict(comparisons or {})
        for other in self.others.values():
            compare_results(
                other, result
            )  # This raises an error if they are not paired.
        if self.covariates:
            self.others |= _comparisons.covariate_results(
                result, self.used, self.covariate_table, self.untuned
            )

    @property
    def steps(self) -> list[Any]:
        """The steps that work on sound."""
        model = getattr(self.model, "best_estimator_", self.model)
        pipeline = patient_pipeline(model)
        return recording_steps(pipeline[0]._fitted_transformer() if pipeline else model)

    @property
    def classifier(self) -> Any:
        """The model's last step."""
        model = getattr(self.model, "best_estimator_", self.model)
        return model.steps[-1][1] if hasattr(model, "steps") else model

    @property
    def model_name(self) -> str:
        """What to call the model, if the user does not say."""
        if self.runner and self.runner.has_one_measure:
            return title_of(self.runner.measure)
        if self.runner and self.runner.is_profile:
            return "Crackle profile"
        return "Model" if self.model is None else type(self.classifier).__name__

    @property
    def searched(self) -> list[str]:
        """The parameters of the search, if there was a choice."""
        grid = list(self.result.grid["params"]) if self.is_nested else []
        names = (name for params in grid for name in params)
        return list(dict.fromkeys(names)) if len(grid) > 1 else []

    @property
    def tries_adapting(self) -> bool:
        """Whether the detector learned from the labels, if only in a search."""
        is_searched = any(name.endswith("adaptation") for name in self.searched)
        return is_searched or any(map(adapts, self.steps))

    @property
    def n_adapted_folds(self) -> int:
        """The number of folds whose search did not switch adapting off."""
        return sum(
            all(value for name, value in params.items() if name.endswith("adaptation"))
            for params in self.result.chosen_params
        )

    @property
    def adapted_to(self) -> list[str]:
        """What the fitted detector learned from, such as "labels"."""
        kinds = (k for step in self.steps for k in getattr(step, "learned_from_", ()))
        return list(dict.fromkeys(kinds))

    @property
    def controls(self) -> pd.Series:
        """The diagnosis of each control."""
        return self.diagnosis[~self.is_case]

    @property
    def gain_from_sound(self) -> tuple[float, ...] | None:
        """What the sound adds to the covariates' AUC, with its interval and p."""
        if (both := self.others.get(_comparisons.BOTH)) is None:
            return None
        return _comparisons.difference(both, self.others[_comparisons.COVARIATES])

    @cached_property
    def untuned(self) -> PatientModel | None:
        """The model before its search, for analyses that the search would flatter."""
        if self.runner is None or not self.is_nested:
            return None
        return _comparisons.untuned(self.result, self.runner)

    @cached_property
    def surveyed(self) -> pd.DataFrame | None:
        """The marks of the recordings that were used, if they are at hand."""
        if "marks" in self.findings:
            return self.findings.loc[self.used.index].infer_objects()
        if "data" in self.used and self.steps:
            with suppress(ValueError, OSError):  # The files may have moved since.
                return survey_all(self.used["data"], self.steps)
        return None

    @property
    def covariate_table(self) -> pd.DataFrame:
        """The covariates as numbers, with a row for each patient."""
        columns = (
            _participants.by_patient(self.used, name, self.labels.index)
            for name in self.covariates
        )
        return pd.concat(columns, axis=1)

    def _class_names(self) -> tuple[str, str]:
        """Name each class as the table does, where it has a single label there."""
        names = []
        for is_member in (self.is_case, ~self.is_case):
            own = self.diagnosis[is_member].unique()
            names.append(str(own[0]) if len(own) == 1 else "")
        return names[0] or str(self.result.pos_label), names[1] or "the rest"


def _align(
    result: Any, frame: pd.DataFrame | None, findings: pd.DataFrame | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give the table the result's identifiers, and every row its findings."""
    labels = _comparisons.labels_of(result)
    everyone = dict(labels.items()) | result.excluded
    if frame is None:
        frame = pd.DataFrame({"patient": list(everyone)})
    frame = getattr(frame, "frame", frame)
    if "patient" not in frame:
        raise ValueError("frame needs a column 'patient'.")
    identifiers = {str(patient): patient for patient in everyone}
    patient = [identifiers.get(str(who), who) for who in frame["patient"]]
    frame = frame.reset_index(drop=True).assign(patient=patient)
    if absent := set(labels.index) - set(patient):
        raise ValueError(
            f"frame has no row for patient {min(absent, key=str)!r} of the result. "
            "To name the result's patients, give their identifiers as groups."
        )
    if "label" not in frame:
        frame["label"] = frame["patient"].map(everyone)
    if "data" in frame and "file" not in frame:
        frame["file"] = [name_of(item, k) for k, item in enumerate(frame["data"])]
    if findings is None:
        reason = np.where(frame["patient"].isin(labels.index), "", "not in the result.")
        findings = pd.DataFrame(
            {"sample_rate": np.nan, "flags": "", "excluded": reason}
        )
    return frame, findings.reset_index(drop=True)
