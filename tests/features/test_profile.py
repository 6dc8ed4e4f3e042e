"""The table of crackles, the crackle profile, and the pipeline built on it."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline, make_pipeline, make_union

from sklearn_crackles import (
    BreathCycleDetector,
    FeatureExtractor,
    FractalDetector,
    HEEDetector,
    IEMFDSeparator,
    LungSoundFilter,
    Recording,
    crackle_table,
    group_by_patient,
    make_ipf_pipeline,
    nested_cross_validate,
    read_crackles,
    read_recording,
    write_labels,
)
from sklearn_crackles.datasets import CRACKLE_CASES, load_kauh, make_ipf_cohort
from sklearn_crackles.datasets._crackles import band_limited_crackle
from sklearn_crackles.dsp._filters import butterworth, resample
from sklearn_crackles.dsp._shape import measure_deflections

ONSETS = [0.5, 1.2, 1.75, 1.9, 2.55, 3.2, 3.75, 3.9]


@pytest.fixture
def marked():
    """A crackle before two breaths, and seven in them; inspiration lasts 1 s."""
    samples = np.random.default_rng(0).normal(0, 0.01, 40_000)
    crackle = band_limited_crackle(0.0008, 0.005, 8000)
    for onset in ONSETS:
        samples[round(onset * 8000) :][: crackle.size] += crackle
    return Recording(
        samples,
        8000,
        cycles=[[1, 3], [3, 5]],
        inspiration_end=[2, 4],
        crackles=ONSETS,
        name="left",
    )


def profile(*X):
    extractor = FeatureExtractor("crackle_profile").set_output(transform="pandas")
    return extractor.transform(list(X))


@pytest.mark.parametrize("sign", [1, -1])
def test_deflections_of_a_waveform_made_of_half_sines(sign):
    widths, heights = [16, 24, 32, 40, 40], [0.5, -1, 0.4, -0.3, 0.1]
    halves = [
        height * np.sin(np.pi * (np.arange(width) + 0.5) / width)
        for width, height in zip(widths, heights, strict=True)
    ]
    hum = 0.02 * np.resize([1, -1, -1], 1600)
    x = sign * np.concatenate([hum, *halves, hum])
    found = measure_deflections(x, 16_000, *np.array([[0.1], [0.001], [0.007]]))
    assert_allclose(np.ravel(found), [-sign, 0.6745 / 0.02, 4, 1.5, 2, 0.8], 0.02)


def test_each_crackle_is_placed_in_its_breath_and_phase(marked):
    table = crackle_table([replace(marked, crackles=[]), marked])
    assert set(zip(table["recording"], table["name"], strict=True)) == {(1, "left")}
    assert table["breath"].fillna(-1).tolist() == [-1, 0, 0, 0, 0, 1, 1, 1]
    assert "".join(table["phase"].fillna("-").str[0]) == "-iiieiii"
    assert_allclose(table["position"], [np.nan, 0.2, 0.75, 0.9, 0.55, 0.2, 0.75, 0.9])
    assert_allclose(table["pitch"], 400, rtol=0.1)
    assert_array_equal(table["polarity"], -1)


def test_the_table_leaves_out_artefacts_and_guesses_no_phase(marked):
    table = crackle_table([replace(marked, artefacts=[[1, 1.8]], inspiration_end=None)])
    assert table["onset"].tolist() == [0.5, *ONSETS[3:]]
    assert table["breath"].fillna(-1).tolist() == [-1, -1, -1, 0, 0, 0]
    assert table[["phase", "position"]].isna().all(axis=None)


def test_the_table_takes_a_detector_or_a_pipeline(marked):
    X = [replace(marked, crackles=None)]
    chain = make_pipeline(IEMFDSeparator(), HEEDetector(0.2))
    for detector in (None, HEEDetector(0.2), chain):
        assert_allclose(crackle_table(X, detector)["onset"], ONSETS, atol=0.003)
    with pytest.raises(TypeError, match="detector of crackles"):
        crackle_table(X, BreathCycleDetector())


def test_without_crackles_the_table_keeps_its_columns(marked):
    empty = crackle_table([Recording(np.zeros(4000), 4000)])
    assert (len(empty), list(empty)) == (0, list(crackle_table([marked])))


@pytest.mark.parametrize("rate", [4000, 8000, 44_100])
def test_shapes_match_crackles_added_to_real_breathing(rate, data_folder):
    kauh, rng = load_kauh(data_folder / "kauh"), np.random.default_rng(0)
    healthy = np.array(kauh.data)[kauh.diagnosis == "n"][-6:]
    is_right = []
    for path, (idw, width) in zip(healthy, CRACKLE_CASES.values(), strict=True):
        sound = resample(read_recording(path).samples, 4000, rate)[: 8 * rate]
        breath = butterworth(sound, rate, low=75)
        crackle = band_limited_crackle(idw, width, rate)
        onsets = np.arange(0.5, sound.size / rate - 0.5, 0.15)
        signs = rng.choice([-1, 1], onsets.size)
        for first, sign in zip((onsets * rate).astype(int), signs, strict=True):
            level = breath[first - rate // 20 : first + rate // 20].std()
            sound[first : first + crackle.size] -= 7 * sign * level * crackle
        table = crackle_table([Recording(sound, rate, crackles=onsets, cycles=[])])
        assert table["pitch"].median() == pytest.approx(2 / width, rel=0.1)
        is_right += (table["polarity"] == signs).tolist()
    assert np.mean(is_right) >= 0.95


def test_the_profile_by_hand(marked):
    row = profile(marked).iloc[0]
    assert row.index[0] == "crackles_per_breath"
    # In twelfths of a breath the counts are 1, 1, 1, 1 and 1, 1, 1 with three shared.
    repeatability = (3 - 4 * 3 / 12) / np.sqrt((4 - 16 / 12) * (3 - 9 / 12))
    expected = {
        "crackles_per_breath": 3.5,
        "crackles_per_second": 8 / 5,
        "early_inspiratory_share": 2 / 7,
        "middle_inspiratory_share": 0,
        "late_inspiratory_share": 4 / 7,
        "expiratory_share": 1 / 7,
        "crackling_start": 0.2,
        "crackling_end": 0.9,
        "median_spacing": 0.55,
        "repeatability": repeatability,
        "breathing_rate": 30,
        "fine_share": 1,
        "positive_share": 0,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row["median_pitch"] == pytest.approx(400, rel=0.1)


def test_the_profile_is_free_of_gain_and_follows_the_sign(marked):
    rows = profile(marked, replace(marked, samples=-300 * marked.samples))
    assert rows.pop("positive_share").tolist() == [0, 1]
    assert_allclose(rows.iloc[0], rows.iloc[1], rtol=1e-4)


def test_the_profile_without_crackles_or_breaths(marked):
    known = profile(replace(marked, crackles=[])).iloc[0].dropna().to_dict()
    assert known == {
        "crackles_per_breath": 0,
        "crackles_per_second": 0,
        "breathing_rate": 30,
    }
    longer = np.pad(marked.samples, (0, 8000), "wrap")  # Zeros would be no time.
    with pytest.warns(UserWarning, match="no full breath"):
        row = profile(Recording(longer, 8000, cycles=[], crackles=ONSETS)).iloc[0]
    assert row[:"breathing_rate"].dropna().to_dict() == {"crackles_per_second": 8 / 6}
    assert row["fine_share":].notna().all()


def test_a_mark_in_silence_has_no_shape():
    row = profile(Recording(np.zeros(4000), 4000, crackles=[0.5])).iloc[0]
    assert row["crackles_per_second"] == 1
    assert row["fine_share":].isna().all()


def test_the_cache_never_hides_a_correction(marked, tmp_path):
    extractor = FeatureExtractor(["crackle_profile", "teager"], memory=tmp_path)
    table = extractor.transform([marked, replace(marked, crackles=ONSETS[:3])])
    assert table[:, 0].tolist() == [3.5, 1]


def test_the_profile_keeps_the_fine_limit_of_the_detector_before_it(marked):
    detector = FractalDetector(fine_limit=0.003, output="sound")
    assert profile(*detector.transform([marked]))["fine_share"].item() == 0


def test_a_table_of_counts_is_refused_with_the_remedy(marked):
    chain = make_pipeline(IEMFDSeparator(), HEEDetector(), FeatureExtractor())
    for measure in "crackles_per_breath", "inspiratory_crackle_rate":
        chain.set_params(heedetector__measures=measure)
        with pytest.raises(ValueError, match="make_union"):
            chain.set_output(transform="pandas").fit_transform([marked, marked])
    with pytest.raises(ValueError, match="make_union"):
        make_pipeline(FeatureExtractor("teager"), HEEDetector()).fit([marked, marked])


def test_crackles_that_no_feature_uses_are_reported_once(simulated):
    X = [replace(one, crackles=None) for one in simulated.data]
    detector, extractor = HEEDetector(output="sound"), FeatureExtractor("teager")
    with pytest.warns(UserWarning, match="m_f do not act") as caught:
        make_pipeline(detector, extractor).transform(X)
    assert len(caught) == 1
    # Both remedies let m_f act.
    for model in (
        make_union(HEEDetector(), extractor),
        make_pipeline(detector, FeatureExtractor(["teager", "crackle_profile"])),
    ):
        with warnings.catch_warnings(action="error"):
            low, high = (
                model.set_params(heedetector__m_f=m_f).fit_transform(X)
                for m_f in (0.002, 0.5)
            )
        assert not np.array_equal(low, high, equal_nan=True)


@pytest.mark.filterwarnings("error")
def test_a_users_marks_are_not_taken_for_a_detectors(marked, tmp_path):
    (found,) = HEEDetector(reference="peak").detect([marked])
    write_labels(tmp_path / "a.txt", crackles=found)
    exported = replace(marked, crackles=read_crackles(tmp_path / "a.txt"))
    assert len(exported.crackles)
    first, second = FeatureExtractor("teager").transform([marked, exported])
    assert first == second


@pytest.fixture(scope="module")
def equal_counts():
    return make_ipf_cohort(24, differ_in="profile", n_sites=1, random_state=0)


def test_the_four_steps_compose_in_a_search(equal_counts):
    features = ("crackle_profile", "teager", "entropy", "higuchi_fd", "mfcc")
    chain = Pipeline(
        [
            ("separate", IEMFDSeparator()),
            ("detect", HEEDetector(output="sound")),
            ("features", FeatureExtractor(features)),
            ("impute", SimpleImputer(keep_empty_features=True)),
            ("classify", GaussianNB()),
        ]
    ).set_output(transform="pandas")
    X, y = equal_counts.data[:4], equal_counts.target[:4]
    grid = {
        "separate__beta1": [1e-3],
        "separate__window_length": [0.004],
        "detect__m_f": [0.025, 0.5],
    }
    search = GridSearchCV(chain, grid, cv=2, error_score="raise").fit(X, y)
    counts = []
    for parameters in search.cv_results_["params"]:
        steps = clone(chain).set_params(**parameters)
        counts.append(steps[:3].transform(X)["crackles_per_breath"])
        counter = steps[:2].set_params(detect__output="table")
        assert_array_equal(counts[-1], counter.transform(X)["crackles_per_breath"])
    assert (counts[0] > counts[1]).all()


def test_the_profile_pipeline_tells_what_the_count_cannot(equal_counts):
    names = np.array(["control", "IPF"])[equal_counts.target]
    patients, labels = group_by_patient(equal_counts.data, names, equal_counts.patient)
    model = make_ipf_pipeline(features="profile")
    assert nested_cross_validate(model, patients, labels, cv=3, n_repeats=3).auc > 0.85
    model = pickle.loads(pickle.dumps(model.fit(patients, labels)))
    weights = pd.Series(model[-1].disease_coef_, model[:-1].get_feature_names_out())
    assert (weights[["late_inspiratory_share", "median_pitch"]] > 0).all()
    swapped = make_ipf_pipeline(features="profile", pos_label="control")
    assert_allclose(swapped.fit(patients, labels)[-1].disease_coef_, -weights)


def test_the_published_chain_can_feed_the_profile(equal_counts):
    rows = [[sound] for sound in equal_counts.data[:2]]
    counts = make_ipf_pipeline("published")[0].transform(rows)
    model = make_ipf_pipeline("published", features="profile")
    assert isinstance(model[0].transformer[0], LungSoundFilter)
    assert_array_equal(model[0].transform(rows)[:, :1], counts)
