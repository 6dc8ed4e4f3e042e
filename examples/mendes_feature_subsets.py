"""The subsets of the seven features of Mendes et al. that find crackles best.

As in the paper, every subset feeds a logistic regression that is scored by Matthews's
correlation coefficient (MCC). Here the data are SPRSound's stretches, and the folds
are by patient. It needs the extra ``garch``, and about a quarter of an hour.
"""

import argparse
from itertools import combinations

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import matthews_corrcoef
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import FeatureExtractor, LungSoundFilter, RecordingSet
from sklearn_crackles.datasets import load_sprsound

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "folder", nargs="?", help="default: $SKLEARN_CRACKLES_DATA/sprsound"
)
parser.add_argument(
    "--quick", action="store_true", help="40 stretches, up to 2 features"
)
args = parser.parse_args()

data = load_sprsound(args.folder)
rows = np.arange(len(data.data))
if args.quick:
    rng = np.random.default_rng(0)
    rows = np.concatenate(
        [rng.choice(rows[data.crackles == c], 20, replace=False) for c in (0, 1)]
    )
y, patient = data.crackles[rows], data.patient[rows]

# The features learn nothing, so computing them before the split leaks nothing.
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
    LungSoundFilter(), FeatureExtractor(names, normalize=True, n_jobs=-1)
)
X = extractor.transform(RecordingSet(data.data)[rows])

sizes = range(1, 3 if args.quick else 8)
subsets = [list(s) for size in sizes for s in combinations(range(len(names)), size)]
model = make_pipeline(
    ColumnTransformer([]), LogisticRegression(class_weight="balanced")
)
grid = {
    "columntransformer__transformers": [
        [("scale", StandardScaler(), s)] for s in subsets
    ]
}
folds = StratifiedGroupKFold(3 if args.quick else 5, shuffle=True, random_state=0)
search = GridSearchCV(model, grid, scoring="matthews_corrcoef", cv=folds)

results = pd.DataFrame(
    {
        "size": map(len, subsets),
        "MCC": search.fit(X, y, groups=patient).cv_results_["mean_test_score"],
        "features": [", ".join(names[k] for k in subset) for subset in subsets],
    }
)
print("The best subset of each size (optimistic, as each is the best of several)")
print(
    results.loc[results.groupby("size")["MCC"].idxmax()].round(3).to_string(index=False)
)

predicted = np.empty_like(y)
for train, test in folds.split(X, y, patient):
    predicted[test] = search.fit(X[train], y[train], groups=patient[train]).predict(
        X[test]
    )
print(f"Subset chosen inside each fold: MCC {matthews_corrcoef(y, predicted):.3f}")
