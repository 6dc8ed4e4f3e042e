"""Who was analysed, and how the two groups differ in other things than their sound."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.stats import mannwhitneyu, permutation_test

from .._labels import patient_labels, rows_of_patients
from .._typing import BoolArray, FloatArray
from ..io._study._codes import BOOKKEEPING
from ..io._text import is_number

# Text with more values than this is a name or a remark, not a category.
_MOST_CATEGORIES = 12


def flow_table(
    frame: pd.DataFrame, is_used: BoolArray, is_case: pd.Series
) -> pd.DataFrame:
    """Count the patients and recordings that came in, were excluded and analysed."""
    patients, labels = frame["patient"].drop_duplicates(), label_of_each(frame)
    has_disease = labels.isin(labels[is_case.index[is_case]])
    table = pd.DataFrame({"stage": ["In the study", "Excluded", "Analysed"]})
    for column, is_kept in {
        "patients": patients.isin(frame["patient"][is_used]),
        "recordings": is_used,
        "cases": labels.index[has_disease].isin(is_case.index),
        "controls": labels.index[~has_disease].isin(is_case.index),
    }.items():
        table[column] = [len(is_kept), (~is_kept).sum(), is_kept.sum()]
    return table


def label_of_each(frame: pd.DataFrame) -> pd.Series:
    """Return the label of each patient, and refuse a patient who has several."""
    known = frame.dropna(subset="label")
    rows = rows_of_patients(known["patient"].to_numpy())
    labels = patient_labels(known["label"].to_numpy(), rows)
    return pd.Series(labels, list(rows), name="label").rename_axis("patient")


def find_covariates(frame: pd.DataFrame, names: str | Sequence[str]) -> list[str]:
    """Return the columns that the user names, or raise if one cannot be a covariate."""
    columns = {str(c).casefold(): c for c in frame if c not in BOOKKEEPING}
    found = []
    for name in [names] if isinstance(names, str) else names:
        if (column := columns.get(" ".join(name.split()).casefold())) is None:
            raise ValueError(
                f"The table has no covariate {name!r}; its other columns are "
                f"{list(columns.values())}."
            )
        if fault := _fault_of(frame[column]):
            raise ValueError(f"{column!r} cannot be a covariate: {fault}.")
        found.append(column)
    return list(dict.fromkeys(found))


def describing_columns(frame: pd.DataFrame) -> list[str]:
    """List the columns that belong in the baseline table, named or not."""
    return [c for c in frame if c not in BOOKKEEPING and not _fault_of(frame[c])]


def by_patient(frame: pd.DataFrame, column: str, patients: pd.Index) -> pd.DataFrame:
    """Give each patient's mean of a number, or share of rows in each category."""
    values = _known(frame[column])
    if not _is_numeric(values):
        values = pd.get_dummies(values.astype(str).str.removesuffix(".0"))
    table = pd.DataFrame(values).astype(float)
    return table.groupby(frame["patient"]).mean().reindex(patients)


def baseline_table(
    frame: pd.DataFrame, columns: Sequence[str], is_case: pd.Series
) -> pd.DataFrame:
    """Describe the cases and controls, with a test of each column's difference."""
    rows = []
    for column in columns:
        table = by_patient(frame, column, is_case.index)
        known = table.notna().all(axis=1)
        groups = table[known & is_case], table[known & ~is_case]
        describe = _number_rows if _is_numeric(frame[column]) else _category_rows
        rows += [(column, *row) for row in describe(*groups)]
        if not known.all():
            missing = (str((~known & own).sum()) for own in (is_case, ~is_case))
            rows.append((column, "missing", *missing, np.nan))
    return pd.DataFrame(
        rows, columns=["characteristic", "value", "cases", "controls", "p_value"]
    )


def groups_table(values: pd.Series, labels: pd.Series) -> pd.DataFrame:
    """Describe a measure for each label."""
    names = {"count": "patients", "50%": "median", "25%": "lower_quartile"}
    names |= {"75%": "upper_quartile", "mean": "mean", "std": "sd"}
    table = values.groupby(labels).describe()[list(names)].rename(columns=names)
    return table.astype({"patients": int}).reset_index()


def quartiles(values: pd.Series) -> str:
    """Write a median with its quartiles."""
    if values.isna().all():
        return "none"
    low, median, high = (
        np.format_float_positional(x, 3, fractional=False, trim="-")
        for x in values.quantile([0.25, 0.5, 0.75])
    )
    return f"{median} ({low} to {high})"


def _number_rows(cases: pd.DataFrame, controls: pd.DataFrame) -> Iterator[tuple]:
    groups = cases.iloc[:, 0], controls.iloc[:, 0]
    p_value = mannwhitneyu(*groups).pvalue if min(map(len, groups)) else np.nan
    yield "median (quartiles)", *map(quartiles, groups), p_value


def _category_rows(cases: pd.DataFrame, controls: pd.DataFrame) -> Iterator[tuple]:
    p_value = compare_shares(cases.to_numpy(), controls.to_numpy())
    for category in cases:
        present = (group[category] > 0 for group in (cases, controls))
        counts = (
            f"{has.sum()} ({has.sum() / max(len(has), 1):.0%})" for has in present
        )
        yield category, *counts, p_value
        p_value = np.nan


def compare_shares(cases: FloatArray, controls: FloatArray) -> float:
    """Permute Pearson's statistic, as groups are small and a patient has many sites."""
    if min(len(cases), len(controls)) < 2:
        return np.nan
    shares = np.vstack([cases, controls])
    shares = shares[:, shares.any(axis=0)]
    shares /= np.sqrt(shares.mean(axis=0))

    def distance(first: np.ndarray, second: np.ndarray, axis: int) -> FloatArray:
        return ((shares[first].mean(-2) - shares[second].mean(-2)) ** 2).sum(axis)

    return permutation_test(
        np.split(np.arange(len(shares)), [len(cases)]),
        distance,
        vectorized=True,
        batch=100,
        alternative="greater",
        random_state=0,
    ).pvalue


def _fault_of(column: pd.Series) -> str:
    """Say why a column is neither a number nor a category, if it is neither."""
    values = _known(column)
    if values.empty:
        return "it is empty"
    if _is_numeric(values) or column.name == "site":
        return ""
    texts = values.astype(str).unique().tolist()
    words = [text for text in texts if not is_number(text)]
    if words and len(texts) - len(words) > max(len(words), 4):
        return f"it holds numbers, but also {words[0]!r}"
    if len(texts) > min(_MOST_CATEGORIES, max(len(values) // 2, 2)):
        return f"it holds {len(texts)} different texts, too many for categories"
    return ""


def _known(column: pd.Series) -> pd.Series:
    return column[column.notna() & (column.astype(str) != "")]


def _is_numeric(column: pd.Series) -> bool:
    """Tell measurements from categories, which include a choice of two codes."""
    return pd.api.types.is_numeric_dtype(column) and column.nunique() > 2
