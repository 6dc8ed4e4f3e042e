import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from sklearn_crackles import IEMFDSeparator, Recording
from sklearn_crackles.datasets import CRACKLE_CASES, make_crackle_signals
from sklearn_crackles.metrics import correlation_index, detectability, quality_factors
from tests import reference

TABLE_8 = dict(
    zip(CRACKLE_CASES, [0.888, 0.958, 0.828, 0.77, 0.932, 0.79], strict=True)
)


@pytest.mark.parametrize("rate", [4000, 44_100])
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"beta1": 1e-4, "beta2": 1e-3, "beta3": 1e-7, "window_length": 0.004},
        {"beta1": 0.02, "beta2": 0.05, "beta3": 0.001, "stopping": "relative"},
    ],
)
def test_equals_the_plain_version(rate, params):
    X = make_crackle_signals(1, n_samples=12_001, sample_rate=rate, random_state=1).data
    (parts,) = IEMFDSeparator(**params).separate(X)
    expected, inner_counts = reference.iem_fd(X[0].samples, rate, **params)
    assert_allclose(parts.crackles, expected, atol=1e-6)
    assert parts.n_inner_iter == inner_counts
    assert parts.n_iter == len(inner_counts)


@pytest.mark.parametrize("case", CRACKLE_CASES)
def test_reproduces_the_thesis(case):
    snr = -1 if "fine" in case else 1
    truth = make_crackle_signals(25, case=case, snr=snr, random_state=0)
    found = IEMFDSeparator().transform(truth.data)
    pairs = list(zip(truth.crackles, found, strict=True))
    assert np.mean([detectability(*pair) for pair in pairs]) >= 0.99
    assert np.mean([correlation_index(*pair) for pair in pairs]) >= 0.8
    factors = map(quality_factors, truth.data, truth.crackles, found)
    assert np.mean([one.estimated_over for one in factors]) >= TABLE_8[case] - 0.02


@pytest.mark.parametrize(
    ("stopping", "name", "values"),
    [
        ("absolute", "beta1", [1e-2, 1e-4, 1e-5]),
        ("absolute", "beta2", [0.1, 1e-3, 1e-5]),
        ("absolute", "beta3", [0.01, 1e-7, 1e-9]),
        ("absolute", "window_length", [0.002, 0.006, 0.012]),
        ("relative", "beta1", [0.5, 0.02, 1e-3]),
        ("relative", "beta2", [0.5, 0.02, 1e-3]),
        ("relative", "beta3", [0.5, 0.02, 1e-3]),
    ],
)
def test_parameters_act_in_their_documented_range(stopping, name, values, simulated):
    outputs = {
        np.asarray(
            IEMFDSeparator(stopping=stopping, **{name: value}).transform(simulated.data)
        ).tobytes()
        for value in values
    }
    assert len(outputs) == len(values)


@pytest.mark.parametrize("name", ["beta1", "beta2", "beta3"])
def test_every_loop_is_capped(name, simulated):
    separator = IEMFDSeparator(max_iterations=2, n_jobs=2, **{name: 1e-30})
    with pytest.warns(ConvergenceWarning, match=f"simulated signal .: .*{name}"):
        separator.transform(simulated.data)


def test_crackles_in_digital_silence_survive(simulated):
    (parts,) = IEMFDSeparator().separate([Recording(simulated.crackles[0], 44_100)])
    assert correlation_index(simulated.crackles[0], parts.crackles) > 0.9
