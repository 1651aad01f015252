"""The negative binomial law with variance="linear" (NB1), wherever that law is offered."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skzi import HurdleRegressor, NegativeBinomialRegressor, PoissonRegressor, ZINegativeBinomialEM
from skzi.exceptions import BoundaryWarning
from skzi.stats import likelihood_ratio_test, vuong_test, zero_inflation_test

MODELS = {
    "negbin": NegativeBinomialRegressor,
    "zinb": ZINegativeBinomialEM,
    "hurdle": partial(HurdleRegressor, distribution="negbin"),
}
CASES = [
    (name, model, option)
    for name in ("biochemists", "fruits", "streams", "salamanders")
    for model in MODELS
    for option in ("", "_dispersion", "_random")
    if (name, option) != ("fruits", "_random")
]

rng = np.random.default_rng(0)
X = pd.DataFrame({"x": rng.normal(size=1000)})
MEAN = np.exp(1 + X["x"])
y = rng.negative_binomial(MEAN / 3, 1 / 4)


@pytest.mark.filterwarnings("ignore::skzi.exceptions.FewGroupsWarning")
@pytest.mark.parametrize(("name", "model", "option"), CASES)
def test_fits_match_glmmtmb(name, model, option, load_data, load_reference):
    data, expected = load_data(name), load_reference("nbinom1")[name][model + option]
    formulas = {key: text for key, text in expected.items() if key.endswith("formula") and text}
    fitted = MODELS[model](variance="linear", n_quadrature=1, **formulas)
    fitted.fit(data, data[expected["formula"].split(" ~")[0]])
    assert fitted.loglik_ == pytest.approx(expected["loglik"], abs=1e-4)
    assert fitted.n_params_ == expected["n_params"]
    table = fitted.summary("model")
    for key, part in ("cond", "count"), ("zi", "zero"), ("disp", "dispersion"):
        for column in ("coef", "stderr") if key in expected else ():
            assert_allclose(table.loc[part, column], [*expected[key][column].values()], 1e-3, 1e-4)
    assert_allclose(
        fitted.predict(data, conditional="mode")[:5], expected["fitted_first5"], rtol=1e-4
    )


def test_the_variance_is_linear_in_the_mean():
    model = NegativeBinomialRegressor(variance="linear").fit(X, y)
    assert model.dispersion_ == pytest.approx(3, rel=0.15) and not hasattr(model, "theta_")
    law = stats.nbinom(model.predict(X) / model.dispersion_, 1 / (1 + model.dispersion_))
    assert_allclose(model.log_likelihood(X, y), law.logpmf(y))
    assert model.summary().index[-1] == ("dispersion", "log_dispersion")


def test_comparisons_with_poisson_and_with_the_quadratic_law():
    linear = NegativeBinomialRegressor(variance="linear").fit(X, y)
    quadratic = NegativeBinomialRegressor().fit(X, y)
    assert likelihood_ratio_test(PoissonRegressor().fit(X, y), linear).boundary
    assert vuong_test(linear, quadratic, X, y, alternative="greater").pvalue < 0.01
    with pytest.raises(ValueError, match="not nested"):
        likelihood_ratio_test(quadratic, linear)
    narrow = np.random.default_rng(0).binomial(4, 0.5, len(X))
    with pytest.warns(BoundaryWarning, match="not overdispersed"):
        assert linear.fit(X, narrow).dispersion_ == 0


def test_the_test_of_inflation():
    thinned = y * (np.arange(len(y)) % 4 > 0)
    models = (
        NegativeBinomialRegressor(variance="linear"),
        ZINegativeBinomialEM(variance="linear", zero_features=[]),
    )
    expected = likelihood_ratio_test(*(model.fit(X, thinned) for model in models))
    result = zero_inflation_test(thinned, X, distribution="negbin", variance="linear")
    assert result.statistic == pytest.approx(expected.statistic)


def test_a_hurdle_whose_mean_runs_to_zero_says_so():
    heavy = np.floor(np.random.default_rng(0).pareto(1.2, 1000) + 1) * (y > 0)
    with pytest.warns(BoundaryWarning, match="logarithmic series"):
        model = MODELS["hurdle"](variance="linear", count_features=[]).fit(X, heavy)
    assert model.predict(X).mean() == pytest.approx(heavy.mean(), rel=1e-4)
    with pytest.warns(BoundaryWarning, match="logarithmic series") as caught:
        MODELS["hurdle"](variance="linear").fit(X, heavy)
    assert len(caught) == 1  # the terms have no say there, which is no separation


def test_bad_options():
    with pytest.raises(ValueError, match="Set distribution='negbin'"):
        HurdleRegressor(variance="linear").fit(X, y)
    with pytest.raises(ValueError, match="variance must be one of"):
        NegativeBinomialRegressor(variance="nb1").fit(X, y)
