"""What ``AdaptiveDetector(adaptation=)`` learns, and that none of it leaks."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sklearn
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

import sklearn_crackles as skc
from sklearn_crackles import AdaptiveDetector, PatientAverage, Recording
from sklearn_crackles._core._store import IN_MEMORY, SIZE_VARIABLE
from sklearn_crackles.datasets import make_crackle_signals
from sklearn_crackles.detection._learned import _adaptation, _network
from sklearn_crackles.detection._measures import ANY_MEASURE
from sklearn_crackles.metrics import event_scores

RATE = "expected_crackles_per_second"
TIME = np.arange(60) / 4000
RINGING = np.sin(2 * np.pi * 700 * TIME) * np.exp(-TIME / 0.005)
CLICK = np.array([1, -0.8, 0.2])


def odd_sound(n_crackles, seed):
    """Return 4 s with ringing crackles among clicks, and the crackles' onsets."""
    rng = np.random.default_rng(seed)
    x = make_crackle_signals(
        1, n_crackles=0, n_samples=16_000, sample_rate=4000, random_state=seed
    ).noise[0]
    starts, peak = rng.permutation(np.arange(400, 15_600, 250)), 0.2 * x.std()
    for k, start in enumerate(starts[: n_crackles + rng.integers(4, 30)]):
        shape = RINGING if k < n_crackles else CLICK
        x[start : start + shape.size] += peak * shape
    sound = Recording(x, 4000, cycles=[[0, 2], [2, 4]], inspiration_end=[1, 3])
    return sound, np.sort(starts[:n_crackles]) / 4000


@pytest.fixture(scope="module")
def odd():
    y = np.arange(30) % 2
    X, onsets = zip(*(odd_sound(8 * y[k], k) for k in range(30)), strict=True)
    return list(X), y, onsets


@pytest.fixture(scope="module")
def study(cohort):
    """Six patients of two recordings each, among them both labels."""
    first_rows = [np.flatnonzero(cohort.target == label)[:6] for label in (0, 1)]
    rows = np.sort(np.concatenate(first_rows))
    return list(cohort.data[rows]), cohort.target[rows], cohort.patient[rows]


def adapting(**parameters):
    return AdaptiveDetector(**{"adaptation": 1, "measures": RATE} | parameters)


def errors(detector, X, onsets):
    scores = map(event_scores, onsets, detector.detect(X))
    return sum(one.n_marked + one.n_detected - 2 * one.n_matched for one in scores)


@pytest.mark.parametrize("model", ["network", "linear"])
def test_marks_on_a_few_recordings_mend_the_others(odd, model):
    X, _, onsets = odd
    marked = [replace(X[k], crackles=onsets[k]) for k in range(6)]
    fitted = adapting(model=model).fit(marked + X[6:8])
    assert fitted.learned_from_ == ("marks",)
    before = errors(AdaptiveDetector(model=model), X[8:], onsets[8:])
    assert errors(fitted, X[8:], onsets[8:]) < before / 2


def test_labels_teach_what_tells_the_groups_apart(odd):
    X, y, _ = odd
    fitted = adapting(adaptation=3).fit(X[:16], y[:16])
    assert fitted.learned_from_ == ("labels",)
    before, after = (one.transform(X)[:, 0] for one in (adapting(adaptation=0), fitted))
    assert roc_auc_score(y[16:], after[16:]) > 0.95 > roc_auc_score(y[16:], before[16:])
    # They say nothing of how many crackles there are, so the level stays.
    level = [np.log(rates[:16] + 0.1).mean() for rates in (before, after)]
    assert level[1] == pytest.approx(level[0], abs=0.02)


def test_the_change_grows_with_the_strength_from_nothing(odd):
    X, y, _ = odd
    plain = adapting(adaptation=0).fit_transform(X, y)
    assert_array_equal(plain, AdaptiveDetector(measures=RATE).transform(X))
    change = [
        np.abs(adapting(adaptation=a).fit(X, y).transform(X) - plain).mean()
        for a in (1e-4, 0.1, 1)
    ]
    assert change[0] < 1e-4 < change[1] < change[2]


def test_the_fit_to_marks_is_a_penalised_logistic_regression(monkeypatch):
    rng = np.random.default_rng(0)
    inputs, log_odds = rng.normal(2, 3, (400, 5)).astype("f4"), rng.normal(size=400)
    truth = rng.uniform(size=400) < expit(log_odds + inputs[:, 0] - 3)
    example = _adaptation.Example(
        inputs, log_odds, 10, truth, _adaptation.moments_of(inputs)
    )
    monkeypatch.setattr(_adaptation, "_TOLERANCE", 1e-7)
    found = _adaptation.learn_correction([example], np.zeros(1, int), None, 0.5)
    z = np.c_[(inputs - inputs.mean(0)) / (inputs.std(0) + 0.05), np.ones(400)]
    prior = 0.5 * np.array([0.3, 0.3, 0.3, 1.5, 1.5, 1.5])

    def loss(w):
        margin = (log_odds + z @ w) * np.where(truth, 1, -1)
        return np.log1p(np.exp(-margin)).sum() + np.sum((w / prior) ** 2) / 2

    assert_allclose(found.shift(inputs), z @ minimize(loss, 0 * prior).x, atol=0.01)


@given(st.integers(0, 1000), st.integers(2, 7), st.sampled_from([0.01, 1, 100]))
def test_any_examples_give_a_finite_correction(seed, n_examples, strength):
    rng, examples = np.random.default_rng(seed), []
    for size in [1, *rng.choice([0, 1, 30], n_examples - 1)]:
        inputs = rng.normal(size=(size, 4)).astype("f4") * np.float32([0, 1, 1, 5])
        truth = rng.uniform(size=size) < 0.3 if rng.uniform() < 0.3 else None
        log_odds = rng.normal(rng.choice([-40, 0, 40]), 3, size)
        moments = _adaptation.moments_of(inputs)
        examples.append(_adaptation.Example(inputs, log_odds, 5, truth, moments))
    patient = np.arange(n_examples)
    found = _adaptation.learn_correction(examples, patient // 2, patient == 0, strength)
    assert np.isfinite([*found.weights, found.intercept]).all()


@pytest.mark.parametrize(
    ("healthy", "ill", "pos_label"),
    [
        ("control", "IPF", None),
        ("z", "a", None),
        ("a", "z", None),
        (False, True, None),
        (1, 0, 0),
        (1, 0, "IPF"),
    ],
)
def test_labels_are_never_inverted(study, healthy, ill, pos_label):
    X, y, patient = study
    expected = adapting().fit(X, y, patient).transform(X)
    fitted = adapting(pos_label=pos_label).fit(X, np.where(y, ill, healthy), patient)
    assert_array_equal(fitted.transform(X), expected)


def test_labels_that_an_ensemble_has_turned_round_are_turned_back(study):
    X, y, _ = study
    with pytest.warns(UserWarning, match="count more in label 0; set its pos_label"):
        fitted = adapting().fit(X, 1 - y)
    assert_array_equal(fitted.transform(X), adapting().fit(X, y).transform(X))
    stated = adapting(pos_label=1).fit(X, 1 - y)
    assert not np.allclose(stated.transform(X), fitted.transform(X))


@pytest.mark.parametrize(
    ("healthy", "ill", "pos_label"),
    [(2, 1, None), (True, False, None), ("IPF", "control", None), (0, 1, 0)],
)
def test_it_warns_if_the_disease_crackles_less(study, healthy, ill, pos_label):
    X, y, _ = study
    with pytest.warns(UserWarning, match=f"{ill!r} has more.*in label {healthy!r}"):
        adapting(pos_label=pos_label).fit(X, np.where(y, ill, healthy))
    with warnings.catch_warnings(action="error", category=UserWarning):
        adapting(pos_label=ill).fit(X, np.where(y, ill, healthy))


@pytest.mark.parametrize(
    ("y", "cause"),
    [(None, "no labels"), ([1] * 6, "only one class"), ([0, 1, 2] * 2, "3 classes")],
)
def test_it_says_when_it_has_nothing_to_learn_from(odd, y, cause):
    X, onsets = odd[0][:6], odd[2]
    with pytest.warns(UserWarning, match=f"nothing to learn from.*{cause}"):
        table = (fitted := adapting()).fit_transform(X, y)
    assert fitted.learned_from_ == ()
    assert_array_equal(table, adapting(adaptation=0).transform(X))
    if y is not None:
        with pytest.warns(UserWarning, match=f"marks alone.*{cause}"):
            fitted.fit([X[0], replace(X[1], crackles=onsets[1]), *X[2:]], y)
        assert fitted.learned_from_ == ("marks",)


def test_proposals_teach_nothing_until_they_are_corrected(study):
    X, y, _ = study
    found, (one, other) = AdaptiveDetector().detect(X), np.flatnonzero(y)[:2]
    exported = [replace(X[k], crackles=found[k]) if y[k] else X[k] for k in range(12)]
    table = (fitted := adapting()).fit_transform(exported, y)
    assert_array_equal(table, adapting().fit_transform(X, y))
    assert fitted.learned_from_ == ("labels",)
    fitted.fit([replace(X[one], crackles=found[one][:0])])  # All are deleted.
    assert len(fitted.detect([X[other]])[0]) < len(found[other]) / 2


def test_artefacts_and_silence_stay_out_of_the_fit(odd):
    X, y = odd[0][:6], odd[1][:6]
    rng, fits = np.random.default_rng(0), []
    for tail in (rng.standard_t(2, 8000), rng.standard_t(2, 8000), np.zeros(8000)):
        spans = [[4, 6]] if tail.any() else None
        longer = Recording(np.r_[X[1].samples, tail], 4000, artefacts=spans)
        spoiled = replace(X[0], artefacts=[[0, 4]])
        fits.append(adapting().fit([X[0], longer, *X[2:], spoiled], [*y, 1]))
    for fitted in fits:
        assert_allclose(fitted.transform(X), adapting().fit(X, y).transform(X), 1e-6)


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_every_way_to_count_uses_the_correction(study):
    X, y, patient = study
    fitted = adapting(measures=list(ANY_MEASURE)).fit(X, y, patient)
    sound = X[np.argmax(y)]
    (proposed,) = AdaptiveDetector().detect([sound])
    kinds = [
        sound,
        replace(sound, cycles=None, inspiration_end=None, artefacts=[[1, 1.3]]),
        replace(sound, cycles=[[0.5, 4], [4, 8]], inspiration_end=None),
        replace(sound, crackles=[1.0, 2.5]),
        replace(sound, crackles=proposed[2:]),
        Recording(np.r_[sound.samples, np.zeros(9000)], sound.sample_rate),
        Recording(np.ones(5), 4000),
    ]
    # Alone, a recording is counted from its sound, and among others from its outline.
    table = fitted.transform(kinds)
    assert_allclose(table, [fitted.transform([one])[0] for one in kinds], rtol=1e-9)
    (every,) = (
        pickle.loads(pickle.dumps(fitted)).set_params(sensitivity=1).detect([sound])
    )
    row = dict(zip(ANY_MEASURE, table[0], strict=True))
    assert row[RATE] == pytest.approx(every.score.sum() / sound.duration)
    assert row["n_crackles"] == np.sum(every.score >= 0.5)
    scores = skc.crackle_table([sound], fitted)["score"]
    assert_array_equal(scores, every.score[every.score >= 0.5])
    assert not np.isin(scores, proposed.score).any()
    del fitted.training_audio_
    assert len(pickle.dumps(fitted)) < 4000


def left_out_in_turn(model, X, y, patient):
    """With five patients, cross-fitting is to leave each one out."""
    table = []
    for who in dict.fromkeys(patient):
        rows, own = np.flatnonzero(patient != who), np.flatnonzero(patient == who)
        with sklearn.config_context(enable_metadata_routing=True):
            fitted = clone(model).fit(
                [X[k] for k in rows], y[rows], groups=patient[rows]
            )
        table.extend(fitted.transform([X[k] for k in own]))
    return table


@pytest.fixture
def five(odd):
    rows = [0, 2, 1, 3, 4, 6, 5, 7, 8, 10]
    return [odd[0][k] for k in rows], odd[1][rows], np.repeat(list("edcba"), 2)


def test_fit_transform_is_cross_fitted_by_patient(five):
    X, y, patient = five
    detector = adapting(pos_label=1).set_output(transform="pandas")
    frame = detector.fit_transform(
        pd.Series(X, index=range(10, 0, -1)), y, groups=patient
    )
    assert (list(frame), list(frame.index)) == ([RATE], list(range(10, 0, -1)))
    assert_allclose(frame, left_out_in_turn(adapting(pos_label=1), *five))
    assert_allclose(detector.transform(X), clone(detector).fit(*five).transform(X))
    assert not np.allclose(frame, detector.transform(X), rtol=0.01)


def test_so_is_the_sound_that_it_passes_on(five):
    marker = adapting(pos_label=1, output="sound")
    expected = left_out_in_turn(marker, *five)
    marked = marker.fit_transform(*five[:2], groups=five[2])
    for sound, right in zip(marked, expected, strict=True):
        assert_array_equal(sound.samples, right.samples)
        assert_array_equal(sound.crackles.score, right.crackles.score)


TRANSFORMERS = {
    "bare": lambda one: one,
    "after sound steps": lambda one: make_pipeline(skc.ArtefactDetector(), one),
    "in a union": lambda one: make_pipeline(
        skc.LungSoundFilter(),
        make_union(one, skc.HEEDetector(), clone(one).set_params(adaptation=3)),
    ),
    "before the profile": lambda one: make_pipeline(
        one.set_params(output="sound"), skc.FeatureExtractor("crackle_profile")
    ),
    "before another's step": lambda one: make_pipeline(
        one, FunctionTransformer(np.sqrt)
    ),
}


@pytest.mark.parametrize("build", TRANSFORMERS.values(), ids=TRANSFORMERS)
def test_patient_average_cross_fits_by_patient(five, build):
    transformer, (X, y, patient) = build(adapting(pos_label=1)), five
    patients, labels = skc.group_by_patient(*five)

    def pooled(rows):
        return pd.DataFrame(np.array(rows)).groupby(patient, sort=False).mean()

    average = PatientAverage(transformer)
    table = average.fit_transform(patients, labels)
    assert_allclose(table, pooled(left_out_in_turn(transformer, *five)), rtol=1e-6)
    with sklearn.config_context(enable_metadata_routing=True):
        whole = clone(transformer).fit(X, y, groups=patient)
    assert_allclose(average.transform(patients), pooled(whole.transform(X)), rtol=1e-6)


def test_a_patient_who_is_drawn_twice_stays_on_one_side(five):
    patients, labels = skc.group_by_patient(*five)
    average = PatientAverage(adapting(pos_label=1))
    twice = average.fit_transform([*patients, patients[1]], [*labels, labels[1]])
    assert_allclose(twice[[1, 5], 0], average.fit_transform(patients, labels)[1, 0])


@pytest.mark.parametrize("rows_are_visits", [False, True])
def test_groups_reach_the_cross_fit_or_are_missed_aloud(five, rows_are_visits):
    X, y, patient = five
    step, seen = adapting(pos_label=1), []
    expected = left_out_in_turn(step, *five)
    if rows_are_visits:
        step, X = PatientAverage(step), [[sound] for sound in X]
    spy = FunctionTransformer(lambda table: seen.append(table) or table)
    model = make_pipeline(step, spy, skc.NOCBCThresholdClassifier())
    search = GridSearchCV(model, {}, cv=StratifiedGroupKFold(2), error_score="raise")
    with pytest.warns(UserWarning, match=f"{type(step).__name__} got no groups"):
        search.fit(X, y, groups=patient)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*got no groups")
        with sklearn.config_context(enable_metadata_routing=True):
            search.fit(X, y, groups=patient)
        assert_allclose(seen[-1], expected)
        skc.nested_cross_validate(model, X, y, groups=patient, cv=2, n_repeats=1)
        assert_allclose(seen[-1], expected)


@pytest.mark.parametrize("form", ["recordings", "arrays", "patients", "no record"])
def test_a_frozen_detector_knows_its_patients(five, form):
    X, y, patient = five
    fitted = adapting(sample_rate=4000).fit(*five)
    step, message = FrozenEstimator(fitted), "5 of 5 patients was in the training"
    if form == "arrays":
        X = np.array([sound.samples for sound in X])
    elif form == "patients":
        step, X = PatientAverage(step), [[sound] for sound in X]
    elif form == "no record":
        del fitted.training_audio_
        message = "no record of its training audio"
    model = make_pipeline(step, skc.NOCBCThresholdClassifier())
    with pytest.warns(UserWarning, match=message):
        skc.nested_cross_validate(model, X, y, groups=patient, cv=2, n_repeats=1)
    assert fitted.pos_label is None


@pytest.mark.parametrize("wrap", [make_pipeline, make_union, lambda step: step])
def test_a_frozen_detector_keeps_its_fit(five, wrap):
    fitted, (patients, labels) = adapting().fit(*five), skc.group_by_patient(*five)
    average = PatientAverage(wrap(FrozenEstimator(fitted)))
    expected = fitted.transform(five[0]).reshape(5, 2).mean(axis=1)
    assert_allclose(average.fit_transform(patients, 1 - labels)[:, 0], expected)


@pytest.mark.parametrize("output", ["table", "sound"])
def test_no_cache_serves_one_fit_to_another(five, tmp_path, monkeypatch, output):
    patients, labels = skc.group_by_patient(*five)

    def tables(memory):
        steps = [adapting(adaptation=3, pos_label=1, memory=memory, output=output)]
        steps += [AdaptiveDetector(measures="n_crackles")] * (output == "sound")
        average = PatientAverage(make_pipeline(*steps))
        return [
            average.fit(patients, y).transform(patients) for y in (labels, 1 - labels)
        ]

    cached = [tables(None), tables(tmp_path), tables(tmp_path)]
    monkeypatch.setenv(SIZE_VARIABLE, "0")
    expected = tables(None)
    assert not np.allclose(*expected)
    assert_array_equal(cached, [expected] * 3)


@pytest.mark.parametrize("strengths", [[0, 1, 3], [1, 0]])
@pytest.mark.parametrize("search", ["grid", "nested", "by recording"])
def test_a_search_describes_each_recording_once(
    odd, tmp_path, monkeypatch, search, strengths
):
    monkeypatch.delenv(SIZE_VARIABLE, raising=False)
    IN_MEMORY.clear()
    paths, y = [tmp_path / f"{k}.wav" for k in range(8)], odd[1][:8]
    for path, sound in zip(paths, odd[0], strict=False):
        soundfile.write(path, sound.samples, 4000, subtype="FLOAT")
    calls, describe = [], _network.describe
    monkeypatch.setattr(_network, "describe", lambda x: calls.append(1) or describe(x))
    detector, classifier = adapting(pos_label=1), skc.NOCBCThresholdClassifier()
    if search == "by recording":
        grid = {"adaptivedetector__adaptation": strengths}
        model = GridSearchCV(
            make_pipeline(detector, classifier), grid, cv=GroupKFold(2)
        )
        with sklearn.config_context(enable_metadata_routing=True):
            model.fit(paths, y, groups=np.arange(8) // 2)
    else:
        chain = make_pipeline(skc.LungSoundFilter(), detector)
        model = make_pipeline(PatientAverage(chain), classifier)
        grid = {"patientaverage__transformer__adaptivedetector__adaptation": strengths}
        patients = [[path] for path in paths]
        if search == "grid":
            GridSearchCV(model, grid, cv=2, error_score="raise").fit(patients, y)
        else:
            skc.nested_cross_validate(
                model, patients, y, param_grid=grid, cv=2, n_repeats=1, inner_cv=2
            )
    assert len(calls) == len(paths)


def test_it_must_be_fitted_first(odd):
    X, y = odd[0][:4], odd[1][:4]
    refitted = adapting(pos_label=1).fit(X, y).set_params(adaptation=0).fit(X, y)
    for detector in adapting(), refitted.set_params(adaptation=1):
        for method in detector.transform, detector.detect:
            with pytest.raises(NotFittedError):
                method(X)
    with pytest.raises(NotFittedError):
        PatientAverage(adapting()).transform([X])


@pytest.mark.filterwarnings("ignore:X has shape", "ignore:.*nothing to learn from")
@parametrize_with_checks(
    [
        AdaptiveDetector(adaptation=1, sample_rate=4000),
        PatientAverage(AdaptiveDetector(adaptation=1, sample_rate=4000)),
    ],
    expected_failed_checks=lambda _: dict.fromkeys(
        ["check_n_features_in_after_fitting", "check_transformer_general"],
        "both refuse another width after a fit, and a recording may have any length",
    ),
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)
