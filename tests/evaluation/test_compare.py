from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t
from sklearn.linear_model import LogisticRegression

from sklearn_crackles import (
    NOCBCThresholdClassifier,
    compare_results,
    external_validate,
    nested_cross_validate,
)
from sklearn_crackles.datasets import load_nocbc_cohort

A3 = load_nocbc_cohort()
COUNT, AGE, Y = A3.data, A3.age[:, np.newaxis], A3.target
MODEL = NOCBCThresholdClassifier()


def run(X, y=Y, model=MODEL, **options):
    return nested_cross_validate(model, X, y, n_repeats=5, **options)


def test_fixed_rankings_get_delongs_test():
    def pairs(x):
        return (np.sign(x[Y == 1] - x[Y == 0].T) + 1) / 2

    gain = pairs(COUNT) - pairs(AGE)
    parts = np.array([gain.mean(axis=axis).var(ddof=1) / 24 for axis in (0, 1)])
    expected = t(
        23 * parts.sum() ** 2 / (parts**2).sum(), gain.mean(), parts.sum() ** 0.5
    )
    nested = [run(X) for X in (COUNT, AGE)]
    external = [external_validate(MODEL.fit(X, Y), X, Y) for X in (COUNT, AGE)]
    for a, b in (nested, external):
        found = compare_results(a, b)
        assert found.difference == pytest.approx(gain.mean())
        assert found.interval == pytest.approx(expected.interval(0.95))
        assert found.p_value == pytest.approx(2 * expected.cdf(0))
        assert compare_results(b, a).difference == -found.difference


def test_unstable_models_need_a_greater_difference():
    noise = np.random.default_rng(0).normal(size=(2, 48, 10))
    results = [run(X, model=LogisticRegression()) for X in noise]
    as_fixed = compare_results(*(replace(r, instability=0) for r in results))
    assert np.ptp(compare_results(*results).interval) > 1.3 * np.ptp(as_fixed.interval)


def test_results_without_variance():
    same = compare_results(run(COUNT), run(2 * COUNT))
    assert (same.difference, same.interval, same.p_value) == (0, (0, 0), 1)
    perfect = run(Y[:, np.newaxis])
    assert compare_results(perfect, perfect).interval[1] > 0.05
    assert compare_results(perfect, run(0 * COUNT)).p_value < 0.001


def test_unpaired_results_are_refused():
    result = run(COUNT)
    for other, cause in [
        (run(COUNT[1:], Y[1:]), "different patients"),
        (run(COUNT, groups=A3.patient), "different patients"),
        (run(COUNT, np.roll(Y, 1)), "labels"),
        (run(COUNT, random_state=1), "different splits"),
        (external_validate(result.best_estimator, COUNT, Y), "different splits"),
    ]:
        with pytest.raises(ValueError, match=cause):
            compare_results(result, other)
    with pytest.raises(TypeError, match="got float"):
        compare_results(result, 0.5)
