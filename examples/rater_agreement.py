"""
Agreement with other raters
===========================

Cohen's κ measures how well two raters agree: 1 is always, and 0 is no more than
chance. In Pal's thesis (2021, section 8.5.3), two physicians listened for Velcro
crackles in 48 patients, half of whom had fibrosis on a CT scan. Here we set them
beside the automatic count, from the thesis's published tables.
"""

# %%
# From a table of counts to κ
# ---------------------------
# Each table has the first rater's "no" and "yes" as rows, and the second's as columns.
# The interval comes from resampling the patients.

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import cohen_kappa_score

from sklearn_crackles import NOCBCThresholdClassifier
from sklearn_crackles.datasets import load_nocbc_cohort
from sklearn_crackles.metrics import bootstrap_by_patient


def ratings(table: list[list[int]]) -> np.ndarray:
    """Turn a two-by-two table into both raters' answers for each patient."""
    return np.repeat([[0, 0, 1, 1], [0, 1, 0, 1]], np.ravel(table), axis=1)


def kappa(first: np.ndarray, second: np.ndarray) -> tuple[float, float, float]:
    """Return κ and its 95% interval."""
    interval = bootstrap_by_patient(
        lambda rows: cohen_kappa_score(first[rows], second[rows]),
        np.arange(len(first)),
        n_resamples=200,  # Take some thousands for a paper.
        random_state=0,
    )
    return cohen_kappa_score(first, second), *interval


pairs = {
    "Physician 1 and physician 2": ratings([[12, 6], [5, 25]]),  # Table 26
    "Physician 1 and CT": ratings([[14, 4], [10, 20]]),  # Table 27
    "Physician 2 and CT": ratings([[13, 4], [11, 20]]),  # Table 28
}

# %%
# The count as another rater
# --------------------------
# A cut-off turns the count into a yes or a no. The thesis does not give the
# physicians' answers for each patient, so a **simulated** listener stands in for them:
# one who hears the count with an error. Put your own raters' answers in its place.

cohort = load_nocbc_cohort()
cut_off = NOCBCThresholdClassifier(threshold=18.62).fit(cohort.data, cohort.target)
by_count = cut_off.predict(cohort.data)
error = np.random.default_rng(0).lognormal(0, 0.5, cohort.data.shape)
pairs["Count and CT"] = by_count, cohort.target
pairs["Count and a simulated listener"] = by_count, cut_off.predict(cohort.data * error)

_, ax = plt.subplots(figsize=(7, 3), layout="constrained")
for name, answers in pairs.items():
    value, low, high = kappa(*answers)
    print(f"{name}: κ = {value:.2f} (95% CI {low:.2f} to {high:.2f})")
    ax.errorbar(value, name, xerr=[[value - low], [high - value]], fmt="o", color="C0")
ax.set(xlabel="Cohen's κ, with its 95% interval", xlim=(0, 1))
ax.invert_yaxis()
plt.show()

# %%
# The count agrees with the scan about as well as the physicians do, though its cut-off
# was chosen on these same patients. For the two physicians the thesis prints 0.446,
# but the counts in its Table 26 give 0.51.
