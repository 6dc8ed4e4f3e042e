"""Class labels and patient identifiers."""

import re
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_NEGATIVE = re.compile(
    r"(non?|not|without)[\s_-].*|non(ipf|fibro\w*|ild)"
    r"|no|n|0|false|neg(ative)?|controls?|healthy|normal|others?|rest"
)


@dataclass(frozen=True)
class SortedLabel:
    """A ``pos_label`` that stays right when an ensemble recodes the labels."""

    label: Any
    position: int

    def __repr__(self) -> str:
        return repr(self.label)


def as_column(
    name: str, values: ArrayLike, n_rows: int, *, complete: bool = True
) -> np.ndarray:
    """Return one value for each row of ``X``; if ``complete``, none may be missing."""
    import pandas as pd

    if complete and pd.isna(np.asarray(values, dtype=object)).any():
        raise ValueError(f"{name} has missing values.")
    column = np.asarray(values)
    if column.shape != (n_rows,):
        raise ValueError(
            f"{name} must have one value for each of the {n_rows} rows of X; got "
            f"shape {column.shape}."
        )
    return column


def rows_of_patients(patient: np.ndarray) -> dict[Any, list[int]]:
    """Map each patient to their rows, in order of first appearance."""
    rows: dict[Any, list[int]] = {}
    for row, identifier in enumerate(patient.tolist()):
        rows.setdefault(identifier, []).append(row)
    return rows


def patient_numbers(patient: np.ndarray) -> np.ndarray:
    """Give each row the number of its patient, in order of first appearance."""
    seen: dict[Any, int] = {}
    return np.array([seen.setdefault(who, len(seen)) for who in patient.tolist()])


def patient_labels(y: np.ndarray, rows: dict[Any, list[int]]) -> np.ndarray:
    """Return the one label of each patient."""
    for identifier, own in rows.items():
        if len(labels := set(y[own].tolist())) > 1:
            raise ValueError(
                f"Patient {identifier!r} has more than one label: "
                f"{sorted(labels, key=str)}. This analysis judges patients, so give "
                "all their recordings the same label. To classify the recordings "
                "instead, use scikit-learn's cross_validate with StratifiedGroupKFold "
                "and the patients as groups."
            )
    return y[[own[0] for own in rows.values()]]


def resolve_class_weight(class_weight: Any, y: ArrayLike) -> Any:
    """Turn ``"auto"`` into a ``class_weight`` of scikit-learn, and leave others be.

    The label "normal" keeps its share of the rows, but at most half, as in the ICBHI
    score, and at least an equal share. The other rows divide the rest evenly. Balanced
    classes would make the rarest label as likely for a doubtful row as "normal".
    """
    if not (isinstance(class_weight, str) and class_weight == "auto"):
        return class_weight
    classes, counts = np.unique(np.asarray(y), return_counts=True)
    is_normal = np.char.lower(classes.astype(str)) == "normal"
    if is_normal.all() or not is_normal.any():
        return "balanced"
    share = counts[is_normal].sum() / counts.sum()
    wanted = np.clip(share, 1 / classes.size, 0.5)
    weights = np.where(is_normal, wanted / share, (1 - wanted) / (1 - share))
    return dict(zip(classes.tolist(), weights.tolist(), strict=True))


def may_be_recoded(classes: np.ndarray) -> bool:
    """Tell whether these could be what an ensemble made of the user's two labels."""
    return classes.dtype.kind in "iuf" and classes.tolist() == [0, 1]


def disease_label(classes: np.ndarray, pos_label: Any) -> Any:
    """Return which of two sorted classes is the disease, or None if nothing tells.

    ``pos_label`` decides if given, unless an ensemble has recoded it. Of two numbers it
    is the greater. Of two names it is the one left over when the other reads like
    "non-IPF" or "control".
    """
    labels = classes.tolist()
    if isinstance(pos_label, SortedLabel):
        pos_label = pos_label.position if may_be_recoded(classes) else pos_label.label
    if pos_label is not None:
        if pos_label not in labels:
            if may_be_recoded(classes) and isinstance(pos_label, str | Integral):
                return None
            raise ValueError(f"pos_label={pos_label!r} is not one of {labels}.")
        return labels[labels.index(pos_label)]
    if not isinstance(labels[0], str):
        return labels[1]
    rest = [name for name in labels if not _NEGATIVE.fullmatch(name.strip().lower())]
    return rest[0] if len(rest) == 1 else None
