"""Normal or abnormal breathing by VGG16, with a threshold that misses few cases.

This is the two-class reading of Hassan et al., on SPRSound's stretches. The network is
small and trained from scratch, so two cores do it in a few minutes. It needs the extra
``deep``. The patients who train it, set the threshold and test it are all different.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
from sklearn.metrics import (
    ConfusionMatrixDisplay,
    RocCurveDisplay,
    fbeta_score,
    make_scorer,
    recall_score,
)
from sklearn.model_selection import StratifiedGroupKFold, TunedThresholdClassifierCV

from sklearn_crackles.datasets import load_sprsound
from sklearn_crackles.deep import SpectrogramImage, VGG16Classifier
from sklearn_crackles.metrics import specificity_score

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "folder", nargs="?", help="default: $SKLEARN_CRACKLES_DATA/sprsound"
)
parser.add_argument("--quick", action="store_true", help="a tiny network, for 2 epochs")
args = parser.parse_args()
size, width, epochs = (32, 0.03, 2) if args.quick else (64, 0.125, 20)

data = load_sprsound(args.folder)
images = SpectrogramImage(size).transform(data.data)
abnormal = data.target != "normal"
folds = StratifiedGroupKFold(5, shuffle=True, random_state=0)
test, tune, *rest = (rows for _, rows in folds.split(images, abnormal, data.patient))
train = np.concatenate(rest)

network = VGG16Classifier(weights=None, width=width, max_epochs=epochs, random_state=0)
network.fit(images[train], abnormal[train], groups=data.patient[train])

# F3 counts a missed case as nine false alarms.
few_misses = make_scorer(fbeta_score, beta=3)
tuned = TunedThresholdClassifierCV(
    network, scoring=few_misses, cv="prefit", refit=False
)
tuned.fit(images[tune], abnormal[tune])
for model, threshold in [(network, 0.5), (tuned, tuned.best_threshold_)]:
    predicted = model.predict(images[test])
    print(
        f"Threshold {threshold:.2f}: "
        f"sensitivity {recall_score(abnormal[test], predicted):.2f}, "
        f"specificity {specificity_score(abnormal[test], predicted):.2f}"
    )

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
ConfusionMatrixDisplay.from_predictions(
    abnormal[test], predicted, display_labels=["normal", "abnormal"], ax=left
)
score = network.predict_proba(images[test])[:, 1]
for name, has_it in [
    ("any", abnormal),
    ("crackles", data.crackles),
    ("wheezes", data.wheeze),
]:
    rows = has_it[test] | ~abnormal[test]
    if has_it[test].any():
        RocCurveDisplay.from_predictions(
            has_it[test][rows], score[rows], name=f"{name} against normal", ax=right
        )
plt.show()
