"""The rootogram and the plots of residuals."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skzi
from skzi import datasets
from skzi.metrics import quantile_residuals
from skzi.plots import plot_quantile_residuals, plot_residuals, plot_rootogram


def frequencies(ax):
    """The observed and the expected ones."""
    return np.square([bar.get_height() for bar in ax.patches]), ax.lines[0].get_ydata() ** 2


@pytest.fixture(scope="module")
def model(survey):
    return skzi.ZIPoissonEM().fit(*survey)


def test_rootogram_of_counts(model, survey, ax):
    X, y = survey
    observed, expected = frequencies(plot_rootogram(model, X, y, max_count=5, ax=ax))
    assert_allclose(observed, np.bincount(y)[:6])
    assert_allclose(expected, model.predict_pmf(X, range(6)).sum(axis=0))
    ax.clear()
    assert len(plot_rootogram(model, X, y, max_count=10**6, ax=ax).patches) <= 61


def test_rootogram_of_labels_that_are_fitted_exactly(ax):
    y = pd.Categorical(["low", "low", "mid", "high"] * 2, ["low", "mid", "high"], ordered=True)
    X = np.repeat([[0], [1]], 4, axis=0)
    plot_rootogram(skzi.OrdinalProbit().fit(X, y), X, y, ax=ax)
    assert_allclose([bar.get_y() for bar in ax.patches], 0, atol=1e-5)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["low", "mid", "high"]


def test_rootogram_of_successes(ax):
    X, y, trials = datasets.make_zero_inflated_binomial(200, random_state=0)
    model = skzi.ZIBinomialRegressor().fit(X, y, trials=trials)
    observed, expected = frequencies(plot_rootogram(model, X, y, trials=trials, ax=ax))
    assert_allclose(observed, np.bincount(y.astype(int))[: len(observed)])
    assert_allclose(expected, model.predict_pmf(X, range(len(expected)), trials=trials).sum(axis=0))


def test_zeros_and_ones_of_a_proportion_have_their_own_bars(ax):
    X, y = datasets.make_zero_inflated_beta(300, one_inflation=0.2, random_state=0)
    observed, expected = frequencies(plot_rootogram(skzi.ZIBetaRegressor().fit(X, y), X, y, ax=ax))
    between = np.histogram(y[(y > 0) & (y < 1)], np.linspace(0, 1, 21))[0]
    assert_allclose(observed, [sum(y == 0), *between, sum(y == 1)])
    assert expected.sum() == pytest.approx(300)
    assert expected[0] == pytest.approx(sum(y == 0)) and abs(expected[-1] - sum(y == 1)) < 1


def test_rootogram_of_amounts(ax):
    X, y = datasets.make_zero_inflated_amounts(300, mean=0.1, random_state=0)
    model, tops = skzi.TwoPartRegressor().fit(X, y), np.linspace(0, 0.4, 21)
    observed, expected = frequencies(plot_rootogram(model, X, y, max_count=0.4, ax=ax))
    assert_allclose(observed.cumsum(), (y[:, None] <= tops).sum(axis=0))
    assert_allclose(expected.cumsum(), model.predict_cdf(X, tops).sum(axis=0))


def test_rootogram_of_shares(ax):
    X, y, blocks = datasets.make_zero_inflated_dirichlet(60, 3, random_state=0)
    model = skzi.ZIDirichletRegressor().fit(X, y, groups=blocks)
    observed, expected = frequencies(plot_rootogram(model, X, y, groups=blocks, ax=ax))
    draws = model.sample(X, 200, random_state=0, groups=blocks)
    assert_allclose(observed[[0, -1]], [sum(y == 0), sum(y == 1)])
    assert_allclose(expected[[0, -1]], [np.sum(draws == end) / 200 for end in (0, 1)], rtol=0.1)


def test_quantile_plot(model, survey, ax):
    drawn = plot_quantile_residuals(model, *survey, random_state=0, ax=ax).lines[1].get_ydata()
    assert_allclose(drawn, np.sort(quantile_residuals(model, *survey, random_state=0)))


@pytest.mark.parametrize("x", [None, "heat", np.arange(400.0)], ids=["mean", "column", "array"])
def test_residuals_against_a_number(x, model, survey, ax):
    X, y = survey
    plot_residuals(model, X, y, x, random_state=0, ax=ax)
    places = model.predict(X) if x is None else X[x] if isinstance(x, str) else x
    residuals = pd.Series(quantile_residuals(model, X, y, random_state=0))
    assert_allclose(ax.lines[0].get_data(), [places, residuals])
    quartiles = residuals.groupby(pd.qcut(places, 5, labels=False)).quantile([0.25, 0.5, 0.75])
    assert_allclose([line.get_ydata() for line in ax.lines[1:4]], quartiles.unstack().T)


def test_residuals_against_a_factor(model, survey, ax):
    X, y = survey
    plot_residuals(model, X, y, "bed", random_state=0, ax=ax)
    by_bed = pd.Series(quantile_residuals(model, X, y, random_state=0)).groupby(X["bed"])
    boxes = [np.unique(box.get_path().vertices[:, 1]) for box in ax.patches]
    assert_allclose(boxes, by_bed.quantile([0.25, 0.75]).unstack())
    assert [label.get_text() for label in ax.get_xticklabels()] == list(by_bed.groups)


def test_residuals_show_a_missing_square(ax):
    X, y = datasets.make_ordinal_negbin(1000, random_state=0)
    model = skzi.NegativeBinomialRegressor(count_features=["x1"]).fit(X, y)
    medians = plot_residuals(model, X, y, "x1", random_state=0, ax=ax).lines[2].get_ydata()
    assert medians[3] > max(medians[0], medians[-1]) + 0.4


@pytest.mark.parametrize("plot", [plot_rootogram, plot_quantile_residuals, plot_residuals])
def test_a_model_without_a_likelihood_is_refused(plot, survey):
    with pytest.raises(TypeError, match="no predictive distribution"):
        plot(skzi.SpearmanIndicatorRegressor(), *survey)


def test_residuals_take_a_column_whose_name_is_a_tuple(survey, ax):
    X, y = survey
    X = pd.concat({"site": X}, axis=1)
    plot_residuals(skzi.PoissonRegressor().fit(X, y), X, y, ("site", "depth"), ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), X["site", "depth"])
