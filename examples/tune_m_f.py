"""Tune the threshold of HEE against known crackle times, with no classifier.

This follows Figure 5 of Pal and Barney (2020), but on simulated crackles at 5 dB.
The paper's real ones vary in height, so its sensitivity falls much sooner.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV

from sklearn_crackles import HEEDetector
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.metrics import make_event_scorer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="three signals a case")
n_signals = 3 if parser.parse_args().quick else 51

# The paper's range, and a few values beyond it.
m_f = [*(np.arange(10, 31) / 1000).tolist(), 0.05, 0.1, 0.2, 0.4]
scoring = {name: make_event_scorer(name) for name in ("sensitivity", "ppv", "f1")}
figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
for ax, case in zip(axes, ["ats_fine", "ats_coarse"], strict=True):
    simulated = make_crackle_signals(n_signals, case=case, snr=5, random_state=0)
    search = GridSearchCV(
        HEEDetector(), {"m_f": m_f}, scoring=scoring, refit="f1", cv=3
    )
    search.fit(simulated.data, simulated.onsets)
    print(f"{case} (simulated): F1 {search.best_score_:.3f} at {search.best_params_}")
    curves = {name: search.cv_results_[f"mean_test_{name}"] for name in scoring}
    pd.DataFrame(curves, index=m_f).plot(
        ax=ax, logx=True, xlabel="m_f", title=f"{case}, simulated"
    )
    ax.axvline(0.025, color="grey", linestyle=":")
plt.show()
