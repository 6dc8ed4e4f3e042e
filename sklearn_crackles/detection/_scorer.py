"""The weights that score a candidate crackle.

``python -m training.fit_scorer`` prints them; docs/model-card.md names the data.
"""

from typing import NamedTuple

import numpy as np

from .._typing import FloatArray
from ._candidates import CUE_LIMITS

INTERCEPT = -14.74
WEIGHTS = {
    "contrast": 5.44,
    "top_contrast": 1.06,
    "loudness": 0.64,
    "unsteadiness": -0.29,
    "lead_in": -1.77,
    "ringing": -2.79,
    "rumble_share": -0.99,
    "middle_share": 2.52,
    "high_share": -0.61,
    "company": 1.58,
}


class Scorer(NamedTuple):
    """A weight for each of ``CUE_LIMITS``, and an intercept."""

    weights: FloatArray
    intercept: float

    def log_odds(self, cues: FloatArray) -> FloatArray:
        """Give each candidate the logit of its score."""
        return self.intercept + np.einsum("nk,k", cues, self.weights)


SHIPPED = Scorer(np.array([WEIGHTS[name] for name in CUE_LIMITS]), INTERCEPT)
