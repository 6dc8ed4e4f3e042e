"""
Heart failure against healthy lungs: a whole study
==================================================

Fluid in the lungs makes crackles, so a crackle count should tell patients with heart
failure from healthy people. But the patients are also older. Does the sound say more
than their age does, and does the crackle profile say more than the count?

This example needs the KAUH recordings of Fraiwan and others (Mendeley Data,
doi:10.17632/jwyy9np4gv.3, CC BY 4.0). Unpack them into a folder named ``kauh``, and
set ``SKLEARN_CRACKLES_DATA`` to the folder that holds it.

The default detector learned from these recordings' crackle labels, though not from
their diagnoses. That flatters the sound here.
"""

# %%
# The study is a table with a row for each recording. We keep the patients whose only
# diagnosis is heart failure, and the healthy people, whom the data set calls "n".
import os
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from sklearn_crackles.datasets import load_kauh
from sklearn_crackles.report import StudyReport

kauh = load_kauh(Path(os.environ["SKLEARN_CRACKLES_DATA"], "kauh"))
study = pd.DataFrame({name: kauh[name] for name in ("data", "patient", "age", "sex")})
study["site"] = kauh.site
study["label"] = pd.Series(kauh.diagnosis).replace("n", "healthy")
study = study[study["label"].isin(["heart failure", "healthy"])]

# %%
# One call cross-validates the profile by patient. It then does the same, on the same
# splits, for the count, for age alone, and for the profile together with age.
report = StudyReport.from_study(study, features="profile", covariates="age")
print(report)

# %%
# The baseline table shows where the cautions come from.
print(report.tables["baseline"].to_string(index=False, na_rep="", float_format="%.3f"))

# %%
# The intervals of the four models overlap, but that is no test: the models share their
# patients, so the paired differences printed above are the ones to read.
models = report.tables["models"]
models = models.assign(model=["Profile", "Count", "Age", "Profile and age"])
figure, (left, right) = plt.subplots(1, 2, figsize=(8.5, 3.6), layout="constrained")

curve = report.result.roc_curve
left.plot(curve["false_positive_rate"], curve["sensitivity"])
left.fill_between(curve["false_positive_rate"], curve["low"], curve["high"], alpha=0.15)
left.plot([0, 1], [0, 1], ":", color="grey")
left.set(
    xlabel="1 − specificity", ylabel="Sensitivity", title="ROC curve of the profile"
)

right.hlines(models["model"], models["low"], models["high"])
right.plot(models["auc"], models["model"], "o")
right.axvline(0.5, linestyle=":", color="grey")
right.set(xlabel="AUC with its 95% interval", xlim=(0.3, 1), ylim=(3.5, -0.5))
plt.show()

# %%
# ``save`` writes the page to send around, and each figure and table by itself.
with tempfile.TemporaryDirectory() as folder:
    report.save(folder)
    print(sorted(path.name for path in Path(folder).glob("figures/*.svg")))
