"""Programs that run unchanged under release 0.1.0, each in a process of its own.

``python _scenarios.py`` reads one as JSON, and prints its time and its result.
"""

import json
import os
import sys
import time
import warnings
from typing import Any

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc

CACHE_SIZE = "SKLEARN_CRACKLES_CACHE_MB"
CHAINS = {
    "hee": (
        [skc.LungSoundFilter(), skc.IEMFDSeparator(), skc.HEEDetector()],
        {
            "iemfdseparator__window_length": [0.004, 0.006, 0.008],
            "heedetector__m_f": [0.01, 0.025, 0.1, 0.3],
        },
    ),
    "default": (
        [skc.AdaptiveDetector()],
        {"adaptivedetector__sensitivity": np.linspace(0.1, 0.9, 12)},
    ),
}


def search(
    clock: Any, chain: str, paths: list[str], spare: list[str], n_jobs: int | None
) -> tuple[float, list[float]]:
    """Time a plain grid search, after one on spare files has started the workers.

    Also return the crackles in the spare files. The scores would differ between the
    versions, whose default breath detectors differ.
    """
    steps, grid = CHAINS[chain]
    model = make_pipeline(*steps, skc.NOCBCThresholdClassifier())
    options = {"scoring": "roc_auc", "n_jobs": n_jobs, "error_score": "raise"}
    GridSearchCV(model, {}, cv=4, **options).fit(spare, np.arange(len(spare)) % 2)
    start = clock()
    GridSearchCV(model, grid, cv=5, **options).fit(paths, np.arange(len(paths)) % 2)
    seconds = clock() - start
    model[-2].set_params(measures="n_crackles")
    return seconds, model[:-1].transform(spare).ravel().tolist()


def count(clock: Any, path: str) -> tuple[float, list[float]]:
    """Time the way from one file to its crackles per breath, with no cache."""
    os.environ[CACHE_SIZE] = "0"
    times = []
    for _ in range(20):
        start = clock()
        table = skc.AdaptiveDetector().transform([path])
        times.append(clock() - start)
    return min(times), table[0].tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    order = json.load(sys.stdin)
    scenario = {"search": search, "count": count}[order["scenario"]]
    outcome = scenario(getattr(time, order["clock"]), *order["arguments"])
    print(json.dumps([skc.__version__, *outcome]))
