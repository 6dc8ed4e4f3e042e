import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import StratifiedKFold, cross_validate

from sklearn_crackles import group_by_patient, make_ipf_pipeline, nested_cross_validate
from sklearn_crackles.report import StudyReport
from sklearn_crackles.report._tables import odds_table


def test_the_profile_by_group_and_its_weights_in_each_fold(frame):
    X, y = group_by_patient(frame["data"], frame["label"], frame["patient"])
    model, folds = make_ipf_pipeline(features="profile"), StratifiedKFold(3)
    report = StudyReport(nested_cross_validate(model, X, y, cv=folds), frame)
    names = model.fit(X, y)[0].get_feature_names_out()
    table, values = report.tables["features"], model[0].transform(X)
    assert table["weight"].abs().is_monotonic_decreasing
    assert not table["name"].str.contains("_|t2", case=False).any()

    table = table.set_index("feature").loc[names]
    fits = cross_validate(clone(model[1:]), values, y, cv=folds, return_estimator=True)
    weights = np.array([fit[-1].disease_coef_ for fit in fits["estimator"]])
    expected = [model[-1].disease_coef_, weights.min(0), weights.max(0)]
    assert_allclose(table[["weight", "low", "high"]].T, expected)
    assert_allclose(table["sd"], weights.std(0, ddof=1), atol=1e-12)
    assert table["weight"]["crackles_per_second"] > 0
    for group, label in [("cases", "IPF"), ("controls", "control")]:
        medians = table[group].str.split().str[0].astype(float)
        assert_allclose(medians, np.nanmedian(values[y == label], axis=0), rtol=6e-3)
    assert "<td>Pitch (Hz)</td>" in report.to_html()


def skewed_study(effect):
    rng = np.random.default_rng(0)
    is_case = pd.Series(np.arange(90) < 18)
    age = rng.normal(60, 9, 90) + 6 * is_case
    count = rng.lognormal(age / 30 + effect * is_case, 0.6)
    site = pd.get_dummies(rng.choice(["base", "apex"], 90), dtype=float)
    return pd.Series(count), site.assign(age=age.mask(age.index == 40)), is_case


@pytest.mark.parametrize("has_site_without_cases", [False, True])
def test_the_odds_ratio_is_that_of_statsmodels(has_site_without_cases):
    sm = pytest.importorskip("statsmodels.api")
    count, covariates, is_case = skewed_study(0.5)
    known = covariates["age"].notna()
    informative = known.copy()
    if has_site_without_cases:  # Its patients then say nothing of the measure.
        covariates["windpipe"] = covariates.index >= 80
        informative &= covariates.index < 80
    table = odds_table(count, covariates.astype(float), is_case, 0.9)
    assert table["patients"].tolist() == [89, 89]
    X = covariates[["base", "age"]].assign(count=count / count[known].std())
    fits = [(X[["count"]], known), (X, informative)]
    for (columns, rows), row in zip(fits, table.itertuples(), strict=True):
        fit = sm.Logit(is_case[rows], sm.add_constant(columns[rows])).fit(disp=False)
        expected = np.exp([fit.params["count"], *fit.conf_int(0.1).loc["count"]])
        assert_allclose([row.odds_ratio, row.low, row.high], expected, rtol=1e-4)
        assert row.p_value == pytest.approx(fit.pvalues["count"], rel=1e-3)


@pytest.mark.parametrize("count", [skewed_study(6)[0], pd.Series(np.zeros(90))])
def test_no_odds_ratio_where_none_exists(count):
    table = odds_table(count, *skewed_study(0)[1:], 0.95)
    assert table["odds_ratio"].isna().all()
