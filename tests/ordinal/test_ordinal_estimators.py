import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

from skzi import OrdinalProbit, OrdinalProbitGibbs
from skzi.metrics import quantile_residuals, ranked_probability_score, ranked_probability_scorer

rng = np.random.default_rng(0)
X = rng.normal(size=(80, 2))
y = rng.poisson(np.exp(X[:, 0]))
BOTH = [OrdinalProbit(), OrdinalProbitGibbs(n_draws=200, n_warmup=200, random_state=0)]
HARD = {
    "two levels": (X, y > 0),
    "one covariate": (X[:, :1], y),
    "more covariates than rows": (rng.normal(size=(12, 30)), y[:12]),
    "levels seen once": (X, X[:, 0] + rng.normal(size=80)),
    "95% zeros": (X, np.r_[np.zeros(76), 1, 1, 3, 9]),
    "separation": (X, np.digitize(X[:, 0], [-0.5, 0.5])),
    "duplicated columns": (X[:, [0, 0, 1]], y),
    "an outlier against the trend": (np.vstack([X, [30, 0]]), np.r_[y, 0]),
}


@pytest.mark.parametrize("name", ["biochemists", "valle_negbin", "valle_poisson"])
def test_matches_clm(name, load_data, load_reference):
    data, expected = load_data(name), load_reference("ordinal")[name]
    model = OrdinalProbit().fit(data.iloc[:, 1:], data.iloc[:, 0])
    assert model.loglik_ == pytest.approx(expected["loglik"], abs=1e-5)
    estimates = np.r_[model.cutpoints_, model.coef_]
    assert_allclose(estimates, list(expected["coef"].values()), atol=1e-5)
    errors = np.r_[model.cutpoint_stderr_, model.coef_stderr_]
    assert_allclose(errors, list(expected["stderr"].values()), rtol=1e-4)


@pytest.mark.filterwarnings("ignore::skzi.SkziWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("model", BOTH, ids=["ml", "gibbs"])
@pytest.mark.parametrize("case", HARD)
def test_hard_data_give_proper_probabilities_far_out(model, case):
    features, response = HARD[case]
    model.fit(features, response)
    pmf = model.predict_pmf(np.vstack([features, 30 * features]), model.levels_)
    assert np.isfinite(model.coef_).all() and (pmf >= 0).all()
    assert_allclose(pmf.sum(axis=1), 1)
    assert np.isfinite(model.log_likelihood(features, response)).all()


def test_maximum_likelihood_warns():
    with pytest.warns(ConvergenceWarning, match="separation"):
        OrdinalProbit().fit(*HARD["separation"])
    with pytest.warns(UserWarning, match="duplicated"):
        OrdinalProbit().fit(*HARD["duplicated columns"])


@pytest.mark.parametrize("model", BOTH, ids=["ml", "gibbs"])
@pytest.mark.parametrize("bad, message", [(0 * y, "constant"), (np.r_[np.nan, y[1:]], "NaN")])
def test_bad_response(model, bad, message):
    with pytest.raises(ValueError, match=message):
        model.fit(X, bad)


def test_gaps_keep_their_values_and_unseen_counts_score_finitely():
    model = OrdinalProbit().fit(X, y**2)
    assert_allclose(model.predict(X), model.predict_pmf(X, np.unique(y**2)) @ np.unique(y**2))
    assert not model.predict_pmf(X, [2]).any()
    assert np.isfinite(ranked_probability_scorer(model, X, np.full(80, 2)))


def test_ordered_categories_keep_their_declared_order():
    codes, labels = np.minimum(y, 2), ["low", "mid", "high"]
    named = OrdinalProbit().fit(
        X, pd.Series(pd.Categorical.from_codes(codes, labels, ordered=True))
    )
    assert list(named.levels_) == labels
    assert set(named.sample(X, random_state=0).ravel()) == set(labels)
    assert named.predict_interval([[0, 0]], 0.999).tolist() == [["low", "high"]]
    assert_allclose(
        named.predict_pmf(X, labels), OrdinalProbit().fit(X, codes).predict_pmf(X, [0, 1, 2])
    )


def test_a_label_unseen_in_training_scores_like_its_position():
    codes = np.minimum(y, 3)
    labels = pd.Series(pd.Categorical.from_codes(codes, list("dcba"), ordered=True))
    seen = codes != 1
    named, plain = (OrdinalProbit().fit(X[seen], target[seen]) for target in (labels, codes))
    expected = ranked_probability_score(codes, plain.predict_pmf(X, range(4)))
    assert ranked_probability_scorer(named, X, labels) == pytest.approx(-expected)
    assert_allclose(
        quantile_residuals(named, X, labels, random_state=0),
        quantile_residuals(plain, X, codes, random_state=0),
    )
