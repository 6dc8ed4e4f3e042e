"""Fibrosis against the rest, on the KAUH recordings of real patients.

Only six of the patients have fibrosis. That shows that the pipelines run on real
sound; it cannot validate them, as the intervals make plain. The adaptive detector's
weights also learned from this data's crackle labels, which flatters it here.
"""

import argparse

from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold, StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline

from sklearn_crackles import (
    HEEDetector,
    IEMFDSeparator,
    LungSoundFilter,
    NOCBCThresholdClassifier,
    PatientAverage,
    group_by_patient,
    make_ipf_pipeline,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_kauh

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", nargs="?", help="default: $SKLEARN_CRACKLES_DATA/kauh")
parser.add_argument("--quick", action="store_true", help="take only 12 of the controls")
args = parser.parse_args()

kauh = load_kauh(args.folder)
kept = (kauh.target == 1) | (
    (kauh.target == 0).cumsum() <= (12 if args.quick else len(kauh.data))
)
X = [path for path, is_kept in zip(kauh.data, kept, strict=True) if is_kept]
y, patient = kauh.target[kept], kauh.patient[kept]
print(f"{len(X)} real patients, {y.sum()} with fibrosis")

# Rows are recordings, so the splitter must be told who each one is of.
flat = Pipeline(
    [
        ("filter", LungSoundFilter()),
        ("separate", IEMFDSeparator()),
        ("detect", HEEDetector()),
        ("classify", NOCBCThresholdClassifier()),
    ]
)
grid = {
    "separate__beta1": [1e-2, 1e-3],
    "separate__window_length": [0.004, 0.006],
    "detect__m_f": [0.01, 0.025],
}
search = GridSearchCV(
    flat, grid, scoring="roc_auc", cv=StratifiedGroupKFold(3), n_jobs=2
)
search.fit(X, y, groups=patient)
print(
    f"Flat search: AUC {search.best_score_:.2f} (optimistic) at {search.best_params_}"
)

# Rows are patients, so no split can leak.
patients, labels = group_by_patient(X, y, patient)
averaged = make_pipeline(PatientAverage(flat[:-1]), NOCBCThresholdClassifier())
grid = {f"patientaverage__transformer__{name}": grid[name] for name in grid}
search = GridSearchCV(
    averaged, grid, scoring="roc_auc", cv=StratifiedKFold(3), n_jobs=2
)
print(f"By patient: AUC {search.fit(patients, labels).best_score_:.2f} (optimistic)")

# The figure to report scores each patient with parameters chosen without them.
for title, model, candidates in [
    ("IEM-FD and HEE", averaged, grid),
    ("The published chain", make_ipf_pipeline("published"), None),
    (
        "The adaptive chain",
        make_ipf_pipeline(),
        {"average__transformer__detect__sensitivity": [0.5, 0.2, 0.8]},
    ),
]:
    result = nested_cross_validate(
        model, patients, labels, param_grid=candidates, cv=3, n_jobs=2
    )
    print(f"\n{title}, nested\n{result}")
