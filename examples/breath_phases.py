"""
Scoring breaths and their phases
================================

A breath detector can find a breath and still misplace the turn from inspiration to
expiration. So Pal's thesis (2021, section 9.5) scores whole breaths, inspirations and
expirations separately. Here we do that on **simulated** recordings, whose breathing is
far more regular than a patient's.
"""

# %%
# Three kinds of interval
# -----------------------
# The thesis gives no rule for a match. Here a detected interval must share more than
# three quarters of the time that it and a true one cover. For your own recordings,
# :func:`~sklearn_crackles.read_cycles` reads the truth from an Audacity label track.

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklearn_crackles import BreathCycleDetector, BreathCycles
from sklearn_crackles.datasets import make_ipf_cohort
from sklearn_crackles.metrics import MatchScores, cycle_scores

PARTS = {
    "Breaths": ["start", "end"],
    "Inspirations": ["start", "inspiration_end"],
    "Expirations": ["inspiration_end", "end"],
}

cohort = make_ipf_cohort(12, n_sites=1, duration=15, random_state=0)
truth = [
    BreathCycles(cycles[:, 0], turns, cycles[:, 1])
    for cycles, turns in zip(cohort.cycles, cohort.inspiration_ends, strict=True)
]


def intervals(breaths: BreathCycles, part: str) -> np.ndarray:
    """Return the start and end of one part of each breath, where they are known."""
    spans = breaths.to_frame()[PARTS[part]].to_numpy()
    return spans[np.diff(spans)[:, 0] > 0]


# %%
# The scores
# ----------
# Sensitivity is the share of the true intervals that were found, and the positive
# predictive value (PPV) is the share of the detected ones that are true. F1 is their
# harmonic mean. The truth holds only complete breaths, so a nearly complete one at
# either end of a recording counts against the detector that reports it.

rows = {}
for method in ["learned", "adaptive", "published"]:
    found = BreathCycleDetector(method).detect(cohort.data)
    for part in PARTS:
        scores = MatchScores.pooled(
            cycle_scores(intervals(true, part), intervals(detected, part), min_iou=0.75)
            for true, detected in zip(truth, found, strict=True)
        )
        rows[part, method] = scores.sensitivity, scores.ppv, scores.f1
table = pd.DataFrame(rows, index=["Sensitivity", "PPV", "F1"]).T.loc[list(PARTS)]
print(table.round(2))

ax = table["F1"].unstack(sort=False).plot.bar(rot=0, figsize=(7, 3.5))
ax.set(ylabel="F1", ylim=(0, 1.2), title="Simulated recordings")
ax.legend(ncols=3, loc="upper center")
plt.show()
