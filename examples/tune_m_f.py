"""
Tuning a detector against known crackle times
=============================================

If you know when each crackle comes, a detector can be tuned with no classifier and
no diagnosis. Here we tune ``m_f``, the threshold of the Hilbert energy envelope
detector, as a share of the envelope's highest peak. This follows Figure 5 of Pal and
Barney (2020), but on simulated crackles.
"""

# %%
# The search
# ----------
# ``y`` holds the true onsets of each signal, and the scorers match the detected
# crackles to them. The grid covers the paper's range, 0.01 to 0.03, and goes beyond it.

import matplotlib.pyplot as plt
import pandas as pd
from sklearn.model_selection import GridSearchCV

from sklearn_crackles import HEEDetector
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.metrics import make_event_scorer

m_f = [0.01, 0.015, 0.02, 0.025, 0.03, 0.05, 0.1, 0.2, 0.4]
scoring = {
    "True crackles that are found": make_event_scorer("sensitivity"),
    "Detections that are true": make_event_scorer("ppv"),
    "F1": make_event_scorer("f1"),
}
results = {}
for kind in ["fine", "coarse"]:
    simulated = make_crackle_signals(6, case=f"ats_{kind}", snr=5, random_state=0)
    search = GridSearchCV(
        HEEDetector(reference="peak"), {"m_f": m_f}, scoring=scoring, refit="F1", cv=3
    )
    results[kind] = search.fit(simulated.data, simulated.onsets).cv_results_
    print(f"{kind} crackles: F1 {search.best_score_:.3f} at {search.best_params_}")

# %%
# What the threshold trades
# -------------------------
# A low threshold takes breath noise for crackles, above all beside coarse ones. The
# dotted line is the paper's choice.

figure, axes = plt.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
for ax, (kind, result) in zip(axes, results.items(), strict=True):
    curves = {name: result[f"mean_test_{name}"] for name in scoring}
    pd.DataFrame(curves, index=m_f).plot(
        ax=ax, logx=True, xlabel="m_f", title=f"Simulated {kind} crackles"
    )
    ax.axvline(0.025, color="grey", linestyle=":")
plt.show()

# %%
# These crackles are all equally high, so a high threshold costs little. The paper's
# real ones vary in height, and it misses them much sooner. Tune on your own marks:
# :func:`~sklearn_crackles.read_crackles` reads them from an Audacity label track.
