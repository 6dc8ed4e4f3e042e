"""The one rule, for Python and the commands, by which a patient is left out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from .._core._chains import takes_sound
from .._core._introspection import is_stock_pipeline
from .._core._tables import column_names
from .._notices import muted, warn
from .._typing import BoolArray, IntArray
from ..classification import NOCBCThresholdClassifier, _find_column
from ._precomputed import Precomputed
from ._scoring import THRESHOLDED, blank_rows
from ._study import Study, count_rows, thawed_parts

_COUNTS = ("crackles_per_breath", "expected_crackles_per_breath")


def lacks_measure(table: Any, names: list[str] | None, next_step: Any) -> BoolArray:
    """Tell which rows of a table lack the measure that a model rests on.

    That is a cut-off's column, or else a leading count of crackles. Gaps in other
    columns may be imputed, unless the whole row is NaN.
    """
    if isinstance(next_step, NOCBCThresholdClassifier):
        table = np.asarray(table, dtype=np.float64)
        with muted():  # The classifier gives its own warnings.
            table = table[:, _find_column(next_step.column, names, table.shape[1])]
    elif names and names[0] in _COUNTS:
        table = np.asarray(table, dtype=np.float64)[:, 0]
    return blank_rows([table], count_rows(table))


def unmeasured_rows(
    model: Any, X: Any, measure: Callable[[Any], Any], *, is_sound: bool
) -> BoolArray:
    """Apply that rule to the table that comes from a model's steps for sound.

    ``measure`` runs such steps on ``X``. If there are none, ``is_sound`` tells whether
    ``X`` was measured beforehand. Any other table is left to the model, which may
    impute its gaps, and so is one that an ensemble hides.
    """
    model = getattr(model, "best_estimator_", model)
    while isinstance(model, (*THRESHOLDED, FrozenEstimator)):
        model = vars(model).get("estimator_", model.estimator)
    steps = [step for _, step in model.steps] if is_stock_pipeline(model) else [model]
    first = max((k + 1 for k, step in enumerate(steps) if _hears(step)), default=0)
    if 0 < first < len(steps):
        with muted():
            X = measure(model[:first])
    elif first or not (is_sound or isinstance(steps[0], NOCBCThresholdClassifier)):
        return np.zeros(count_rows(X), dtype=bool)
    return lacks_measure(X, column_names(X), steps[first])


def exclude(study: Study, is_unmeasured: BoolArray) -> tuple[Study, IntArray]:
    """Leave out the patients who have only such rows; also return the others' rows."""
    is_lost = np.bincount(study.patient_of_row, ~is_unmeasured) == 0
    rows = np.flatnonzero(~is_lost[study.patient_of_row])
    if not is_lost.any():
        return study, rows
    lost, kept = (study.is_case[part] for part in (is_lost, ~is_lost))
    if kept.all() or not kept.any():
        raise ValueError("Too few patients: every patient of a class has only NaN.")
    warn(
        f"The measure is NaN for patient {', '.join(map(str, study.patients[is_lost]))}"
        f". {about_exclusions(*((own.sum(), (~own).sum()) for own in (lost, kept)))}"
    )
    return study.without(is_lost), rows


def about_exclusions(n_lost: Sequence[int], n_kept: Sequence[int]) -> str:
    """Give the exclusions by group, from the numbers of cases and of controls."""
    totals = np.add(n_lost, n_kept)
    text = (
        f"{n_lost[0]} of {totals[0]} cases and {n_lost[1]} of {totals[1]} controls "
        "were excluded."
    )
    if is_one_sided(n_lost, n_kept):
        group = ("cases", "controls")[np.argmax(n_lost / totals)]
        text += f" The exclusions fall on the {group}, which can bias every figure."
    return text


def is_one_sided(n_lost: Sequence[int], n_kept: Sequence[int]) -> bool:
    """Tell whether one group lost at least twice as great a share as the other."""
    shares = n_lost / np.add(n_lost, n_kept)
    return bool(shares.any() and shares.max() >= 2 * shares.min())


def _hears(step: Any) -> bool:
    return any(isinstance(p, Precomputed) or takes_sound(p) for p in thawed_parts(step))
