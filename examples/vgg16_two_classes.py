"""
A network that misses few abnormal breaths
==========================================

Hassan et al. show spectrograms to the image network VGG16. We train a small one from
scratch to tell normal from abnormal breathing, and then move its threshold, because
in screening a missed case costs more than a false alarm.

Get the recordings from https://github.com/SJTU-YONGFU-RESEARCH-GRP/SPRSound, and put
them in a folder ``sprsound`` inside the one that ``SKLEARN_CRACKLES_DATA`` names. The
example needs the extra ``deep``, and takes a few minutes on two cores.
"""

# %%
# Three sets of patients
# ----------------------
# The patients who train the network, those who set its threshold and those who test
# it are all different.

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

IMAGE_SIZE = 64
WIDTH = 0.125
N_EPOCHS = 20

data = load_sprsound()
images = SpectrogramImage(IMAGE_SIZE).transform(data.data)
abnormal = data.target != "normal"
folds = StratifiedGroupKFold(5, shuffle=True, random_state=0)
test, tune, *rest = (rows for _, rows in folds.split(images, abnormal, data.patient))
train = np.concatenate(rest)

network = VGG16Classifier(
    weights=None, width=WIDTH, max_epochs=N_EPOCHS, random_state=0
).fit(images[train], abnormal[train], groups=data.patient[train])

# %%
# Moving the threshold
# --------------------
# The F-score with ``beta=3`` counts a missed case as nine false alarms.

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

# %%
# What it finds
# -------------
# On the left are the calls at the new threshold. On the right, crackles and wheezes
# are each set against normal breathing, at every threshold.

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
