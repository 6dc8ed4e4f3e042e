"""Which tables a report has."""

import pandas as pd

from ..evaluation import NestedResult
from ..evaluation._result import parameter_name
from . import _accuracy, _comparisons, _participants
from ._features import features_table, odds_table
from ._marks import marks_table
from ._subject import Subject

Tables = dict[str, pd.DataFrame]

TABLES = (
    *("flow", "labels", "baseline", "marks", "accuracy", "confusion", "models", "odds"),
    *("diagnoses", "sites", "groups", "features", "grid", "excluded", "flagged"),
)


def make_tables(subject: Subject, prevalence: float, name: str) -> Tables:
    """Return those that have a row, in the order of ``TABLES``."""
    tables = _study_tables(subject) | _result_tables(subject, prevalence, name)
    tables |= _measure_tables(subject)
    return {key: tables[key] for key in TABLES if len(tables.get(key, ()))}


def _study_tables(subject: Subject) -> Tables:
    described = subject.used.copy()
    rates = subject.findings["sample_rate"][subject.used.index]
    if rates.nunique() > 1:
        described["sample rate"] = rates.map("{:g} Hz".format)
    if "breath_to_noise" in subject.findings:
        # A noisier room hides crackles, and so would pass for healthier lungs.
        described["breath above noise (dB)"] = subject.findings["breath_to_noise"]
    columns = dict.fromkeys(
        subject.covariates + _participants.describing_columns(described)
    )
    role = subject.is_case.map({True: "case", False: "control"}).rename("group")
    counts = pd.concat([role, subject.diagnosis], axis=1).value_counts()
    rows = subject.frame.reindex(columns=["file", "patient", "label"], fill_value="")
    is_used = subject.frame.index.isin(subject.used.index)
    marks = pd.DataFrame()
    if subject.surveyed is not None:
        marks = marks_table(subject.surveyed, subject.used["patient"], subject.is_case)
    return {
        "marks": marks,
        "flow": _participants.flow_table(subject.frame, is_used),
        "labels": counts.reset_index(name="patients").sort_values(
            "group", kind="stable"
        ),
        "baseline": _participants.baseline_table(
            described, list(columns), subject.is_case
        ),
        "excluded": rows.assign(reason=subject.findings["excluded"])[~is_used],
        "flagged": rows.assign(flags=subject.findings["flags"])[
            is_used & (subject.findings["flags"] != "")
        ],
    }


def _result_tables(subject: Subject, prevalence: float, name: str) -> Tables:
    result = subject.result
    (tn, fp), (fn, tp) = result._decisions
    tables = {
        "accuracy": _accuracy.accuracy_table(result, prevalence),
        "confusion": pd.DataFrame(
            [(subject.disease, tp, fn), (subject.other, fp, tn)],
            columns=["label", "called_positive", "called_negative"],
        ),
    }
    if subject.others:
        tables["models"] = _comparisons.models_table(
            result, subject.others, name, list(map(str, subject.covariates))
        )
    if subject.diagnosis[~subject.is_case].nunique() > 1:
        tables["diagnoses"] = _comparisons.diagnoses_table(result, subject.diagnosis)
    if "site" in subject.used and subject.used["site"].nunique() > 1:
        model = subject.untuned if subject.is_nested else subject.runner
        tables["sites"] = _comparisons.sites_table(result, subject.used, model)
    if subject.searched:
        tables["grid"] = _grid_table(result)
    return tables


def _measure_tables(subject: Subject) -> Tables:
    if (runner := subject.runner) is None:
        return {}
    values, level = subject.values, subject.result.confidence
    groups = _participants.groups_table(values[runner.measure], subject.diagnosis)
    if not runner.has_one_measure:
        features = features_table(subject.result, runner, values, subject.labels)
        return {"groups": groups, "features": features}
    if not subject.covariates:
        return {"groups": groups}
    if subject.untuned and runner.measure in subject.untuned.columns:
        values = subject.untuned.values(subject.used)
    measure = values[runner.measure][subject.labels.index]
    odds = odds_table(measure, subject.covariate_table, subject.is_case, level)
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
