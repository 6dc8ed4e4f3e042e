import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler

from sklearn_crackles import (
    HEEDetector,
    LungSoundFilter,
    PatientAverage,
    Recording,
    WaveformDetector,
    group_by_patient,
)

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
