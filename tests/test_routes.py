"""One recording gives one row, by whatever route it comes."""

import io
import os
import tempfile
from contextlib import ExitStack, redirect_stdout
from functools import cache
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

import sklearn_crackles as skc
from sklearn_crackles import _limits
from sklearn_crackles._core import RecordingStep, SoundStep
from sklearn_crackles._core._store import IN_MEMORY, SIZE_VARIABLE
from sklearn_crackles.cli import main
from sklearn_crackles.detection._measures import ANY_MEASURE
from sklearn_crackles.pipelines import make_counter
from tests.test_common import ESTIMATORS
from tests.test_docs import ROOT, blocks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RATE, DURATION = 8000, 7
MEASURES = list(ANY_MEASURE)
STEPS = {kind.__name__: kind for kind in ESTIMATORS if issubclass(kind, RecordingStep)}
OTHERS = ["whitening", "profile", "adapted", "outside detector", "outside feature"]
OTHERS += ["background", "four estimators"]

# Spans start and end on samples, so that a label file holds them exactly.
SPANS = st.lists(st.tuples(st.integers(0, 60), st.integers(1, 9)), max_size=2).map(
    lambda spans: np.cumsum(np.reshape(spans, (-1, 2)), axis=1) / 10
)
ROUTES = st.fixed_dictionaries(
    {
        "is_path": st.booleans(),
        "n_jobs": st.sampled_from([1, 2]),
        "cache": st.sampled_from(["off", "memory", "folder"]),
        "way": st.sampled_from(["alone", "in a batch", "pooled", "nested"]),
    }
)


@cache
def sounds():
    options = {"n_sites": 1, "duration": DURATION, "sample_rate": RATE}
    cohort = skc.datasets.make_ipf_cohort(2, **options, random_state=0)
    sick, well = (cohort.data[k].samples for k in np.argsort(-cohort.target))
    # A stethoscope that starts late leaves digital silence.
    return np.r_[np.zeros(RATE // 4), sick[RATE // 4 :]], well


def make_step(name):
    """Return steps that end in a table with all the columns that they have."""
    manual = {}
    if name.startswith("outside"):
        for _, code in blocks(ROOT / "docs" / "extending.md", "python"):
            exec(code, manual)
    step = {
        "whitening": lambda: make_counter("hee").set_params(detect__measures=MEASURES),
        "profile": lambda: skc.FeatureExtractor(["crackle_profile", "transients"]),
        "background": lambda: skc.FeatureExtractor(reference="background"),
        "four estimators": lambda: make_pipeline(
            *(counter := make_counter("hee", artefacts=False))[:-1],
            make_union(counter[-1], skc.FeatureExtractor(reference="background")),
        ),
        "adapted": lambda: skc.AdaptiveDetector(adaptation=1),
        "outside detector": lambda: manual["TeagerDetector"](),
        "outside feature": lambda: skc.FeatureExtractor([manual["crest_factor"]]),
        # The default settings would take seconds for each sound.
        "EMDFDSeparator": lambda: skc.EMDFDSeparator(max_iterations=1, max_sifts=2),
        "SpectrogramImage": lambda: STEPS[name](size=8),
    }.get(name, STEPS.get(name))()
    if isinstance(step, SoundStep):
        return make_pipeline(step, skc.HEEDetector(measures=MEASURES))
    if name == "SpectrogramImage":
        return make_pipeline(step, FunctionTransformer(lambda X: X.reshape(len(X), -1)))
    return step.set_params(measures=MEASURES) if hasattr(step, "measures") else step


def with_noise_in(spans):
    x = sounds()[0].copy()
    for first, stop in np.round(spans * RATE).astype(int):
        x[first:stop] = np.random.default_rng(0).laplace(0, 9 * x.std(), stop - first)
    return x


def as_files(folder, x, spans):
    soundfile.write(folder / "a.wav", x, RATE, "DOUBLE")
    skc.write_labels(folder / "a.txt", artefacts=spans)
    table = {"file": ["a.wav"], "patient": [1], "marks": ["a.txt" * (len(spans) > 0)]}
    pd.DataFrame(table).to_csv(folder / "study.csv", index=False)
    return skc.load_study(folder / "study.csv", require_label=False).data[0]


def as_recording(x, spans):
    return skc.Recording(x, RATE, artefacts=spans if len(spans) else None)


def configured(step, folder, n_jobs, cache):
    """Copy steps with a route's settings. An adapted detector keeps what it learns."""
    own = {"n_jobs": n_jobs, "memory": folder / "cache" if cache == "folder" else None}
    step = clone(step)
    for name in step.get_params():
        is_pipelines = name == "memory" and hasattr(step, "steps")
        if (end := name.rpartition("__")[2]) in own and not is_pipelines:
            step.set_params(**{name: own[end]})
    X = [skc.Recording(x, RATE) for x in sounds()]
    return step.fit(X, [1, 0]) if getattr(step, "adaptation", 0) else step


def row_by(way, step, item):
    other, seen = skc.Recording(sounds()[1], RATE), []
    learns = getattr(step, "adaptation", 0)

    class Spy(DummyClassifier):
        def fit(self, X, y):
            seen.append(np.asarray(X))
            return super().fit(np.zeros((len(X), 1)), y)

    # A fit by a search would replace what an adapted detector has learned.
    if way == "in a batch" or (way == "nested" and learns):
        return step.transform([other, item, other])[1]
    if way == "alone":
        return (step if learns else step.fit([item])).transform([item])[0]
    if way == "pooled":
        average = skc.PatientAverage(step)
        average.fit([[skc.Recording(x, RATE)] for x in sounds()], [1, 0])
        return average.transform([[other], [item, item]])[1]
    model, X = make_pipeline(step, Spy()), [item, other] * 2
    skc.nested_cross_validate(model, X, [1, 0] * 2, groups=range(4), cv=2, n_repeats=1)
    return seen[0][0]


def setting_of(cache, is_long):
    stack = ExitStack()
    size = "0" if cache == "off" else ""
    stack.enter_context(mock.patch.dict(os.environ, {SIZE_VARIABLE: size}))
    if is_long:
        stack.enter_context(mock.patch.object(_limits, "LONG_SOUND", 1000))
    stack.enter_context(joblib.parallel_config(backend="threading"))
    IN_MEMORY.clear()
    return stack


@pytest.mark.parametrize("name", [*STEPS, *OTHERS])
@settings(max_examples=6, phases=[Phase.generate])
@given(spans=SPANS, is_long=st.booleans(), route=ROUTES)
def test_every_route_gives_one_row_whatever_is_in_the_spans(
    name, spans, is_long, route
):
    step, x = make_step(name), with_noise_in(spans)
    with tempfile.TemporaryDirectory() as folder:
        with setting_of("off", is_long):
            plain = configured(step, None, None, "off")
            expected = row_by("alone", plain, as_recording(sounds()[0], spans))
        with setting_of(route["cache"], is_long):
            step = configured(step, Path(folder), route["n_jobs"], route["cache"])
            item = as_recording(x, spans)
            if route["is_path"]:
                item = as_files(Path(folder), x, spans)
            for _ in range(1 + (route["cache"] != "off")):
                assert_allclose(row_by(route["way"], step, item), expected, 1e-9)


@pytest.mark.parametrize("method", ["adaptive", "hee", "published"])
@settings(max_examples=3, phases=[Phase.generate])
@given(spans=SPANS, is_long=st.booleans())
def test_the_command_gives_that_row_too(method, spans, is_long):
    counter = make_counter(method).set_params(detect__measures=MEASURES)
    with tempfile.TemporaryDirectory() as folder, setting_of("off", is_long):
        (expected,) = counter.transform([as_recording(sounds()[0], spans)])
        as_files(Path(folder), with_noise_in(spans), spans)
        with redirect_stdout(io.StringIO()) as output:
            main(["analyze", f"{folder}/study.csv", "--method", method, "--quiet"])
    row = pd.read_csv(io.StringIO(output.getvalue()))[MEASURES].iloc[0]
    assert_allclose(row, expected, rtol=1e-5)  # The table has six digits.
