"""
Which acoustic features follow the crackle count?
=================================================

Pal's thesis (2021, Tables 20 and 21) correlates 13 acoustic features of fibrotic lungs
with the crackles per breath, and regresses each feature on the count. Its recordings
are not public, so this repeats the analysis on **simulated** ones.
"""

# %%
# Features and counts
# -------------------
# As in the thesis, the sound is high-pass filtered before the features are taken. The
# 13 features of the whole signal have names that start with ``sig_``.

import matplotlib.pyplot as plt
import pandas as pd
from scipy import stats
from sklearn.pipeline import make_pipeline

from sklearn_crackles import AdaptiveDetector, FeatureExtractor, LungSoundFilter
from sklearn_crackles.datasets import make_ipf_cohort

cohort = make_ipf_cohort(40, n_sites=1, duration=9, random_state=0)
sounds = cohort.data[cohort.target == 1]
acoustic = make_pipeline(LungSoundFilter(), FeatureExtractor("acoustic"))
features = acoustic.set_output(transform="pandas").fit_transform(sounds)
features = features.filter(regex="^sig_")
counts = AdaptiveDetector().transform(sounds)[:, 0]

# %%
# A regression for each feature
# -----------------------------
# R² is the share of a feature's variance that the count explains. The p-values assume
# independent rows, which is why each patient has one recording here. With several,
# use :func:`~sklearn_crackles.metrics.bootstrap_by_patient`.

fits = {name: stats.linregress(counts, values) for name, values in features.items()}
table = pd.DataFrame(
    [(fit.rvalue, fit.pvalue, fit.rvalue**2) for fit in fits.values()],
    index=list(fits),
    columns=["Pearson's r", "p", "R²"],
).sort_values("R²", ascending=False)
print(table.round(3).to_string())

_, axes = plt.subplots(1, 2, figsize=(8, 3.5), layout="constrained")
for ax, name in zip(axes, table.index[:2], strict=True):
    ax.plot(counts, features[name], "o")
    ax.plot(counts, fits[name].intercept + fits[name].slope * counts)
    title = f"Simulated: R² = {table.loc[name, 'R²']:.2f}"
    ax.set(xlabel="Crackles per breath", ylabel=name, title=title)
plt.show()

# %%
# In the thesis's patients, the closest features were two rates of zero crossing:
# R² was 0.39 for the whole signal and 0.35 for the band from 200 to 500 Hz. Simulated
# recordings differ in little but their crackles, so they flatter the relation.
