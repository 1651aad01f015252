"""The errors with few groups, against the exact tests of balanced normal designs."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import skzi
from skzi.exceptions import BoundaryWarning, FewGroupsWarning

rng = np.random.default_rng(0)
ROWS = np.arange(54)
X = pd.DataFrame({"g": ROWS // 6, "plot": ROWS // 3, "day": ROWS % 6, "x": ROWS % 3 - 1.0})
X = X.assign(arm=np.array(list("abc"))[X["g"] % 3], shade=X["plot"] % 2)
NOISE = rng.normal(size=54)
EFFECTS = {name: 2 * rng.normal(size=18)[X[name]] for name in ("g", "plot", "day")}
SLOPES = 2 * rng.normal(size=9)[X["g"]] * X["x"]
COUNTS = rng.poisson(np.exp(1 + EFFECTS["g"] / 3 + 0.3 * X["x"]))


def normal_model(formula, z):
    """A linear mixed model of z."""
    model = skzi.TwoPartRegressor(distribution="lognormal", formula=formula, zero_formula="1")
    with pytest.warns(BoundaryWarning):  # y has no zeros
        return model.fit(X, np.exp(z))


def check_term(model, term, exact, name=None):
    row, name = model.summary().droplevel(0).loc[term], name or term
    expected = [exact.bse[name], exact.df_resid, exact.pvalues[name]]
    assert_allclose(row[["stderr", "df", "pvalue"]], expected, rtol=2e-3)


def test_terms_between_groups_get_the_tests_of_the_groups_means():
    z = EFFECTS["g"] + NOISE
    model, data = normal_model("arm + x + (1 | g)", z), X.assign(z=z)
    between = smf.ols("z ~ arm", data.groupby(["g", "arm"]).mean().reset_index()).fit()
    check_term(model, "arm_b", between, "arm[T.b]")
    check_term(model, "x", smf.ols("z ~ C(g) + x", data).fit())
    assert model.term_tests()["pvalue"].iloc[0] == pytest.approx(between.f_pvalue, rel=1e-4)


def test_the_interval_of_a_deviation_is_that_of_the_groups_means():
    z = 10 * EFFECTS["g"] + NOISE  # so that the rows' own noise hardly counts
    interval = normal_model("arm + (1 | g)", z).variance_components_[["ci_low", "ci_high"]]
    between = smf.ols("z ~ arm", X.assign(z=z).groupby(["g", "arm"]).mean().reset_index()).fit()
    exact = np.sqrt(between.ssr / stats.chi2.ppf([0.975, 0.025], between.df_resid))
    assert_allclose(interval.iloc[0], exact, rtol=0.03)


def test_each_term_gets_the_error_of_its_own_stratum():
    z = EFFECTS["g"] + EFFECTS["plot"] + NOISE
    by_plot = X.assign(z=z).groupby("plot").mean(numeric_only=True)
    nested = normal_model("shade + (1 | g / plot)", z)
    check_term(nested, "shade", smf.ols("z ~ C(g) + shade", by_plot).fit())

    z = EFFECTS["g"] + EFFECTS["day"] + NOISE
    by_day = X.assign(z=z).groupby("day").mean(numeric_only=True)
    check_term(normal_model("x + (1 | g) + (1 | day)", z), "x", smf.ols("z ~ x", by_day).fit())

    z = EFFECTS["g"] + SLOPES + NOISE
    slopes = pd.DataFrame({"slope": np.bincount(X["g"], z * X["x"]) / 4})
    check_term(normal_model("x + (x | g)", z), "x", smf.ols("slope ~ 1", slopes).fit(), "Intercept")


def test_a_variance_that_stays_at_zero_leaves_the_errors_of_least_squares():
    z = NOISE - 0.9 * pd.Series(NOISE).groupby(X["g"]).transform("mean")
    exact = smf.ols("z ~ arm", X.assign(z=z)).fit()
    check_term(normal_model("arm + (1 | g)", z), "arm_b", exact, "arm[T.b]")


def test_a_variance_of_zero_that_the_terms_caused_is_given_back():
    means = pd.Series(NOISE).groupby(X["g"]).transform("mean")
    within, left = NOISE - means, means - means.groupby(X["arm"]).transform("mean")
    # Between groups the mean square is 1.2 times that within, and by maximum likelihood 0.8 times.
    z = within + left * np.sqrt(1.2 * (within @ within / 45) / (left @ left / 6))
    model = normal_model("arm + (1 | g)", z)
    assert model.variance_components_["estimate"].item() == 0
    between = smf.ols("z ~ arm", X.assign(z=z).groupby(["g", "arm"]).mean().reset_index()).fit()
    check_term(model, "arm_b", between, "arm[T.b]")


def test_counts_keep_their_power_within_groups_and_every_table_has_degrees_of_freedom():
    model = skzi.PoissonRegressor(formula="arm + x + (1 | g)").fit(X, COUNTS)
    table, plain = model.summary().loc["count"], model.summary("model").loc["count"]
    assert table.loc["x", "pvalue"] == pytest.approx(plain.loc["x", "pvalue"], rel=0.02)
    assert table.loc["arm_b", "df"] == pytest.approx(6, abs=0.5)
    assert table.loc["arm_b", "stderr"] / plain.loc["arm_b", "stderr"] == pytest.approx(1.22, 0.03)
    assert model.marginal_means(X, "arm")["df"].between(5, 7).all() and "df" not in plain
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(model)).summary(), model.summary())


@pytest.mark.filterwarnings("ignore::skzi.exceptions.BoundaryWarning")
def test_the_order_of_levels_changes_no_test():
    model = skzi.NegativeBinomialRegressor(formula="arm + x + (x | g)", n_quadrature=1)
    other = X.assign(arm=pd.Categorical(X["arm"], list("cab")), g=-X["g"])
    assert_allclose(*(model.fit(each, COUNTS).term_tests() for each in (X, other)), rtol=1e-4)


def test_the_correction_fades_with_many_groups():
    g = np.arange(2000) // 4
    y = np.random.default_rng(1).poisson(np.exp(1 + np.sin(g)))
    model = skzi.PoissonRegressor(random="g").fit(pd.DataFrame({"arm": g % 2, "g": g}), y)
    assert_allclose(model.summary()["stderr"], model.summary("model")["stderr"], rtol=0.003)
    assert model.summary()["df"].between(400, 600).all()


def test_a_likelihood_ratio_between_few_groups_is_warned_of():
    fits = [
        skzi.PoissonRegressor(formula=f"{f} + (1 | g)").fit(X, COUNTS) for f in ("x", "x + arm")
    ]
    with pytest.warns(FewGroupsWarning, match="Few groups bear on 'arm_b', 'arm_c', so"):
        fits[1].term_tests(X, COUNTS, test="lr")
    with pytest.warns(FewGroupsWarning, match="Few groups bear on 'arm_b'"):
        skzi.stats.likelihood_ratio_test(*fits)
