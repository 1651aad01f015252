from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from sklearn import config_context
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skzi import ZINegativeBinomialEM, ZIPoissonEM
from skzi.datasets import make_zero_inflated_counts
from skzi.metrics import (
    log_likelihood_scorer,
    quantile_residuals,
    ranked_probability_score,
    ranked_probability_scorer,
)


def test_score_is_the_energy_form():
    rng = np.random.default_rng(0)
    values, y = np.array([0, 1, 4, 9.5]), np.array([-2, 0, 3, 4, 20])
    pmf = rng.dirichlet(np.ones(4), 5)
    spread = np.einsum("ij,ik,jk->i", pmf, pmf, np.abs(values - values[:, None]))
    expected = (pmf * np.abs(values - y[:, None])).sum(axis=1) - spread / 2
    assert ranked_probability_score(y, pmf, values) == pytest.approx(expected.mean())
    assert ranked_probability_score(["hi"], [[1, 0, 0]], ["lo", "mid", "hi"]) == 2
    with pytest.raises(ValueError, match="not a distribution"):
        ranked_probability_score(y, pmf / 2, values)


@pytest.mark.parametrize("rate", [3, 1000])
def test_scorer_equals_the_full_sum(rate):
    X, y = make_zero_inflated_counts(200, rate=rate, coef=[0.2], theta=4, random_state=0)
    model = ZINegativeBinomialEM().fit(X, y)
    X, y = X[:30], y[:30]
    expected = ranked_probability_score(y, model.predict_pmf(X, np.arange(30 * rate)))
    assert -ranked_probability_scorer(model, X, y) == pytest.approx(expected, rel=1e-6)
    foreign = SimpleNamespace(
        predict_cdf=model.predict_cdf, predict_quantile=model.predict_quantile
    )
    assert -ranked_probability_scorer(foreign, X, y) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("scorer", [log_likelihood_scorer, ranked_probability_scorer])
def test_scorers_in_a_search(scorer):
    X, y = make_zero_inflated_counts(300, random_state=0)
    pipeline = make_pipeline(StandardScaler(), ZIPoissonEM())
    search = GridSearchCV(pipeline, {"zipoissonem__alpha": [1e3, 0.01]}, scoring=scorer, cv=2)
    assert search.fit(X, y).best_index_ == 1
    assert scorer(search, X, y) == search.score(X, y)
    search = GridSearchCV(ZIPoissonEM(), {"alpha": [0.01]}, scoring={"s": scorer}, refit="s", cv=2)
    plain = search.fit(X, y, sample_weight=np.ones(300)).best_score_
    with config_context(enable_metadata_routing=True):
        assert search.fit(X, y, exposure=np.full(300, 9)).best_score_ == pytest.approx(plain)


class FixedLevels:
    """The least that an ordinal model offers."""

    levels_ = np.array(["low", "mid", "high"], dtype=object)

    def predict(self, X):
        return np.ones(len(X))

    def predict_pmf(self, X, values):
        return np.tile([0.5, 0.25, 0.25], (len(X), 1))

    def predict_cdf(self, X, values):
        return self.predict_pmf(X, values).cumsum(axis=1)


def test_labelled_levels():
    model, X, y = FixedLevels(), np.zeros((4, 1)), ["low", "low", "mid", "high"]
    assert ranked_probability_scorer(model, X, y) == pytest.approx(-(0.25 + 0.1875))
    assert (np.sign(quantile_residuals(model, X, y)) == [-1, -1, 1, 1]).all()


def test_residuals_are_normal_under_the_true_model_only():
    X, y = make_zero_inflated_counts(2000, theta=1, random_state=0)
    good, bad = (
        stats.kstest(quantile_residuals(model.fit(X, y), X, y, random_state=0), "norm").pvalue
        for model in (ZINegativeBinomialEM(), ZIPoissonEM())
    )
    assert bad < 1e-4 and good > 0.01
