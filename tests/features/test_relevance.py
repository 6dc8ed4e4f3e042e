import numpy as np
from numpy.testing import assert_allclose
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_crackles.features._relevance import RelevanceScaler


@parametrize_with_checks([RelevanceScaler()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_two_classes_are_weighted_by_correlation():
    y = np.arange(200) % 3 == 0
    X = np.random.default_rng(0).normal(size=(200, 4)) + np.outer(y, [0, 1, -2, 3])
    correlation = np.abs(np.corrcoef(X.T, y)[-1, :-1])
    assert_allclose(
        RelevanceScaler(2).fit(X, y).weights_, (correlation / correlation.max()) ** 2
    )


def test_a_rare_class_keeps_its_own_column():
    y = np.repeat([0, 1, 2], [100, 100, 5])
    X = np.column_stack([y == 1, y == 2, np.ones(205)])
    assert_allclose(RelevanceScaler().fit(X, y).weights_, [1, 1, 0], atol=1e-6)
