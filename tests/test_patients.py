from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    FeatureExtractor,
    HEEDetector,
    LungSoundFilter,
    PatientAverage,
    Recording,
    WaveformDetector,
    group_by_patient,
)
from tests.stored.store import cohort as stored_cohort

WHO = ["b", "a", "b", "b"]


@pytest.mark.parametrize(
    "transformer",
    [
        HEEDetector(measures="all"),
        make_pipeline(LungSoundFilter(), make_union(HEEDetector(), WaveformDetector())),
        make_pipeline(HEEDetector(measures="median_idw"), StandardScaler()),
    ],
)
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_equals_a_pandas_group_mean(transformer, n_jobs, mixed):
    patients, _ = group_by_patient(mixed, None, WHO)
    average = PatientAverage(transformer, n_jobs=n_jobs).set_output(transform="pandas")
    frame = average.fit_transform(patients)
    rows = pd.DataFrame(transformer.fit_transform(mixed))
    assert_allclose(frame, rows.groupby(np.array(WHO), sort=False).mean())
    assert list(frame) == list(transformer.get_feature_names_out())


def test_nan_is_skipped_and_named(mixed):
    silence = Recording(np.zeros(24_000), 4000)
    patients, _ = group_by_patient([mixed[0], silence, silence], None, ["a", "a", "b"])
    with pytest.warns(UserWarning, match=r"patient [ab], X\[.\]: no full breath"):
        means = PatientAverage(HEEDetector()).fit_transform(patients)
    assert_array_equal(means, [HEEDetector().transform(mixed[:1])[0], [np.nan]])


def seconds(samples, sample_rate):
    return samples.size / sample_rate


def lasting(*durations):
    return [Recording(np.ones(round(4000 * one)), 4000) for one in durations]


DURATION = FeatureExtractor([seconds])


@pytest.mark.parametrize(
    ("pooling", "expected"), [("mean", 3), ("median", 2), ("max", 6)]
)
def test_poolings(pooling, expected):
    average = PatientAverage(DURATION, pooling=pooling)
    assert average.transform([lasting(1, 6, 2), lasting(5)]).tolist() == [
        [expected],
        [5],
    ]


def test_only_the_chosen_sites_count():
    sites = ["Base L", "apex", "base r", None, "apex"]
    patients, _ = group_by_patient(lasting(1, 9, 3, 9, 9), None, list("aaaab"), sites)
    average = PatientAverage(DURATION, sites=["base l", "base r"])
    with pytest.warns(UserWarning, match="1 of 2 patients have no recording at the"):
        assert_array_equal(average.transform(patients), [[2], [np.nan]])
    with pytest.warns(UserWarning, match=r"No recording is at the sites \['bsae'\]"):
        average.set_params(sites=["apex", "bsae"]).transform(patients)
    with pytest.raises(ValueError, match="No recording is at the sites"):
        average.set_params(sites=["bsae"]).transform(patients)
    with pytest.raises(ValueError, match="are not known"):
        average.transform([lasting(1)])
    with pytest.raises(ValueError, match="sites must be a list"):
        average.set_params(sites="apex").transform(patients)


def test_tables_of_paths_keep_their_index(tmp_path):
    a, b, c = paths = [str(tmp_path / f"{n}.wav") for n in (1, 2, 4)]
    for path, sound in zip(paths, lasting(1, 2, 4), strict=True):
        soundfile.write(path, sound.samples, 4000)
    table = pd.DataFrame(
        {"left": [a, None], "right": [b, c], "files": [[a, b], [c]], "age": [70, 60]},
        index=["z", "y"],
    )
    average = PatientAverage(DURATION).set_output(transform="pandas")
    for X in (table[["left", "right"]], table[["files"]], table["files"]):
        assert average.fit_transform(X)["seconds"].to_dict() == {"z": 1.5, "y": 4}
    sides = table[["left", "right"]]
    assert average.transform(sides.to_numpy())["seconds"].tolist() == [1.5, 4]
    assert average.transform(sides.to_numpy().tolist())["seconds"].tolist() == [1.5, 4]
    with pytest.raises(ValueError, match="Column 'age' of X holds 70"):
        average.fit(table)
    with pytest.raises(ValueError, match="group_by_patient"):
        average.fit(table[["right"]])
    average.set_params(sites=["right"])
    assert average.transform(sides)["seconds"].tolist() == [2, 4]


def test_bare_arrays_take_the_rate_of_the_inner_step(mixed, recwarn):
    average = PatientAverage(HEEDetector(measures="median_idw", sample_rate=4000))
    assert average.transform([[mixed[0].samples]]) == average.transform([[mixed[0]]])
    assert not recwarn


def test_clear_errors(mixed):
    with pytest.raises(ValueError, match="group_by_patient"):
        PatientAverage().fit(mixed)
    with pytest.raises(ValueError, match="into a table"):
        PatientAverage(LungSoundFilter()).fit([mixed])
    with pytest.raises(NotFittedError):
        PatientAverage(make_pipeline(HEEDetector(), StandardScaler())).transform(
            [mixed]
        )
    with pytest.raises(ValueError, match="Patient 'b' has more than one label"):
        group_by_patient(mixed, [0, 0, 0, 1], WHO)
    with pytest.raises(ValueError, match="patient has missing values"):
        group_by_patient(mixed, None, ["a", np.nan, "b", "c"])
    with pytest.raises(ValueError, match="each of the 4 rows"):
        group_by_patient(mixed, [0, 1], WHO)


def test_the_default_that_0_1_0_stored_keeps_its_numbers():
    stored = Path(__file__).parent / "stored" / "0.1.0" / "predict.csv"
    average = PatientAverage.__new__(PatientAverage)
    average.__setstate__(
        {"transformer": None, "sample_rate": None, "n_jobs": None, "verbose": False}
    )
    counts = average.transform([[sound] for sound in stored_cohort().data])
    assert_allclose(counts[:, 0], pd.read_csv(stored)["crackles_per_breath"], rtol=1e-4)
