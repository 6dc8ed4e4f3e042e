"""Store what users of this version can keep: ``python -m tests.stored.store``.

Run it once for each release. The folders of earlier releases never change.
"""

import contextlib
import inspect
import json
import pickle
import re
import shutil
import tempfile
from io import StringIO
from pathlib import Path

import pandas as pd
import soundfile
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import sklearn_crackles as skc
from sklearn_crackles.cli import main
from tests.public import public_objects


def cohort():
    return skc.datasets.make_ipf_cohort(10, n_sites=1, duration=9, random_state=0)


def write_study(folder):
    simulated = cohort()
    files = [f"{patient}.wav" for patient in simulated.patient]
    for file, sound in zip(files, simulated.data, strict=True):
        soundfile.write(folder / file, sound.samples, sound.sample_rate)
    labels = ["IPF" if has_ipf else "control" for has_ipf in simulated.target]
    table = pd.DataFrame({"file": files, "patient": simulated.patient, "label": labels})
    table.to_csv(folder / "study.csv", index=False)


def signatures():
    """Give the positional and the keyword-only parameters of all that is public."""
    found = {}
    for name, member in public_objects().items():
        parts = {name: member}
        if inspect.isclass(member):
            parts |= {
                f"{name}.{method}": value
                for method, value in inspect.getmembers(member, inspect.isroutine)
                if method[0] != "_"
                and "sklearn_crackles" in str(inspect.getmodule(value))
            }
        for key, part in parts.items():
            own = inspect.signature(part).parameters.values() if callable(part) else []
            found[key] = [
                " ".join(p.name for p in own if (p.kind == p.KEYWORD_ONLY) == keyword)
                for keyword in (False, True)
            ]
    for command in ("demo", "analyze", "evaluate", "predict", "validate"):
        with (
            contextlib.redirect_stdout(StringIO()) as text,
            contextlib.suppress(SystemExit),
        ):
            main([command, "--help"])
        flags = set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text.getvalue()))
        found[f"sklearn-crackles {command}"] = ["", " ".join(sorted(flags))]
    return found


def estimators():
    """Fit every step that takes sound."""
    X = cohort().data
    return {
        name.rpartition(".")[2]: kind().fit(X)
        for name, kind in public_objects().items()
        if inspect.isclass(kind) and issubclass(kind, BaseEstimator)
        if "memory" in inspect.signature(kind).parameters
        if kind is not skc.deep.PretrainedFeatures and not inspect.isabstract(kind)
    }


def encoder():
    """Give the step that needs a download, and the start of its row."""
    step = skc.deep.PretrainedFeatures("openai/whisper-tiny").fit(cohort().data[:1])
    return step, step.transform(cohort().data[:1])[0, :50]


def pipelines():
    """Give each ready pipeline with its first step's table, and its answer to that."""
    X, y = cohort().data, cohort().target
    background, found = skc.FeatureExtractor(reference="background"), []
    for model, rows in [
        (skc.make_sound_classifier(), X),
        (make_pipeline(background, LogisticRegression()), X),
        (skc.make_ipf_pipeline("adaptive"), [[x] for x in X]),
        (skc.make_ipf_pipeline("published"), [[x] for x in X]),
        (skc.make_ipf_pipeline("hee"), [[x] for x in X]),
    ]:
        table = model.fit(rows, y)[0].transform(rows)
        found.append((model, table, model.predict_proba(rows)))
    return found


def adapted():
    """Give a pipeline whose detector has learned, and what it measures."""
    rows, y = [[x] for x in cohort().data], cohort().target
    model = skc.make_ipf_pipeline(features="rate")
    model.set_params(average__transformer__detect__adaptation=1).fit(rows, y)
    return model, model[0].transform(rows)


def networks():
    images, y = skc.deep.SpectrogramImage(32).transform(cohort().data), cohort().target
    tiny = {"weights": None, "width": 0.01, "random_state": 0}
    features = skc.deep.VGG16Features(**tiny).fit(images)
    classifier = skc.deep.VGG16Classifier(**tiny, max_epochs=1).fit(images, y)
    outputs = features.transform(images), classifier.predict_proba(images)
    return features, classifier, images, outputs


def results():
    sound = skc.datasets.make_crackle_signals(
        1, sample_rate=4000, n_samples=3000, random_state=0
    ).data
    real = skc.datasets.load_nocbc_cohort()
    return {
        "sounds": skc.IEMFDSeparator().transform(sound),
        "separation": skc.IEMFDSeparator().separate(sound)[0],
        "crackles": skc.AdaptiveDetector().detect(sound)[0],
        "cycles": skc.BreathCycles([0, 2], [1, 3], [2, 5]),
        "nested": skc.nested_cross_validate(
            skc.NOCBCThresholdClassifier(18.62), real.data, real.target
        ),
    }


if __name__ == "__main__":
    release = Path(__file__).resolve().parent / skc.__version__
    release.mkdir()
    for make in (estimators, pipelines, adapted, encoder, networks, results):
        (release / f"{make.__name__}.pkl").write_bytes(pickle.dumps(make(), protocol=5))
    lines = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in signatures().items()]
    (release / "signatures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_study(Path())
        for arguments in (
            ["analyze", "P002.wav", "-o", release / "analyze.csv", "--labels", release],
            ["evaluate", "study.csv", "-o", release],
            [
                "predict",
                release / "model.pkl",
                "study.csv",
                "-o",
                release / "predict.csv",
            ],
        ):
            assert main(list(map(str, arguments))) == 0
    (release / "report.html").unlink()
    for folder in ("figures", "tables"):  # No program reads these back.
        shutil.rmtree(release / folder)
