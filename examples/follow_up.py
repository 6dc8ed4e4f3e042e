"""
Following patients over repeat visits
=====================================

Has a patient's count really changed since the last visit? That takes two answers:
how much the count varies when nothing changes, and whether a group drifts over time.
The patients here are **simulated**. Those with fibrosis gain 20% more crackles at
each visit, and the others stay as they are.
"""

# %%
# A count for each patient and visit
# ----------------------------------

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

from sklearn_crackles import AdaptiveDetector
from sklearn_crackles.datasets import make_ipf_cohort
from sklearn_crackles.metrics import intraclass_correlation
from sklearn_crackles.plotting import AgreementDisplay

cohort = make_ipf_cohort(
    24, n_visits=4, n_sites=2, progression=0.2, duration=9, random_state=0
)
counts = pd.Series(AdaptiveDetector().transform(cohort.data)[:, 0])
visits = counts.groupby([cohort.target, cohort.patient, cohort.visit]).mean().unstack()
stable, fibrosis = visits.loc[0], visits.loc[1]

# %%
# How repeatable is the count?
# ----------------------------
# The intraclass correlation (ICC) is the share of the count's variance that lies
# between patients, and not between the visits of one patient. The Bland-Altman plot
# puts the same thing in the count's own unit: a change that stays between its limits
# could be chance. Both need patients who have not changed.

icc, (low, high) = intraclass_correlation(stable)
print(f"ICC over four visits: {icc:.2f} (95% CI {low:.2f} to {high:.2f})")
AgreementDisplay.from_measurements(
    stable[1], stable[2], name="Crackles per breath, simulated stable patients"
)
plt.show()

# %%
# Does the group change?
# ----------------------
# These are the tests of Pal's thesis (2021, section 8.3.6). Counts are seldom normally
# distributed, which the Shapiro-Wilk test checks. So Friedman's test asks whether any
# visit differs, and Wilcoxon's test then compares each pair of visits. Bonferroni's
# correction multiplies each p-value by the number of pairs.

print("Shapiro-Wilk p at each visit:", stats.shapiro(fibrosis, axis=0).pvalue.round(2))
friedman = stats.friedmanchisquare(*fibrosis.to_numpy().T)
print(f"Friedman: chi-squared {friedman.statistic:.1f}, p = {friedman.pvalue:.2g}")
pairs = list(combinations(fibrosis, 2))
for first, second in pairs:
    p = stats.wilcoxon(fibrosis[first], fibrosis[second]).pvalue
    print(f"Visits {first} and {second}: p = {min(p * len(pairs), 1):.3f}")

_, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.5), layout="constrained")
for ax, group, name in zip(
    axes, [stable, fibrosis], ["Stable", "Fibrosis"], strict=True
):
    ax.plot(group.T, color="grey", linewidth=0.7)
    ax.plot(group.median(), "o-", linewidth=2.5, label="median")
    ax.set(title=f"{name} (simulated)", xlabel="Visit", xticks=np.unique(cohort.visit))
axes[0].set_ylabel("Crackles per breath")
axes[0].legend()
plt.show()
