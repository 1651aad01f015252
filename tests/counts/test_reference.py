"""Agreement with pscl::zeroinfl, pscl::hurdle and MASS::glm.nb on the biochemists data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skzi import HurdleRegressor, NegativeBinomialRegressor, ZINegativeBinomialEM, ZIPoissonEM
from skzi.stats import fit_zip, vuong_test, zero_inflation_test


@pytest.fixture(scope="module")
def data(load_data):
    frame = load_data("biochemists")
    return frame.drop(columns="art"), frame["art"]


@pytest.fixture(scope="module")
def reference(load_reference):
    return load_reference("counts")["biochemists"]


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("zip", ZIPoissonEM()),
        ("zip", ZIPoissonEM(solver="em")),
        ("zip_constant_inflation", ZIPoissonEM(zero_features=[])),
        ("zinb", ZINegativeBinomialEM()),
        ("zinb", ZINegativeBinomialEM(solver="em")),
        ("hurdle_poisson", HurdleRegressor()),
        ("hurdle_negbin", HurdleRegressor(distribution="negbin")),
        ("negbin", NegativeBinomialRegressor()),
    ],
)
def test_fit(data, reference, name, model):
    expected = reference[name]
    table = model.fit(*data).summary().iloc[: len(expected["coef"])]
    # pscl's hurdle models P(y > 0).
    signs = [-1 if "hurdle" in name and key.startswith("zero") else 1 for key in expected["coef"]]
    assert_allclose(table["coef"] * signs, list(expected["coef"].values()), atol=1e-3)
    assert_allclose(table["stderr"], list(expected["stderr"].values()), rtol=1e-3)
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    assert model.aic_ == pytest.approx(expected["aic"], abs=2e-5)
    assert model.bic_ - model.aic_ == pytest.approx(model.n_params_ * (np.log(915) - 2))
    assert model.log_likelihood(*data).sum() == pytest.approx(model.loglik_, abs=1e-8)
    assert_allclose(model.predict(data[0][:5]), expected["first_means"], rtol=1e-4)
    assert getattr(model, "theta_", 0) == pytest.approx(expected.get("theta", 0), rel=1e-4)
    assert (np.diff(model.loglik_path_) >= -1e-10).all()


def test_sandwich(data, reference):
    stderr = ZIPoissonEM().fit(*data).summary("sandwich")["stderr"]
    assert_allclose(stderr, list(reference["zip_sandwich_stderr"].values()), rtol=1e-3)


@pytest.mark.parametrize("solver", ["em", "closed-form"])
def test_without_covariates(data, reference, solver):
    result = fit_zip(data[1], solver=solver)
    for name, value in reference["zip_no_covariates"].items():
        assert getattr(result, name) == pytest.approx(value, abs=1e-5)


def test_likelihood_ratio(data, reference):
    for features, name in (([], "zip_constant_inflation"), (None, "zip")):
        result = zero_inflation_test(data[1], data[0], zero_features=features, n_bootstrap=3)
        gain = reference[name]["loglik"] - reference["poisson_loglik"]
        assert result.statistic == pytest.approx(2 * gain, abs=1e-4)


def test_vuong(data, reference):
    result = vuong_test(ZIPoissonEM().fit(*data), HurdleRegressor().fit(*data), *data)
    assert result.statistic == pytest.approx(reference["vuong_zip_vs_hurdle_poisson_z"], abs=1e-4)


def test_valle_negative_binomial(load_data):
    frame = load_data("valle_negbin")
    model = NegativeBinomialRegressor().fit(frame[["x1", "x1sq"]], frame["y"])
    assert model.loglik_ == pytest.approx(-945.8729, abs=1e-4)
