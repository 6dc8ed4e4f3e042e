"""The tables of a report, and which measures carry its result."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import scale

from .._typing import FloatArray
from ..evaluation import NestedResult
from ..evaluation._result import parameter_name
from ..plotting._common import title_of
from . import _accuracy, _comparisons, _participants
from ._evaluated_study import EvaluatedStudy
from ._marks import marks_table
from ._model import PatientModel
from ._participants import quartiles

Tables = dict[str, pd.DataFrame]

TABLES = (
    *("flow", "labels", "baseline", "marks", "accuracy", "confusion", "models", "odds"),
    *("diagnoses", "sites", "groups", "features", "grid", "excluded", "flagged"),
)

#: What the table of baseline characteristics calls ``breath_to_noise``.
NOISE = "breath above noise (dB)"

# So weak a penalty changes no estimate, but lets a category be redundant or one-sided.
_NO_PENALTY = 1e8
# A standard error of the log odds above this means that the groups separate fully.
_LARGEST_ERROR = 20


def make_tables(study: EvaluatedStudy, prevalence: float, name: str) -> Tables:
    """Return those that have a row, in the order of ``TABLES``."""
    tables = _study_tables(study) | _result_tables(study, prevalence, name)
    tables |= _measure_tables(study)
    return {key: tables[key] for key in TABLES if len(tables.get(key, ()))}


def _study_tables(study: EvaluatedStudy) -> Tables:
    described = study.used.copy()
    rates = study.findings["sample_rate"][study.used.index]
    if rates.nunique() > 1:
        described["sample rate"] = rates.map("{:g} Hz".format)
    if "breath_to_noise" in study.findings:
        # A noisier room hides crackles, and so would pass for healthier lungs.
        described[NOISE] = study.findings["breath_to_noise"]
    columns = dict.fromkeys(
        study.covariates + _participants.describing_columns(described)
    )
    role = study.is_case.map({True: "case", False: "control"}).rename("group")
    counts = pd.concat([role, study.diagnosis], axis=1).value_counts()
    rows = study.frame.reindex(columns=["file", "patient", "label"], fill_value="")
    is_used = study.frame.index.isin(study.used.index)
    marks = pd.DataFrame()
    if study.surveyed is not None:
        marks = marks_table(study.surveyed, study.used["patient"], study.is_case)
    return {
        "marks": marks,
        "flow": _participants.flow_table(study.frame, is_used, study.is_case),
        "labels": counts.reset_index(name="patients").sort_values(
            "group", kind="stable"
        ),
        "baseline": _participants.baseline_table(
            described, list(columns), study.is_case
        ),
        "excluded": rows.assign(reason=study.findings["excluded"])[~is_used],
        "flagged": rows.assign(flags=study.findings["flags"])[
            is_used & (study.findings["flags"] != "")
        ],
    }


def _result_tables(study: EvaluatedStudy, prevalence: float, name: str) -> Tables:
    result = study.result
    (tn, fp), (fn, tp) = result._decisions
    tables = {
        "accuracy": _accuracy.accuracy_table(result, prevalence),
        "confusion": pd.DataFrame(
            [(study.disease, tp, fn), (study.other, fp, tn)],
            columns=["label", "called_positive", "called_negative"],
        ),
    }
    if study.others:
        tables["models"] = _comparisons.models_table(
            result, study.others, name, list(map(str, study.covariates))
        )
    if study.controls.nunique() > 1:
        tables["diagnoses"] = _comparisons.diagnoses_table(result, study.diagnosis)
    if "site" in study.used and study.used["site"].nunique() > 1:
        model = study.untuned if study.is_nested else study.runner
        tables["sites"] = _comparisons.sites_table(result, study.used, model)
    if study.searched:
        tables["grid"] = _grid_table(result)
    return tables


def _measure_tables(study: EvaluatedStudy) -> Tables:
    if (runner := study.runner) is None:
        return {}
    values, level = study.values, study.result.confidence
    groups = _participants.groups_table(values[runner.measure], study.diagnosis)
    if not runner.has_one_measure:
        features = features_table(study.result, runner, values, study.labels)
        return {"groups": groups, "features": features}
    if not study.covariates:
        return {"groups": groups}
    if study.untuned and runner.measure in study.untuned.columns:
        values = study.untuned.values(study.used)
    measure = values[runner.measure][study.labels.index]
    odds = odds_table(measure, study.covariate_table, study.is_case, level)
    return {"groups": groups, "odds": odds}


def _grid_table(result: NestedResult) -> pd.DataFrame:
    candidates = list(result.grid["params"])
    # As text, since a candidate may hold arrays or estimators.
    chosen = [str(params) for params in result.chosen_params]
    return pd.DataFrame(
        {
            "parameters": [
                ", ".join(f"{parameter_name(k)} = {v}" for k, v in one.items())
                for one in candidates
            ],
            "mean_auc": result.grid["mean_test_score"],
            "sd": result.grid["std_test_score"],
            "folds_that_chose_it": [chosen.count(str(one)) for one in candidates],
            "is_best": [str(one) == str(result.best_params) for one in candidates],
        }
    )


def features_table(
    result: Any, model: PatientModel, values: pd.DataFrame, labels: pd.Series
) -> pd.DataFrame:
    """Describe each measure by group, with its weight if the model is linear."""
    is_case = labels[values.index] == result.pos_label
    table = pd.DataFrame(
        {
            "feature": values.columns,
            "name": values.columns.map(title_of),
            "cases": [quartiles(values[name][is_case]) for name in values],
            "controls": [quartiles(values[name][~is_case]) for name in values],
        }
    )
    table["weight"] = _weights(model.pipeline[1:], model.columns, result.pos_label)
    if table["weight"].isna().all():
        return table.drop(columns="weight")
    if isinstance(result, NestedResult) and result.settings:
        folds = _weights_in_folds(result, model, values, labels[values.index])
        table = table.assign(sd=folds.std(), low=folds.min(), high=folds.max())
    return table.sort_values("weight", key=abs, ascending=False, ignore_index=True)


def odds_table(
    measure: pd.Series, covariates: pd.DataFrame, is_case: pd.Series, confidence: float
) -> pd.DataFrame:
    """Give the odds ratio for one standard deviation, alone and adjusted.

    The regressions have no penalty, and take the patients whose covariates are known.
    """
    known = covariates.notna().all(axis=1) & measure.notna()
    table = np.column_stack([measure[known], covariates[known]])
    y, z = is_case[known].to_numpy(), ndtri((1 + confidence) / 2)
    rows = []
    for kind, columns in [("unadjusted", table[:, :1]), ("adjusted", table)]:
        slope, error = _first_slope(columns, y)
        ratios = np.exp(slope + np.array([0, -z, z]) * error)
        p_value = 2 * ndtr(-abs(slope) / error)
        rows.append((kind, len(y), measure[known].std(), *ratios, p_value))
    names = ["kind", "patients", "per", "odds_ratio", "low", "high", "p_value"]
    return pd.DataFrame(rows, columns=names)


def _first_slope(table: FloatArray, y: np.ndarray) -> tuple[float, float]:
    """Return the first column's log odds ratio for its SD, and Wald's error."""
    if np.unique(y).size < 2:
        return np.nan, np.nan
    table = scale(table) * np.sqrt(1 - 1 / len(y))  # The SD is the sample's.
    model = LogisticRegression(C=_NO_PENALTY, solver="newton-cg", tol=1e-10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The error shows a fit that does not converge.
        weight = model.fit(table, y).predict_proba(table).prod(axis=1)
    design = np.column_stack([table, np.ones(len(y))])
    curvature = (design.T * weight) @ design + np.eye(design.shape[1]) / _NO_PENALTY
    error = np.sqrt(np.linalg.inv(curvature)[0, 0])
    return (model.coef_[0, 0], error) if error < _LARGEST_ERROR else (np.nan, np.nan)


def _weights_in_folds(
    result: NestedResult, model: PatientModel, values: pd.DataFrame, labels: pd.Series
) -> pd.DataFrame:
    """Fit the steps after the average again, without each fold's patients."""
    steps, rows = model.pipeline[1:], []
    folds = result.held_out.groupby(["repeat", "fold"])["patient"]
    for (_, held_out), chosen in zip(folds, result.chosen_params, strict=True):
        own = {k: v for k, v in chosen.items() if k.split("__")[0] in steps.named_steps}
        fold = clone(steps).set_params(**clone(own, safe=False))
        train = ~values.index.isin(held_out)
        fold.fit(model.as_input(values[train]), labels[train].tolist())
        rows.append(_weights(fold, model.columns, result.pos_label))
    return pd.DataFrame(rows)


def _weights(steps: Pipeline, columns: list[str], disease: Any) -> FloatArray:
    """Return the weights for the disease; NaN unless each belongs to one measure."""
    with suppress(AttributeError, ValueError):  # It is not linear, or names nothing.
        if (
            len(steps) == 1
            or list(steps[:-1].get_feature_names_out(columns)) == columns
        ):
            return steps[-1].coef_[0] * (1 if steps.classes_[1] == disease else -1)
    return np.full(len(columns), np.nan)
