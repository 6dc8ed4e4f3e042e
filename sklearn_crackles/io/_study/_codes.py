"""Numbers that stand for a missing value, such as an age of 999."""

import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

#: The columns of a study's table that do not describe the patient.
BOOKKEEPING = {"file", "data", "patient", "label", "marks", "channel", "visit"}

# The usual codes: 9, 99.9, 998, 777, -1, -8, -99 and their like.
_CODE = re.compile(r"-[1-9]|9|-?(9+[6-9]|7{2,}|8{2,})(\.9+)?")
# A value is named if it lies outside the others by more than so many times their range.
_GAP_OF_CODE, _GAP_OF_ZERO, _GAP_OF_ANY = 0.5, 1, 5
_FEWEST_VALUES = 5


def doubts_about_codes(frame: "pd.DataFrame") -> Iterator[str]:
    """Name the values of each column that look like codes for a missing value."""
    for name, column in frame.select_dtypes("number").items():
        values = np.unique(column.dropna().to_numpy(dtype=float))
        if name not in BOOKKEEPING and (codes := _likely_codes(values)):
            yield (
                f"The column {name!r} holds {' and '.join(f'{x:g}' for x in codes)}, "
                "unlike its other values. That looks like a code for a missing value, "
                "but it is used as a number. If the value is missing, empty the cell."
            )


def _likely_codes(values: np.ndarray) -> list[float]:
    is_code = np.array([bool(_CODE.fullmatch(f"{x:.7g}")) for x in values], dtype=bool)
    gaps = dict.fromkeys(values[is_code], _GAP_OF_CODE)
    if (plain := values[~is_code]).size > _FEWEST_VALUES:
        gaps |= dict.fromkeys(plain[[0, -1]], _GAP_OF_ANY)
    if 0 in plain:
        gaps[0] = _GAP_OF_ZERO
    found = []
    for value, gap in sorted(gaps.items()):
        if (others := plain[plain != value]).size > 1:
            low, high = others[[0, -1]]
            is_far = max(low - value, value - high) > gap * (high - low)
            if is_far or (value in values[is_code] and value < 0 <= low):
                found.append(value)
    return found
