"""The effect plot against marginal means, and against averages taken by hand."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skzi
from skzi.datasets import make_ordinal_negbin, make_zero_inflated_dirichlet
from skzi.plots import plot_mean_curve, plot_mean_surface

pytestmark = pytest.mark.filterwarnings("ignore::skzi.exceptions.NotConvergedWarning")


def drawn(ax, number=0):
    """One series: its places, and in columns the mean and the two ends of the interval."""
    places, mean = ax.lines[number].get_data()
    spread = ax.collections[number]
    if hasattr(spread, "get_segments"):
        ends = np.array(spread.get_segments())[:, :, 1]
    else:
        x, height = spread.get_paths()[0].vertices.T
        ends = np.array([[height[x == at].min(), height[x == at].max()] for at in places])
    return places, np.column_stack([mean, ends])


def expected(model, X, by, **options):
    return model.marginal_means(X, by, **options)[["mean", "ci_low", "ci_high"]].to_numpy()


@pytest.fixture(scope="module")
def model(survey):
    return skzi.ZIPoissonEM().fit(*survey)


@pytest.mark.parametrize(
    "regressor",
    [
        skzi.HurdleRegressor(formula="log(depth) * bed + heat"),
        skzi.PoissonRegressor(exposure="nets"),
        skzi.PoissonRegressor(formula="depth + (1 | site)"),
        skzi.OrdinalProbit(),
        skzi.OrdinalLogit(cluster="site"),
        skzi.TwoPartRegressor(),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")
def test_a_curve_is_the_marginal_mean(regressor, survey, ax):
    X, y = survey
    X = X.assign(site=np.arange(len(y)) % 20)
    regressor.fit(X, np.minimum(y, 6))
    places, means = drawn(plot_mean_curve(regressor, X, "depth", ax, coverage=0.9))
    assert places[[0, -1]].tolist() == [X["depth"].min(), X["depth"].max()]
    assert len(places) > 50
    assert_allclose(means[::9], expected(regressor, X, {"depth": places[::9]}, coverage=0.9))


def test_a_factor_by_a_number_with_weights_and_chosen_errors(model, survey, ax):
    X, before = survey[0], survey[0].copy()
    options = {"cov_type": "sandwich", "sample_weight": X["nets"], "exposure": 2.0}
    plot_mean_curve(model, X, "bed", ax, by="heat", **options)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["mud", "rock", "sand"]
    assert "sandwich" in ax.get_title("right")
    for number, heat in enumerate(X["heat"].quantile([0.1, 0.5, 0.9], interpolation="nearest")):
        assert ax.get_legend().get_texts()[number].get_text() == f"{heat:.3g}"
        by = {"bed": None, "heat": [heat]}
        assert_allclose(drawn(ax, number)[1], expected(model, X, by, **options))
    assert len({line.get_marker() for line in ax.lines}) == 3
    pd.testing.assert_frame_equal(X, before)


@pytest.mark.parametrize(
    ("convert", "x"),
    [
        (pl.from_pandas, "nets"),
        (pa.table, "nets"),
        (lambda X: X.convert_dtypes(), "nets"),
        (lambda X: X.astype({"nets": "int8"}), "nets"),
        (pd.DataFrame.to_numpy, 2),
        (lambda X: X.to_numpy().tolist(), "x2"),
        (lambda X: sparse.csr_matrix(X.to_numpy()), 2),
    ],
)
def test_every_container(convert, x, survey, ax):
    X, y = survey[0].drop(columns="bed"), survey[1]
    regressor, values = skzi.PoissonRegressor(), [-1, 0.5, 2, 130]
    plot_mean_curve(regressor.fit(convert(X), y), convert(X), x, ax, values=values)
    assert_allclose(drawn(ax)[1], expected(regressor.fit(X, y), X, {"nets": values}), rtol=1e-6)


@pytest.mark.parametrize("frame", [pd.DataFrame.copy, pl.from_pandas, pa.table])
@pytest.mark.parametrize("dtype", [str, "category", bool])
def test_every_kind_of_factor(frame, dtype, survey, ax):
    X, y = survey
    X = frame(X.assign(bed=X["bed"] == "rock" if dtype is bool else X["bed"].astype(dtype)))
    regressor = skzi.PoissonRegressor().fit(X, y)
    assert_allclose(
        drawn(plot_mean_curve(regressor, X, "bed", ax))[1], expected(regressor, X, "bed")
    )


@pytest.mark.parametrize("x", ["depth", "nets", "bed"])
def test_a_pipeline_is_drawn_over_its_input(x, survey, ax):
    X, y = survey
    encode = make_column_transformer(
        (StandardScaler(), ["depth", "heat"]), (OneHotEncoder(drop="first"), ["nets", "bed"])
    )
    pipeline = make_pipeline(encode, "passthrough", skzi.PoissonRegressor()).fit(X, y)
    plain = skzi.PoissonRegressor(categorical_features=["nets"]).fit(X, y)
    places, means = drawn(plot_mean_curve(pipeline, X, x, ax))
    assert_allclose(means, expected(plain, X, {x: places} if x == "depth" else x), rtol=1e-5)


@pytest.mark.parametrize(("n_rows", "rtol"), [(60, 1e-7), (400, 1e-3)])
def test_the_sampler_gives_quantiles_of_the_average(n_rows, rtol, survey, ax):
    X, y = survey[0].drop(columns="bed")[:n_rows], survey[1][:n_rows]
    sampler = skzi.OrdinalProbitGibbs(select=False, n_draws=50, n_warmup=50, random_state=0)
    places, means = drawn(plot_mean_curve(sampler.fit(X, y), X, "depth", ax))
    coef, cuts = np.concatenate(sampler.coef_draws_), np.concatenate(sampler.cutpoint_draws_)
    for depth, shown in zip(places[::8], means[::8], strict=True):
        eta = X.assign(depth=depth).to_numpy() @ coef.T
        draws = (special.ndtr(eta[..., None] - cuts) @ np.diff(sampler.levels_)).mean(axis=0)
        assert_allclose(shown, [draws.mean(), *np.quantile(draws, [0.025, 0.975])], rtol=rtol)
    assert ax.get_legend().get_texts()[1].get_text() == "95% credible interval"


def test_the_indicator_has_a_curve_without_a_band(survey, ax):
    X, y = survey
    X = X.assign(depth=X["depth"].where(X.index % 10 > 0))
    regressor = skzi.SpearmanIndicatorRegressor(smoothing=0.3).fit(X, y)
    places, means = plot_mean_curve(regressor, X, "depth", ax).lines[0].get_data()
    assert_allclose(means[::9], [regressor.predict(X.assign(depth=v)).mean() for v in places[::9]])
    assert ax.get_legend() is None
    with pytest.raises(ValueError, match="applies to maximum-likelihood models"):
        plot_mean_curve(regressor, X, "depth", cov_type="sandwich")


@pytest.mark.parametrize("remainders", [0, 0.5])
def test_a_dirichlet_row_changes_alone_and_a_block_column_for_all(remainders, ax):
    values, y, blocks = make_zero_inflated_dirichlet(
        40, 4, remainder_probability=remainders, coef=[0.8], random_state=0
    )
    X = pd.DataFrame({"size": values[:, 0], "wet": blocks % 2, "block": blocks})
    regressor = skzi.ZIDirichletRegressor(block="block").fit(X, y)
    place_in_block = X.groupby("block").cumcount()

    def by_hand(size, wet):
        total = 0
        for k in range(4):
            changed = X.assign(size=X["size"].mask(place_in_block == k, size), wet=wet)
            total += regressor.predict(changed)[place_in_block == k].sum()
        return total / len(X)

    plot_mean_curve(regressor, X, "size", ax, values=[-2, 0, 3], by="wet")
    for wet in (0, 1):
        assert_allclose(drawn(ax, wet)[1][:, 0], [by_hand(v, wet) for v in (-2, 0, 3)], rtol=1e-5)

    # With all the weight on one row, the interval is that of its own prediction.
    ax.clear()
    plot_mean_curve(regressor, X, "size", ax, values=[1.5], sample_weight=1.0 * (X.index == 5))
    changed = X.assign(size=X["size"].mask(X.index == 5, 1.5))
    assert_allclose(drawn(ax)[1][0, 1:], regressor.predict_mean_interval(changed)[5], rtol=1e-5)


@pytest.mark.parametrize("derive", [np.square, np.log, np.sin])
def test_a_column_that_is_computed_from_x_moves_along(derive, survey, ax):
    X, y = survey
    X = X.assign(derived=derive(X["depth"]))
    regressor = skzi.PoissonRegressor().fit(X, y)
    places, means = drawn(plot_mean_curve(regressor, X, "depth", ax))
    by_hand = [regressor.predict(X.assign(depth=v, derived=derive(v))).mean() for v in places]
    assert_allclose(means[:, 0], by_hand, rtol=0.03 if derive is np.sin else 1e-3)
    assert ax.get_legend().get_title().get_text() == "derived moves along"


def test_columns_that_only_go_with_x_stay_as_they_are(survey, ax):
    X, y = survey
    noise = np.random.default_rng(0).normal(size=(2, len(y)))
    X = X.assign(
        near=X["depth"] + 0.05 * noise[0], rare=noise[1] * (X.index % 40 == 0), deep=X["depth"] > 3
    )
    regressor = skzi.PoissonRegressor().fit(X, y)
    places, means = drawn(plot_mean_curve(regressor, X.sort_values("depth"), "depth", ax))
    assert_allclose(means, expected(regressor, X, {"depth": places}))


@pytest.mark.parametrize("n_points", [3, 40])
@pytest.mark.parametrize("as_array", [False, True])
def test_a_handmade_grid_is_drawn_row_by_row(n_points, as_array, ax):
    X, y = make_ordinal_negbin(200, random_state=0)
    regressor = skzi.NegativeBinomialRegressor().fit(X[["x1", "x1sq"]].assign(late=X["x1"] > 2), y)
    x = np.linspace(3, 0, n_points)
    grid = pd.DataFrame({"x1": x, "x1sq": x**2, "late": x > 2})
    places, means = drawn(plot_mean_curve(regressor, grid, x if as_array else "x1", ax))
    assert_allclose(places, x[::-1])
    assert_allclose(
        means[::-1], np.c_[regressor.predict(grid), regressor.predict_mean_interval(grid)]
    )
    assert ax.lines[0].get_linestyle() == "-"
    assert as_array or ax.get_legend().get_title().get_text() == "x1sq, late move along"


def test_rows_off_one_curve_are_not_joined(model, survey, ax):
    X = survey[0]
    line = plot_mean_curve(model, X, X["depth"], ax).lines[0]
    assert_allclose(line.get_ydata(), model.predict(X.sort_values("depth")))
    assert line.get_linestyle() == "None"


def test_a_column_outside_the_model_is_said_to_be(survey, ax):
    regressor = skzi.PoissonRegressor(count_features=["heat"]).fit(*survey)
    assert "does not depend" in plot_mean_curve(regressor, survey[0], "bed", ax).texts[0].get_text()


def test_a_separated_level_does_not_flatten_the_others(survey, ax):
    X, y = survey
    with pytest.warns(skzi.exceptions.SeparationWarning):
        regressor = skzi.PoissonRegressor().fit(X, y * (X["bed"] != "sand"))
    means = plot_mean_curve(regressor, X, "bed", ax).lines[0].get_ydata()
    assert means.max() < ax.get_ylim()[1] < 3 * means.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "dept"}, "unknown column 'dept'.*nearest name"),
        ({"by": "depth"}, "the same column"),
        ({"by": ["bed", "nets"]}, "one column of X"),
        ({"by": {"heat": range(13)}}, "13 series"),
        ({"by": {"bed": ["clay"]}}, "no level 'clay'"),
        ({"values": []}, "no values"),
        ({"values": [1, np.nan]}, "contains NaN"),
        ({"x": np.arange(400), "by": "bed"}, "need x to be the name"),
        ({"x": np.arange(3)}, "has 3 rows"),
        ({"coverage": 95}, "coverage"),
        ({"cov_type": "cluster"}, "needs at least two clusters"),
    ],
)
def test_bad_input(options, message, model, survey):
    with pytest.raises(ValueError, match=message):
        plot_mean_curve(model, survey[0], **{"x": "depth"} | options)


def test_a_smooth_has_a_band_and_a_rug(survey):
    X, y = survey
    model = skzi.PoissonRegressor(formula="s(depth) + bed", exposure="nets").fit(X, y)
    ax = plot_mean_curve(model, X, "depth")
    places, found = drawn(ax)
    assert_allclose(found[::10], expected(model, X, {"depth": places[::10]}), rtol=1e-6)
    ticks = np.array(ax.collections[-1].get_segments())[:, 0, 0]
    assert len(ticks) > 50 and np.isin(ticks, X["depth"]).all()


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table, np.array])
def test_the_map_shows_marginal_means_and_is_blank_far_from_the_data(container):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((900, 3)), columns=["x0", "x1", "x2"]).query("x0 + x1 < 1")
    X.iloc[0, 2] = 6  # one row carries a third of the mean
    y = rng.poisson(np.exp(1 + np.sin(5 * X["x0"]) - X["x1"] + X["x2"]))
    X = container(X.reset_index(drop=True))
    model = skzi.PoissonRegressor(formula="s(x0, x1) + x2").fit(X, y)
    mesh = plot_mean_surface(model, X, [0, 1]).collections[0]
    corners, cells = mesh.get_coordinates().data, mesh.get_array()
    across, up = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).transpose(2, 0, 1)
    assert cells.mask[across + up > 1.1].all() and cells.mask[across + up < 0.9].mean() < 0.02
    for cell in (5, 40), (40, 5), (20, 20):
        mean = expected(model, X, {"x0": [across[cell]], "x1": [up[cell]]})[0, 0]
        assert cells[cell] == pytest.approx(mean, rel=1e-9)


def test_the_map_averages_levels_with_opposite_slopes_and_minds_the_index():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((600, 3)), columns=["a", "b", "z"]).assign(f=[*"uv"] * 300)
    nets = pd.Series(rng.uniform(1, 2, 600))
    y = rng.poisson(nets * np.exp(X["z"] + np.where(X["f"] == "u", 2, -2) * (X["a"] - 0.5)))
    model = skzi.PoissonRegressor(formula="f + z + s(a, b, by=f, k=12)").fit(X, y, exposure=nets)
    mesh = plot_mean_surface(model, X, ["a", "b"], exposure=nets).collections[0]
    corners = mesh.get_coordinates().data
    for cell in (20, 10), (35, 35), (50, 60):
        a, b = ((corners[1:, 1:] + corners[:-1, :-1]) / 2)[cell]
        mean = model.predict(X.assign(a=a, b=b), exposure=nets).mean()
        assert mesh.get_array()[cell] == pytest.approx(mean, rel=0.02)
    with pytest.raises(ValueError, match="another order"):
        plot_mean_surface(model, X[::-1], ["a", "b"], exposure=nets)


def test_the_map_refuses_what_it_cannot_draw(model, survey):
    for columns, message in ("depth", "two columns"), (["depth", "bed"], "must hold numbers"):
        with pytest.raises(ValueError, match=message):
            plot_mean_surface(model, survey[0], columns)
    for formula in "depth", "depth + factor(nets)":
        other = skzi.PoissonRegressor(formula=formula).fit(*survey)
        with pytest.raises(ValueError, match="no term that takes 'nets' as a number"):
            plot_mean_surface(other, survey[0], ["depth", "nets"])
