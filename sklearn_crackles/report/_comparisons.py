"""Results to set beside the main one: of covariates, of subgroups and of sites."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from .._core._chains import learns_nothing
from ..evaluation import (
    NestedResult,
    compare_results,
    external_validate,
    nested_cross_validate,
)
from ..plotting._common import listed, title_of
from ._accuracy import results_table
from ._model import PatientModel

MAIN, COVARIATES, BOTH = "This model", "Covariates alone", "Sound and covariates"
#: With fewer cases or controls than this, a subgroup's AUC would only mislead.
FEWEST = 3
_UNPAIRED = (np.nan,) * 4


def labels_of(result: Any) -> pd.Series:
    """Return the class of each patient, by identifier."""
    return result.predictions.set_index("patient")["label"]


def covariate_results(
    result: Any,
    frame: pd.DataFrame,
    covariates: pd.DataFrame,
    model: PatientModel | None,
) -> dict[str, NestedResult]:
    """Cross-validate a logistic regression on the covariates, and with the sound."""
    patients, table = covariates.index, covariates.to_numpy()
    regression = LogisticRegression(max_iter=1000)
    results = {
        COVARIATES: _cross_validate(
            result, make_pipeline(_standardiser(), regression), table, patients
        )
    }
    if model is not None:
        sound = model.values(frame).reindex(patients).to_numpy()
        steps = model.pipeline[1:-1]
        if len(steps) == 0:
            # Counts have a long tail, which would hide their worth from a regression.
            steps = make_pipeline(FunctionTransformer(np.arcsinh), _standardiser())
        parts = ColumnTransformer(
            [("sound", steps, slice(sound.shape[1]))], remainder=_standardiser()
        )
        results[BOTH] = _cross_validate(
            result,
            make_pipeline(parts, regression),
            np.hstack([sound, table]),
            patients,
        )
    return results


def models_table(
    result: Any, others: Mapping[str, Any], name: str, covariates: Sequence[str]
) -> pd.DataFrame:
    """Give each model's AUC, its paired difference from the main one's, and a name."""
    table = results_table("model", {MAIN: result, **others})
    differences = [_UNPAIRED, *(difference(other, result) for other in others.values())]
    columns = ["difference", "difference_low", "difference_high", "p_value"]
    names = {MAIN: name}
    if covariates:
        names[COVARIATES] = f"{title_of(listed(covariates))} alone"
        names[BOTH] = listed([name, *covariates])
    table = table.join(pd.DataFrame(differences, columns=columns))
    return table.assign(name=[names.get(role, role) for role in table["model"]])


def difference(a: Any, b: Any) -> tuple[float, ...]:
    """Give the AUC of a less that of b, its interval and p; NaN if not paired."""
    with suppress(ValueError):
        found = compare_results(a, b)
        return found.difference, *found.interval, found.p_value
    return _UNPAIRED


def diagnoses_table(result: Any, diagnosis: pd.Series) -> pd.DataFrame:
    """Set the cases against each of the labels that make up the controls."""
    is_case = labels_of(result) == result.pos_label
    groups = {
        name: is_case.index[is_case | (diagnosis == name)]
        for name in diagnosis[~is_case].value_counts().index
    }
    table = results_table("against", _subsets(result, groups))
    table.loc[table["controls"] < FEWEST, ["auc", "low", "high", "specificity"]] = (
        np.nan
    )
    return table


def has_one_site_each(frame: pd.DataFrame) -> bool:
    """Tell whether sites are groups of patients, so that nothing is fitted again."""
    return bool((frame.groupby("patient")["site"].nunique() <= 1).all())


def sites_table(
    result: Any, frame: pd.DataFrame, model: PatientModel | None
) -> pd.DataFrame:
    """Judge the patients by their recordings at one site alone."""
    is_case = labels_of(result) == result.pos_label
    sites = {}
    for site, rows in frame[frame["site"] != ""].groupby("site"):
        own = is_case[rows["patient"].unique()]
        if min(own.sum(), (~own).sum()) >= FEWEST:
            sites[site] = rows
    results = {}
    if has_one_site_each(frame):
        results = _subsets(result, {k: r["patient"].unique() for k, r in sites.items()})
    elif model is not None:
        results = {k: _score(result, model, model.values(r)) for k, r in sites.items()}
    return results_table("site", results)


def untuned(result: NestedResult, model: PatientModel) -> PatientModel | None:
    """Undo the search, which saw all patients. None if the detector still learns."""
    first = clone(result.grid["params"].iloc[0], safe=False)
    pipeline = clone(model.pipeline).set_params(**first)
    return PatientModel(pipeline) if learns_nothing(pipeline[0]) else None


def _subsets(result: Any, groups: Mapping[str, Any]) -> dict[str, Any]:
    results = {}
    for name, patients in groups.items():
        with suppress(ValueError):  # No model saw both a case and a control of them.
            results[name] = result.subset(list(patients))
    return results


def _score(result: Any, model: PatientModel, values: pd.DataFrame) -> Any:
    """Do to other values of the same patients what gave the result."""
    steps = model.pipeline[1:]
    if isinstance(result, NestedResult):
        return _cross_validate(result, steps, values, values.index)
    table, labels = model.as_input(values), labels_of(result)[values.index].tolist()
    return external_validate(
        steps, table, labels, pos_label=result.pos_label, confidence=result.confidence
    )


def _cross_validate(
    result: Any, estimator: Any, table: Any, patients: pd.Index
) -> NestedResult:
    """Cross-validate on the result's splits, as far as they can be made again."""
    labels = labels_of(result)[patients]
    settings = dict(getattr(result, "settings", {}))
    if not isinstance(settings.get("cv"), int):
        settings = {"cv": 5}
    settings.pop("inner_cv", None)  # It may be only the text of a splitter.
    settings["cv"] = max(2, min(settings["cv"], int(labels.value_counts().min())))
    return nested_cross_validate(
        estimator,
        table,
        labels.tolist(),
        groups=patients.tolist(),
        pos_label=result.pos_label,
        confidence=result.confidence,
        **settings,
    )


def _standardiser() -> Pipeline:
    imputer = SimpleImputer(strategy="median", keep_empty_features=True)
    return make_pipeline(imputer, StandardScaler())
