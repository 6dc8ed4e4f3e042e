"""
Fibrosis among real patients who all crackle
============================================

Heart failure and pneumonia crackle too, so in a clinic the question is not whether
there are crackles, but whose they are. Here three descriptions of the sound try to
pick out the patients with fibrosis, beside a model that knows only their age.

The recordings are from King Abdullah University Hospital (KAUH; Fraiwan et al., Data
in Brief 35:106913, 2021). Download them from Mendeley Data (doi:10.17632/jwyy9np4gv.3)
into a folder ``kauh``, and name its parent in ``SKLEARN_CRACKLES_DATA``.
"""

# %%
# The patients
# ------------
# Each was recorded once. We keep those with fibrosis, and all others in whom crackles
# were heard.

import os
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    AdaptiveDetector,
    FeatureExtractor,
    LungSoundFilter,
    PatientAverage,
    group_by_patient,
    make_ipf_pipeline,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_kauh
from sklearn_crackles.plotting import TimingDisplay

kauh = load_kauh(Path(os.environ["SKLEARN_CRACKLES_DATA"]) / "kauh")
kept = (kauh.target == 1) | kauh.crackles
files = np.array(kauh.data)[kept]
diagnosis = np.where(kauh.target[kept] == 1, "fibrosis", "other")
print(f"{len(files)} real patients, {np.sum(diagnosis == 'fibrosis')} with fibrosis")

# %%
# Where in the breath do the crackles fall?
# -----------------------------------------
# The crackles of fibrosis are said to come late in inspiration.

TimingDisplay.from_estimator(AdaptiveDetector(), files, diagnosis)
plt.show()

# %%
# Four models
# -----------
# The first counts the crackles, and the second describes their timing and shape. The
# third takes the 19 acoustic features of Pal's thesis (University of Southampton,
# 2021), which are meant for high-passed sound.

patients, labels = group_by_patient(files, diagnosis, kauh.patient[kept])
acoustic = PatientAverage(
    make_pipeline(LungSoundFilter(), FeatureExtractor("acoustic"))
)
regression = LogisticRegression(C=0.1, class_weight="balanced")
models = {
    "Crackle count": (make_ipf_pipeline(), patients),
    "Crackle profile": (make_ipf_pipeline(features="profile"), patients),
    "Acoustic features": (
        make_pipeline(acoustic, StandardScaler(), regression),
        patients,
    ),
    "Age alone": (regression, kauh.age[kept, np.newaxis]),
}

# %%
# How well do they do on patients that they have not seen?
# --------------------------------------------------------
# The area under the ROC curve (AUC) is 0.5 for guessing and 1 for a perfect ranking.

_, ax = plt.subplots(figsize=(6, 2.5), layout="constrained")
for name, (model, X) in models.items():
    result = nested_cross_validate(model, X, labels, cv=3, n_repeats=6)
    low, high = result.auc_interval
    print(f"{name}: AUC {result.auc:.2f} (95% CI {low:.2f} to {high:.2f})")
    ax.errorbar(
        result.auc, name, xerr=[[result.auc - low], [high - result.auc]], fmt="o"
    )
ax.axvline(0.5, color="grey", linestyle=":")
ax.set(xlim=(0, 1), xlabel="AUC with its 95% interval")
ax.invert_yaxis()
plt.show()

# %%
# With six patients the intervals are too wide to rank the models. The data show that
# the pipelines run on real sound; they cannot validate them.
