"""
Searching m_f, β and the window, with four estimators in one pipeline
=====================================================================

The README's chain whitens the sound and separates its crackles by IEM-FD. It counts
them by their Hilbert energy envelope (HEE), measures three features of the same sound,
and gives all four numbers to a regression. Here we search its parameters on patients
with heart failure and healthy people. On the same splits, we compare it with a cut-off
on the count alone, and with the networks.

The recordings are the KAUH set of Fraiwan and others (Mendeley Data,
doi:10.17632/jwyy9np4gv.3, CC BY 4.0). Unpack them into a folder named ``kauh``, and set
``SKLEARN_CRACKLES_DATA`` to the folder that holds it. Without them, **simulated**
patients with and without fibrosis stand in.
"""

# %%
# Each row is a recording. The patients' numbers keep each on one side of every split.
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

import sklearn_crackles as skc

try:
    kauh = skc.datasets.load_kauh()
    rows = np.isin(kauh.diagnosis, ["heart failure", "n"])
    X, patient = np.array(kauh.data)[rows], kauh.patient[rows]
    origin, y = "KAUH", kauh.diagnosis[rows] == "heart failure"
except FileNotFoundError:
    cohort = skc.datasets.make_ipf_cohort(20, n_sites=1, duration=9, random_state=0)
    origin, X, y, patient = "Simulated", cohort.data, cohort.target, cohort.patient
print(f"{origin}: {y.sum()} of {len(y)} patients are ill")

# %%
# The pipeline
# ------------
# The detector and the extractor both take sound and give numbers, so they stand side by
# side in a union. The imputer fills in the rate where no inspiration is found.
front = skc.LungSoundFilter(whiten=True, target_rate=4000), skc.IEMFDSeparator()
count = skc.HEEDetector(9, reference="background", measures="inspiratory_crackle_rate")
features = skc.FeatureExtractor(
    ["teager", "entropy", "higuchi_fd"], reference="background"
)
scale = SimpleImputer(), StandardScaler()
regression = LogisticRegression(class_weight="balanced")
chain = make_pipeline(*front, make_union(count, features), *scale, regression)

# %%
# The search
# ----------
# ``m_f`` is the threshold, as a multiple of the background. A lower ``beta3`` lets the
# separator keep more of the sound, and its window is that of the fractal dimension.
# The end of a parameter's name is enough, but the extractor has a window too. Each
# patient is scored with parameters that were chosen without them.
grid = {
    "m_f": [9, 6, 13],
    "beta3": [0.01, 1e-7],
    "iemfdseparator__window_length": [0.006, 0.003],
}
splits = {"groups": patient, "n_repeats": 5}
searched = skc.nested_cross_validate(chain, X, y, param_grid=grid, **splits)
print(searched)
candidates = pd.DataFrame(list(searched.grid["params"]))
candidates["AUC"] = searched.grid["mean_test_score"].round(3)
print(candidates.to_string(index=False, float_format="{:g}".format))

# %%
# A cut-off on the count alone
# ----------------------------
# The separated sound and the envelopes are reused, so this search is quick.
simple = make_pipeline(*front, count, skc.NOCBCThresholdClassifier())
cut_off = skc.nested_cross_validate(simple, X, y, param_grid=grid, **splits)
print(cut_off)
print(skc.compare_results(searched, cut_off))

# %%
# The networks
# ------------
# They learned from KAUH's crackle labels, though not from its diagnoses, which flatters
# them there. The two chains find crackles without weights, but their defaults were
# chosen on sets that include this one.
networks = make_pipeline(
    skc.ArtefactDetector(),
    skc.AdaptiveDetector(measures="inspiratory_crackle_rate"),
    skc.NOCBCThresholdClassifier(),
)
learned = skc.nested_cross_validate(networks, X, y, **splits)
print(learned)
print(skc.compare_results(searched, learned))

# %%
# A cell of the search is the best AUC over the windows, on all patients. The highest
# cell is optimistic, so report the nested curves on the right.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
figure.get_layout_engine().set(wspace=0.1)
skc.plotting.SearchDisplay.from_estimator(searched, x="m_f", y="beta3", ax=left)
results = {"HEE and features": searched, "HEE, cut-off": cut_off, "Networks": learned}
skc.plotting.RocDisplay.from_results(results, ax=right)
figure.suptitle(f"{origin}: telling ill from healthy")
plt.show()
