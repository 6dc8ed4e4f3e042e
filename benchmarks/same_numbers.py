"""Record what a release computes, and compare another version with it.

    python -m benchmarks.same_numbers record FOLDER    # with the old version installed
    python -m benchmarks.same_numbers compare FOLDER   # with the new one

Every step, ready pipeline and command runs on real and simulated sound, with and
without marks. Only public names are used, so that any release since 0.3.0 can record.
"""

import os
import pickle
import shutil
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import chdir
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import soundfile
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles.cli import main

MEASURES = [
    *skc.HEEDetector(measures="all").get_feature_names_out(),
    "expected_crackles_per_breath",
    "expected_crackles_per_second",
    "breathing_rate",
    "inspiratory_crackle_rate",
]
REAL = [
    "kauh/DP4_*",
    "kauh/DP23_*",
    "kauh/DP32_*",
    "kauh/DP99_*",
    "sprsound/**/41017156_1.6_0_p1_1978.wav",
    "extra/icbhi/**/130_*.wav",
]
FAMILIES = ["teager", "entropy", "higuchi_fd", "mfcc", "transients", "network_scores"]


def write_inputs() -> None:
    """Write the sounds, a study table, and unedited, edited and old label files."""
    data = Path(os.environ["SKLEARN_CRACKLES_DATA"])
    Path("sound").mkdir()
    for k, pattern in enumerate(REAL):
        shutil.copy(min(data.glob(pattern)), f"sound/real{k}.wav")
    for rate in (4000, 44_100):
        cohort = skc.datasets.make_ipf_cohort(
            2, n_sites=1, duration=9, sample_rate=rate, random_state=0
        )
        for k, sound in enumerate(cohort.data):
            padded = np.pad(sound.samples, (k * rate // 2, 0))
            soundfile.write(f"sound/simulated{rate}_{k}.wav", padded, rate)
    files = sorted(Path("sound").iterdir())
    labels = ["IPF", "control"] * (len(files) // 2)
    table = pd.DataFrame({"file": files, "patient": range(len(files)), "label": labels})
    table.to_csv("study.csv", index=False)
    main(["analyze", "sound", "--labels", "unedited", "-o", "out.csv", "--quiet"])
    for export in Path("unedited").iterdir():
        lines = export.read_text().splitlines(keepends=True)
        crackles = [line for line in lines if "crackle" in line]
        edited = [line for line in lines if line not in crackles[::3]]
        old = [x for x in edited if not any(w in x for w in ("propos", "expir", "art"))]
        for name, own in [("edited", [*edited, "2.5\t2.5\tcrackle\n"]), ("old", old)]:
            Path(name).mkdir(exist_ok=True)
            Path(name, export.name).write_text("".join(own))


def inputs() -> dict[str, list[Any]]:
    """Return the same sounds with each kind of mark."""
    paths = skc.load_study("study.csv").data
    sounds = list(map(skc.read_recording, paths))
    breaths = {"cycles": [[0.6, 3], [3, 5.5], [5.5, 8]]}
    marks: dict[str, dict[str, Any]] = {
        "spans": {"artefacts": [[2, 2.7], [6, 6.1]]},
        "breaths": breaths,
        "phases": breaths | {"inspiration_end": [1.5, 4, 6.5]},
        "crackles": {"crackles": [0.7, 1.1, 3.3, 6.05]},
    }
    return {
        "plain": paths,
        **{k: [replace(x, **own) for x in sounds] for k, own in marks.items()},
        **{
            folder: skc.load_study("study.csv", labels=folder).data
            for folder in ("unedited", "edited", "old")
        },
    }


def steps() -> Iterator[tuple[str, Any]]:
    """Yield every step, and the first step of every ready pipeline."""
    for kind in (skc.HEEDetector, skc.FractalDetector, skc.AdaptiveDetector):
        yield kind.__name__, kind(measures=MEASURES)
    yield "linear", skc.AdaptiveDetector(0.3, model="linear", measures=MEASURES)
    yield "filter", skc.LungSoundFilter()
    yield "whitening", skc.LungSoundFilter(whiten=True, target_rate=4000)
    yield "IEMFDSeparator", skc.IEMFDSeparator()
    yield "artefact step", skc.ArtefactDetector()
    yield "profile", skc.FeatureExtractor("crackle_profile")
    for method in ("adaptive", "hee", "published"):
        for artefacts in [False, True][: 1 + (method != "published")]:
            ready = partial(skc.make_ipf_pipeline, method, artefacts=artefacts)
            name = f"{method} pipeline{', artefact step' * artefacts}"
            yield name, ready()[0].set_params(transformer__detect__measures=MEASURES)
            yield f"{name}, profile", ready(features="profile")[0]


def slow_steps() -> Iterator[tuple[str, Any]]:
    """Yield the steps that run only without marks and with spans."""
    yield "EMDPeakDetector", skc.EMDPeakDetector(measures=MEASURES)
    for kind in (skc.WTFDSeparator, skc.WTSTNSTSeparator, skc.WPSTNSTSeparator):
        yield kind.__name__, kind(output="breath")
    yield "features", skc.FeatureExtractor(FAMILIES)
    yield "image", skc.deep.SpectrogramImage(32)
    yield (
        "EMDFDSeparator",
        make_pipeline(skc.LungSoundFilter(target_rate=1000), skc.EMDFDSeparator()),
    )


def transformed(step: Any, X: list[Any]) -> list[np.ndarray]:
    """Return a row, or some samples, for each sound."""
    rows = [[x] for x in X] if isinstance(step, skc.PatientAverage) else X
    output = clone(step).fit_transform(rows, np.arange(len(X)) % 2)
    return [np.asarray(x)[:: 7 if isinstance(x, skc.Recording) else 1] for x in output]


def command(line: str, table: str = "out.csv") -> list[np.ndarray]:
    """Return the numbers of the table that a command writes, column by column."""
    main([*line.split(), "--quiet", "--jobs", "1"])
    return list(pd.read_csv(table).select_dtypes("number").to_numpy().T)


def cases() -> Iterator[tuple[str, Callable[[], list[np.ndarray]]]]:
    """Yield a name and a computation for each case."""
    for marks, X in inputs().items():
        for name, step in [*steps(), *slow_steps()]:
            if marks in ("plain", "spans") or name in dict(steps()):
                yield f"{name}: {marks}", partial(transformed, step, X)
        adapting = skc.AdaptiveDetector(adaptation=1, pos_label=1, measures=MEASURES)
        yield f"adapting: {marks}", partial(transformed, adapting, X)
        for method in ("learned", "adaptive", "published"):
            find = partial(skc.BreathCycleDetector(method).detect, X)
            yield (
                f"{method} breaths: {marks}",
                lambda find=find: [one.to_frame().to_numpy() for one in find()],
            )
        yield (
            f"quality, artefact step: {marks}",
            lambda X=X: list(skc.quality_report(X).iloc[:, 1:].to_numpy(float).T),
        )
    for options in ["", "--keep-artefacts", "--method hee", "--method published"]:
        for marks in ["", "--marks edited"]:
            line = f"analyze study.csv -o out.csv {options} {marks}"
            yield line, partial(command, line)
    for options in ["", "--features rate --adapt", "--keep-artefacts --marks edited"]:
        line = f"evaluate study.csv -o report --folds 3 --repeats 1 {options}"
        yield line, partial(command, line, "report/predictions.csv")
        line = "predict report/model.pkl study.csv -o out.csv"
        yield f"{line} {options}", partial(command, line)


def differences(then: list[np.ndarray], now: list[np.ndarray]) -> str:
    """List the rows, or a table's columns, that differ. New columns may follow."""
    found = [] if len(now) >= len(then) else ["some are missing"]
    for k, (old, new) in enumerate(zip(then, now, strict=False)):
        if old.shape != new.shape:
            found.append(f"{k} (shape)")
        elif not np.allclose(new, old, rtol=1e-9, atol=1e-12, equal_nan=True):
            share = np.abs(new - old.astype(float)) / (np.abs(old) + np.abs(new) + 1e-9)
            found.append(f"{k} ({np.nan_to_num(share).max():.0e})")
    return ", ".join(found)


if __name__ == "__main__":
    action, folder, *pattern = sys.argv[1:]
    warnings.simplefilter("ignore")
    Path(folder).mkdir(exist_ok=True)
    with chdir(folder):
        if action == "record":
            write_inputs()
            results = {name: compute() for name, compute in cases()}
            Path("numbers.pkl").write_bytes(pickle.dumps(results))
            print(f"Recorded {len(results)} cases with version {skc.__version__}.")
        else:
            recorded = pickle.loads(Path("numbers.pkl").read_bytes())
            for name, compute in cases():
                if all(word in name for word in pattern):
                    print(f"{name}: {differences(recorded[name], compute()) or 'same'}")
