import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import rankdata, spearmanr

from skzi import SkziWarning, SpearmanIndicatorRegressor
from skzi.metrics import spearman_indicator, spearman_indicator_scorer


def fit(X, y, **params):
    return SpearmanIndicatorRegressor(**{"random_state": 0, "n_starts": 1, **params}).fit(X, y)


def simulate(n=300, noise=0.5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 4))
    return X, np.maximum(X @ [1, -0.5, 0.25, 0] + noise * rng.normal(size=n) - 1, 0) ** 2


def mixed():
    X, y = simulate()
    frame = pd.DataFrame({"a": X[:, 0], "g": np.where(X[:, 1] > 0, "u", "v"), "b": X[:, 2] > 0})
    frame.loc[::7, "a"] = np.nan
    frame.loc[::11, "g"] = None
    return frame, y


@pytest.mark.parametrize(("n", "smoothing"), [(2000, 0), (2000, 0.3), (50_000, 0)])
def test_recovers_the_direction(n, smoothing):
    X, y = simulate(n, noise=0.2)
    model = fit(X, y, smoothing=smoothing)
    slopes = model.coef_ / model.data_range_
    np.testing.assert_allclose(slopes / slopes[0], [1, -0.5, 0.25, 0], atol=0.05)


def test_attributes_and_scores_agree():
    X, y = simulate()
    model = fit(X, y)
    index = model.predict_index(X)
    np.testing.assert_allclose(index, (X - X.min(0)) / np.ptp(X, axis=0) @ model.coef_, atol=1e-12)
    assert np.abs(model.coef_).max() == 1
    assert model.spearman_ == pytest.approx(spearmanr(index, y).statistic)
    assert model.indicator_ == model.score(X, y) == spearman_indicator_scorer(model, X, y)
    assert model.score(-X, y) == pytest.approx(-model.indicator_)


def test_predictions_keep_the_ranks_and_the_scale_of_y():
    X, y = simulate()
    model = fit(X, y)
    new = 5 * simulate(5000, seed=1)[0]
    predicted = model.predict(new)
    np.testing.assert_array_equal(rankdata(predicted), rankdata(model.predict_index(new)))
    assert y.min() <= predicted.min() and predicted.max() <= y.max()
    assert model.predict(X).mean() == pytest.approx(y.mean(), rel=0.1)


def test_equal_rows_get_equal_values_in_any_batch():
    X, y = simulate()
    model = fit(X, y)
    assert set(model.predict_index(np.tile(X[5], (37, 1)))) == {model.predict_index(X)[5]}


@pytest.mark.parametrize("sign", [1, -1])
def test_one_column(sign):
    X, y = simulate()
    assert fit(sign * X[:, :1], y).coef_.tolist() == [sign]


def test_one_factor_orders_its_levels_by_mean_rank():
    X, y = simulate()
    frame = pd.DataFrame({"g": pd.Categorical(np.floor(X[:, 0] * 2) % 7)})
    means = pd.Series(rankdata(y)).groupby(frame["g"], observed=True).transform("mean")
    assert fit(frame, y).indicator_ == pytest.approx(spearman_indicator(y, means))


def test_collinear_and_constant_columns_cost_nothing():
    X, y = simulate()
    wide = np.column_stack([X, X[:, 0], X[:, 1] - 2 * X[:, 2], np.ones(300), np.full(300, np.nan)])
    model = fit(wide, y)
    assert model.indicator_ == pytest.approx(fit(X, y).indicator_, abs=2e-3)
    assert model.coef_[0] == pytest.approx(model.coef_[4])
    assert not model.coef_[6:].any()


def test_units_and_a_wild_value_do_not_derail_the_search():
    X, y = simulate()
    expected = fit(X, y).indicator_
    assert fit(X * [1e-12, 1e12, 1, 1], y).indicator_ == pytest.approx(expected, abs=2e-3)
    X[y.argmax(), 0] = 1e9
    assert fit(X, y).indicator_ > expected - 2e-3


def test_noise_is_dropped_when_ties_are_better():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.random(200) < 0.2, rng.normal(size=(200, 2))])
    model = fit(X, X[:, 0])
    assert model.coef_.tolist() == [1, 0, 0]
    assert model.spearman_ == pytest.approx(1)


def test_factors_without_any_signal():
    X = [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert fit(X, [0, 1, 1, 0]).indicator_ == pytest.approx(0)
    assert fit(X * 2, [0] * 4 + [1] * 4).indicator_ == 0


def test_mixed_frame_with_gaps():
    frame, y = mixed()
    before = frame.copy()
    model = fit(frame, y)
    pd.testing.assert_frame_equal(frame, before)
    table = model.summary()
    assert table.index.tolist() == ["a", "a_missing", "g_v", "g_missing", "b_True"]
    assert table["factor"].tolist() == ["a", "a", "g", "g", "b"]
    assert table.loc["a", "coef"] == 1 and table.loc["g_v", "coef"] > 0
    np.testing.assert_array_equal(fit(pl.from_pandas(frame), y).coef_, model.coef_)


def test_unseen_level_is_the_reference():
    frame, y = mixed()
    model = fit(frame, y)
    with pytest.warns(SkziWarning, match="'g' has a level unseen"):
        predicted = model.predict(frame.assign(g="new"))
    np.testing.assert_array_equal(predicted, model.predict(frame.assign(g="u")))


def test_raw_equine_frame(load_data):
    data = load_data("equine")
    X = data[["SameYard", "SameSex", "DiffAge", "DistYard", "TransSex"]]
    model = fit(X, data["weight"], categorical_features=["SameYard", "SameSex", "DiffAge"])
    assert model.indicator_ > spearman_indicator(data["weight"], -data["DistYard"])
    assert np.isfinite(model.predict(X)).all()


def test_same_result_for_any_number_of_jobs():
    X, y = simulate()
    np.testing.assert_array_equal(
        fit(X, y, n_starts=3).coef_, fit(X, y, n_starts=3, n_jobs=2).coef_
    )


def test_smoothing_needs_no_seed_and_fits_less_closely():
    X, y = simulate()
    model = fit(X, y, smoothing=0.5)
    np.testing.assert_array_equal(model.coef_, fit(X, y, smoothing=0.5, random_state=1).coef_)
    assert model.indicator_ < fit(X, y).indicator_


def test_fitted_state_does_not_hold_the_rows():
    assert len(pickle.dumps(fit(*simulate(20_000), smoothing=0.5))) < 10_000


@pytest.mark.parametrize(
    ("X", "message"),
    [(pd.DataFrame(index=range(4)), "no columns.*min_features"), (np.ones((4, 2)), "constant")],
)
def test_nothing_to_fit_gives_a_constant_model(X, message):
    y = [0, 0, 1, 3]
    with pytest.warns(SkziWarning, match=message):
        model = fit(X, y)
    np.testing.assert_allclose(model.predict(X), 1, rtol=1e-5)
    assert model.indicator_ == model.score(X, y) == 0
    assert not model.summary()["coef"].any()


def test_array_without_columns_names_the_remedy():
    with pytest.raises(ValueError, match="min_features=1"):
        fit(np.empty((4, 0)), [0, 0, 1, 3])


def test_warns_of_more_terms_than_rows():
    with pytest.warns(SkziWarning, match="20 terms for 6 rows"):
        model = fit(np.random.default_rng(0).random((6, 20)), [0, 0, 0, 1, 2, 3])
    assert model.indicator_ == pytest.approx(1)


def test_all_zero_test_fold():
    X, y = simulate()
    with pytest.warns(SkziWarning, match="ZeroStratifiedKFold"):
        assert np.isnan(fit(X, y).score(X[y == 0], y[y == 0]))


@pytest.mark.parametrize(
    ("y", "params", "message"),
    [
        ([0, np.nan, 1], {}, "y contains NaN"),
        ([0, np.inf, 1], {}, "y contains infinity"),
        ([0, 1], {}, "y has 2 rows, but X has 3"),
        ([0, 0, 0], {}, "y is constant"),
        ([0, 0, 1], {"categorical_features": [5]}, "unknown column 5"),
        ([0, 0, 1], {"smoothing": -1}, "smoothing"),
        ([0, 0, 1], {"n_starts": 0}, "n_starts"),
    ],
)
def test_bad_input(y, params, message):
    with pytest.raises(ValueError, match=message):
        fit(pd.DataFrame({"a": [1.0, 2.0, 3.0]}), y, **params)
