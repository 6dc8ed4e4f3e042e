"""
Which of seven features find crackles?
======================================

Mendes et al. (2014) tried every subset of seven features in a logistic regression.
We repeat that on the annotated stretches of SPRSound, and see how much the best
subset's score owes to having been chosen.

Get the recordings from https://github.com/SJTU-YONGFU-RESEARCH-GRP/SPRSound, and put
them in a folder ``sprsound`` inside the one that ``SKLEARN_CRACKLES_DATA`` names. The
example needs the extra ``garch``, and takes about a quarter of an hour. Without the
recordings, a few **simulated** sounds stand in, and subsets have up to two features.
"""

# %%
# The features
# ------------
# They learn nothing from the data, so computing them before the split leaks nothing.
# For a quick try, lower the three limits. These are the features as published. With
# ``reference="background"`` they do far better, as the manual's results show.

from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import matthews_corrcoef
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import FeatureExtractor, LungSoundFilter, RecordingSet
from sklearn_crackles.datasets import load_sprsound, make_crackle_signals

MOST_PER_CLASS = None
MOST_FEATURES = 7
N_FOLDS = 5
N_JOBS = -1

try:
    origin, data = "SPRSound", load_sprsound()
    order = np.random.default_rng(0).permutation(len(data.data))
    by_class = [order[data.crackles[order] == c][:MOST_PER_CLASS] for c in (0, 1)]
    rows = np.sort(np.concatenate(by_class))
    sounds = RecordingSet(data.data)[rows]
    y, patient = data.crackles[rows], data.patient[rows]
except FileNotFoundError:
    origin, MOST_FEATURES, N_FOLDS, N_JOBS = "Simulated", 2, 3, 1
    # At -60 dB the crackles are lost in the breath noise.
    levels = np.r_[np.full(6, -60), np.linspace(-15, 0, 6)]
    sounds = [
        make_crackle_signals(1, snr=snr, random_state=seed).data[0]
        for seed, snr in enumerate(levels)
    ]
    y, patient = levels > -60, np.arange(levels.size)
print(f"{origin}: {len(y)} stretches, {y.sum()} with crackles")

names = [
    "teager",
    "entropy",
    "amplitude",
    "higuchi_fd_nst",
    "higuchi_fd_emd",
    "teager_emd",
    "higuchi_fd_garch",
]
extractor = make_pipeline(
    LungSoundFilter(), FeatureExtractor(names, normalize=True, n_jobs=N_JOBS)
)
X = extractor.transform(sounds)

# %%
# Every subset
# ------------
# The columns to keep are a parameter like any other. As in the paper, the score is
# Matthews's correlation coefficient (MCC), which is 0 by chance and 1 at best. The
# folds keep each patient on one side.

subsets = [
    list(subset)
    for size in range(1, MOST_FEATURES + 1)
    for subset in combinations(range(len(names)), size)
]
model = make_pipeline(
    ColumnTransformer([]), LogisticRegression(class_weight="balanced")
)
choices = [[("scale", StandardScaler(), subset)] for subset in subsets]
grid = {"columntransformer__transformers": choices}
folds = StratifiedGroupKFold(N_FOLDS, shuffle=True, random_state=0)
search = GridSearchCV(model, grid, scoring="matthews_corrcoef", cv=folds)

results = pd.DataFrame(
    {
        "Number of features": map(len, subsets),
        "MCC": search.fit(X, y, groups=patient).cv_results_["mean_test_score"],
        "Features": [", ".join(names[k] for k in subset) for subset in subsets],
    }
)
best = results.loc[results.groupby("Number of features")["MCC"].idxmax()]
print(best.round(3).to_string(index=False))

# %%
# The score to report
# -------------------
# The best of many subsets is partly the luckiest. So we choose the subset anew inside
# each fold, and score it on patients who had no part in the choice.

predicted = np.empty_like(y)
for train, test in folds.split(X, y, patient):
    search.fit(X[train], y[train], groups=patient[train])
    predicted[test] = search.predict(X[test])
nested = matthews_corrcoef(y, predicted)
print(f"Subset chosen inside each fold: MCC {nested:.3f}")

ax = results.plot.scatter("Number of features", "MCC", alpha=0.5, label="one subset")
ax.axhline(nested, color="grey", linestyle="--", label="chosen inside each fold")
ax.set(xticks=best["Number of features"], title=f"{origin} stretches")
ax.legend()
plt.show()
