"""Time searches and commands side by side, and print the first table of docs/speed.md.

Each time is by the wall clock, in a new process whose workers have been started on
spare files. It needs KAUH in SKLEARN_CRACKLES_DATA, the extra ``dask``, and two idle
cores.
"""

import argparse
import contextlib
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, StratifiedGroupKFold
from sklearn.pipeline import Pipeline, make_pipeline

import sklearn_crackles as skc
from sklearn_crackles.cli import main
from sklearn_crackles.datasets import load_kauh

from ._tables import print_table
from ._timing import run_python

GRID = {
    "heedetector__m_f": [6, 9, 13],
    "iemfdseparator__beta3": [0.01, 1e-7],
    "iemfdseparator__window_length": [0.003, 0.006],
}


def chain(**options: object) -> Pipeline:
    """Make the HEE chain as a user would, with the same options in each step."""
    measures = "inspiratory_crackle_rate"
    return make_pipeline(
        skc.ArtefactDetector(**options),
        skc.LungSoundFilter(whiten=True, target_rate=4000, **options),
        skc.IEMFDSeparator(**options),
        skc.HEEDetector(9, reference="background", measures=measures, **options),
        skc.NOCBCThresholdClassifier(),
    )


def labels_of(files: list[str]) -> np.ndarray:
    """Give the files labels in turn. What they mean does not change the time."""
    return np.arange(len(files)) % 2


def one_pass(files: list[str]) -> None:
    """Measure each file once."""
    chain()[:-1].fit_transform(files)


def flat(
    files: list[str], steps: int = 1, folds: int = 1, folder: bool = False
) -> None:
    """Search 12 candidates in 5 folds, with some jobs in the steps or in the search."""
    with tempfile.TemporaryDirectory() as memory:
        model = chain(n_jobs=steps, memory=memory if folder else None)
        cv = StratifiedGroupKFold(5)
        search = GridSearchCV(model, GRID, scoring="roc_auc", cv=cv, n_jobs=folds)
        search.fit(files, labels_of(files), groups=np.arange(len(files)))


def nested(files: list[str], n_jobs: int = 1) -> skc.evaluation.NestedResult:
    """Search the same candidates of the ready pipeline, taking a file for a patient."""
    grid = {name.partition("__")[2]: values for name, values in GRID.items()}
    model, X = skc.make_ipf_pipeline("hee"), [[file] for file in files]
    options = {"n_repeats": 1, "cv": 3, "inner_cv": 2, "n_jobs": n_jobs}
    return skc.nested_cross_validate(
        model, X, labels_of(files), param_grid=grid, **options
    )


def evaluate(files: list[str], *flags: str) -> None:
    """Run the command, with its report."""
    study = {"file": files, "patient": range(len(files)), "label": labels_of(files)}
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(study).to_csv(table := Path(folder, "study.csv"), index=False)
        main(["evaluate", str(table), "-o", f"{folder}/out", "--jobs", "1", *flags])


#: Each run, and the number of files on which it is timed.
RUNS: dict[str, tuple[Callable[[list[str]], object], int]] = {
    "pass": (one_pass, 60),
    "search": (flat, 60),
    "jobs in the steps": (partial(flat, steps=2), 60),
    "folder": (partial(flat, folder=True), 60),
    "folder and jobs": (partial(flat, folds=2, folder=True), 60),
    "nested": (nested, 100),
    "nested with jobs": (partial(nested, n_jobs=2), 100),
    "nested on Dask": (partial(nested, n_jobs=-1), 100),
    "evaluate": (evaluate, 60),
    "evaluate --adapt": (lambda files: evaluate(files, "--adapt"), 60),
}
#: Each run that is shown, and the run beside which it is shown.
PAIRS = {
    "search": "pass",
    "jobs in the steps": "search",
    "folder and jobs": "folder",
    "nested with jobs": "nested",
    "nested on Dask": "nested",
    "evaluate --adapt": "evaluate",
}


def seconds_of(name: str) -> float:
    """Time one run in this process."""
    run, n_files = RUNS[name]
    files = [str(Path(path).resolve()) for path in load_kauh().data]
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        if "Dask" in name:
            from dask.distributed import Client

            options = {"host": "127.0.0.1", "dashboard_address": None}
            stack.enter_context(Client(n_workers=2, threads_per_worker=1, **options))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        run(files[100:] if "nested" in name else files[92:])
        start = time.perf_counter()
        run(files[:n_files])
        return time.perf_counter() - start


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=RUNS, help="print the seconds of one run")
    warnings.simplefilter("ignore", UserWarning)
    if only := parser.parse_args().only:
        print(seconds_of(only))
        sys.exit()
    times = {n: float(run_python("-m", __spec__.name, "--only", n)) for n in RUNS}
    rows = [
        [name, f"{times[name]:.1f}", other, f"{times[other]:.1f}"]
        for name, other in PAIRS.items()
    ]
    start = time.perf_counter()
    run_python("-m", "sklearn_crackles", "demo")
    rows.append(["demo", f"{time.perf_counter() - start:.1f}", "", ""])
    print_table("Searches", ["Run", "Seconds", "Beside", "Seconds"], rows)
