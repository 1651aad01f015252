"""Weights, importances, and what prediction needs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.feature_selection import RFE

from skzi import SpearmanIndicatorRegressor
from skzi.metrics import spearman_indicator


def data(n=200):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"site": rng.choice(list("abc"), n), "dose": rng.normal(size=n)})
    X["noise"] = rng.normal(size=n)
    latent = 2 * X["dose"] + 1.5 * (X["site"] == "b") + 0.5 * rng.normal(size=n)
    return X, np.maximum(latent - 1.5, 0).to_numpy(), rng.integers(0, 4, n)


def fit(X, y, weights=None, **options):
    return SpearmanIndicatorRegressor(n_starts=1, random_state=0, **options).fit(X, y, weights)


@pytest.mark.parametrize("scale", [1, 0.37, 1e-200, 1e200])
def test_a_weighted_indicator_is_that_of_repeated_rows(scale):
    X, y, weights = data()
    score = X["dose"].round(1).to_numpy()
    expected = spearman_indicator(y.repeat(weights), score.repeat(weights))
    assert spearman_indicator(y, score, sample_weight=weights * scale) == pytest.approx(expected)


@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_a_weighted_fit_is_that_of_repeated_rows(smoothing):
    X, y, weights = data()
    X.loc[::9, "dose"] = np.nan
    X.loc[np.flatnonzero(weights == 0)[0], ["site", "noise"]] = "A first level", 1e6
    rows = np.arange(len(y)).repeat(weights)
    weighted = fit(X, y, weights, smoothing=smoothing)
    repeated = fit(X.iloc[rows], y[rows], smoothing=smoothing)
    assert_allclose(weighted.coef_, repeated.coef_)
    assert_allclose(weighted.feature_importances_, repeated.feature_importances_)
    assert_allclose(weighted.predict(X.iloc[rows]), repeated.predict(X.iloc[rows]))
    assert weighted.indicator_ == pytest.approx(repeated.indicator_)


def test_equal_weights_of_any_size_change_nothing():
    X, y, _ = data()
    found = fit(X, y, np.full(len(y), 0.3), smoothing=0.1)
    assert_allclose(found.coef_, fit(X, y, smoothing=0.1).coef_, atol=1e-6)
    assert found.score(X, y, sample_weight=np.full(len(y), 7)) == pytest.approx(found.indicator_)


def test_importances_are_by_column_and_free_of_units():
    X, y, _ = data(2000)
    found = fit(X, y, smoothing=0.1).feature_importances_
    deviations = np.array([1.5 * np.sqrt(2 / 9), 2, 0])
    assert_allclose(found, deviations / deviations.sum(), atol=0.02)
    other = X.assign(dose=1e6 * X["dose"] + 5, site=X["site"].replace("a", "z"))
    assert_allclose(fit(other, y, smoothing=0.1).feature_importances_, found, atol=0.002)
    X.loc[0, "noise"] = 1e9
    assert_allclose(fit(X, y, smoothing=0.1).feature_importances_, found, atol=0.01)


def test_elimination_keeps_the_true_factor():
    X, y, _ = data()
    model = SpearmanIndicatorRegressor(smoothing=0.1)
    search = RFE(model, n_features_to_select=1, importance_getter="feature_importances_")
    assert list(search.fit(X[["noise", "dose"]], y).get_feature_names_out()) == ["dose"]


def test_prediction_needs_only_the_columns_in_the_index():
    X, y, _ = data()
    wide = X.assign(year=2020, study="one")[["year", "site", "study", "dose", "noise"]]
    model = fit(wide, y)
    assert_array_equal(model.predict(X), model.predict(wide))
    assert model.score(X, y) == model.indicator_
    with pytest.raises(ValueError, match="dose"):
        model.predict(wide.drop(columns="dose"))
