"""The coefficient plot against the models' own tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skzi
from skzi.datasets import make_zero_inflated_dirichlet
from skzi.model_selection import bootstrap_indicator
from skzi.plots import plot_coefficients

pytestmark = pytest.mark.filterwarnings("ignore::skzi.SkziWarning")
COLUMNS = ["coef", "ci_low", "ci_high"]


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def drawn(ax, number=0):
    """One part, by the name of the row that each marker stands in."""
    coef, heights = ax.lines[number].get_data()
    ends = np.array(ax.collections[number].get_segments())[:, :, 0]
    rows = np.array(names(ax))[np.rint(heights).astype(int)]
    return pd.DataFrame(np.column_stack([coef, ends]), rows, COLUMNS)


def assert_shows(ax, number, table):
    assert list(drawn(ax, number).index) == list(table.index)
    assert_allclose(drawn(ax, number), table)


@pytest.mark.parametrize(
    ("model", "parts"),
    [
        (skzi.ZIPoissonEM(cluster="site"), ["count", "zero"]),
        (skzi.PoissonRegressor(formula="bed * depth + (1 | site)"), ["count"]),
        (skzi.TwoPartRegressor(dispersion_features=["heat"]), ["mean", "zero", "dispersion"]),
        (skzi.OrdinalLogit(), ["coef"]),
    ],
    ids=str,
)
def test_every_part_is_its_summary(model, parts, survey, ax):
    X, y = survey
    summary = model.fit(X.assign(site=X.index % 20), y).summary(coverage=0.8)
    plot_coefficients(model, ax, coverage=0.8)
    for number, part in enumerate(parts):
        assert_shows(ax, number, summary.loc[part, COLUMNS].drop("intercept", errors="ignore"))
    assert len(ax.collections) == len(parts)
    assert ("jackknife" in ax.get_xlabel()) == (model.cluster is not None)


def test_the_dirichlet(ax):
    X, y, blocks = make_zero_inflated_dirichlet(40, 4, remainder_probability=0.5, random_state=0)
    model = skzi.ZIDirichletRegressor().fit(X, y, groups=blocks)
    plot_coefficients(model, ax, standardize=True, X=X)
    assert_shows(ax, 0, model.summary().loc["mean", COLUMNS][1:].mul(X.std(axis=0), axis=0))


def test_ratios_with_chosen_errors_parts_and_intercepts(survey, ax):
    model = skzi.ZIPoissonEM().fit(*survey)
    plot_coefficients(model, ax, cov_type="sandwich", ratios=True, parts="zero", intercept=True)
    assert_shows(ax, 0, model.ratios("sandwich").loc["zero"].drop(columns="pvalue"))
    assert ax.get_xscale() == "log" and ax.lines[-1].get_xdata()[0] == 1


@pytest.mark.parametrize("n_levels", [3, 50])
def test_standardised_coefficients_are_those_of_standardised_columns(n_levels, survey, ax):
    X, y = survey
    X = X.assign(bed=pd.Categorical(X.index % n_levels))
    model = skzi.PoissonRegressor().fit(X, y + 1, sample_weight=X["nets"])
    plot_coefficients(model, ax, standardize=True, X=X, sample_weight=X["nets"])
    dummies = pd.get_dummies(X, drop_first=True, dtype=float)
    scaled = StandardScaler().fit_transform(dummies, sample_weight=X["nets"])
    twin = skzi.PoissonRegressor().fit(scaled, y + 1, sample_weight=X["nets"])
    assert_allclose(drawn(ax), twin.summary()[COLUMNS][1:], atol=1e-6)


def test_the_sampler_standardises_by_the_rows_that_it_kept(survey, ax):
    X, y = survey[0].drop(columns="bed"), survey[1]
    model = skzi.OrdinalProbitGibbs(select=False, n_draws=20, n_warmup=20, random_state=0).fit(X, y)
    table = model.summary().loc["coef", ["mean", "ci_low", "ci_high"]]
    assert_shows(
        plot_coefficients(model, ax, standardize=True), 0, table.mul(X.std(ddof=0), axis=0)
    )


def test_the_indicator_and_its_bootstrap(survey, ax):
    X, y = survey[0].drop(columns="bed"), survey[1]
    model = skzi.SpearmanIndicatorRegressor(smoothing=0.3).fit(X, y)
    line = plot_coefficients(model, ax, standardize=True, X=X).lines[0]
    assert_allclose(line.get_xdata(), model.coef_ * X.std(ddof=0) / (X.max() - X.min()))
    ax.clear()
    result = bootstrap_indicator(model, X, y, X.index % 20, n_resamples=20, random_state=0)
    assert_shows(plot_coefficients(result, ax), 0, result.summary()[COLUMNS])


def test_terms_keep_their_names_through_a_scaler(survey, ax):
    X, y = survey[0].drop(columns="bed"), survey[1]
    pipeline = make_pipeline(StandardScaler(), skzi.PoissonRegressor()).fit(X, y)
    assert names(plot_coefficients(pipeline, ax)) == list(X)


def test_terms_that_mean_nothing_get_a_note_and_no_marker(survey, ax):
    X, y = survey
    model = skzi.PoissonRegressor().fit(X.assign(copy=X["depth"]), y * (X["bed"] != "sand"))
    plot_coefficients(model, ax)
    notes = {names(ax)[round(text.get_position()[1])]: text.get_text() for text in ax.texts}
    assert notes == {"copy": "redundant", "bed_sand": "not bounded by the data"}
    assert list(drawn(ax).index) == ["depth", "heat", "nets", "bed_rock"]
    assert np.abs(ax.get_xlim()).max() < 2


def test_a_part_that_was_left_out_is_noted_once(survey, ax):
    X, y = survey
    plot_coefficients(skzi.HurdleRegressor().fit(X, y + 1), ax, intercept=True)
    legend = [text.get_text() for text in ax.get_legend().get_texts()]
    assert legend == ["log rate", "zero part: not estimated"]
    assert np.isfinite(ax.get_xlim()).all() and not ax.texts


def test_a_ratio_in_tiny_units_is_off_the_scale(survey, ax):
    X, y = survey
    plot_coefficients(
        skzi.PoissonRegressor().fit(X.eval("depth = depth / 1e6"), y), ax, ratios=True
    )
    assert "off the scale" in ax.texts[0].get_text() and ax.get_xlim()[1] < 10


def test_a_vast_interval_runs_off_the_axis(survey, ax):
    X, y = survey
    model = skzi.PoissonRegressor().fit(X, y)
    idle = np.random.default_rng(0).normal(size=len(y))
    # A tiny column that is orthogonal to the residuals has an estimate of 0, and a vast error.
    residuals = y - model.predict(X)
    idle -= residuals * (idle @ residuals) / (residuals @ residuals)
    table = drawn(plot_coefficients(model.fit(X.assign(idle=idle / 1e3), y), ax))
    assert table["ci_high"].drop("idle").max() < ax.get_xlim()[1] < table["ci_high"]["idle"] / 10


def test_choosing_among_many_terms(survey, ax):
    model = skzi.PoissonRegressor().fit(*survey)
    strongest = model.summary().loc["count", "z"][1:].abs().nlargest(2).index
    assert set(names(plot_coefficients(model, ax, max_terms=2))) == set(strongest)
    assert ax.get_ylabel() == "2 of 5 terms"
    ax.clear()
    plot_coefficients(model, ax, terms=["bed", "depth"])
    assert_shows(
        ax, 0, model.summary().loc["count"].loc[["bed_rock", "bed_sand", "depth"], COLUMNS]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ratios": True}, "not logs of ratios"),
        ({"standardize": True}, "Pass the training data as X="),
        ({"X": [[1]]}, "Set standardize=True"),
        ({"standardize": True, "intercept": True}, "has no spread"),
        ({"parts": "zero"}, "can name only 'coef'"),
        ({"terms": "clay"}, "unknown term 'clay'"),
        ({"max_terms": 0}, "max_terms"),
    ],
)
def test_bad_input(options, message, survey):
    with pytest.raises(ValueError, match=message):
        plot_coefficients(skzi.OrdinalProbit().fit(*survey), **options)


def test_other_regressors_are_refused():
    with pytest.raises(TypeError, match="must be a skzi regressor.*got LinearRegression"):
        plot_coefficients(LinearRegression().fit([[0], [1]], [0, 1]))


def test_a_constant_term_has_no_spread_whatever_its_value(survey, ax):
    X, y = survey
    model = skzi.PoissonRegressor().fit(X, y)
    plot_coefficients(model, ax, standardize=True, X=X.assign(depth=0.1, heat=20.3))
    assert [text.get_text() for text in ax.texts] == ["constant in X"] * 2
