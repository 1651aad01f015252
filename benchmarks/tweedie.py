"""The Tweedie regressor: speed against glmmTMB and scikit-learn, and fits to hard data."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn import linear_model

from benchmarks.common import best_time, compare_with_glmmtmb, run_parts
from skzi import SkziWarning, TweedieRegressor
from skzi.continuous.tweedie import Tweedie


def make(n_rows=100_000, power=1.5, dispersion=3.0):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 10))
    eta = {"mean": 0.5 + X @ np.linspace(-0.3, 0.3, 10), "dispersion": np.log(dispersion)}
    return X, Tweedie(power).sample(rng, eta, n_rows)


def fit(model, X, y):
    return model.fit(X, y).summary()


def glmmtmb():
    for power, dispersion in (1.5, 3.0), (1.2, 0.5):
        (X, y), model = make(power=power, dispersion=dispersion), TweedieRegressor()
        ours = best_time(partial(fit, model, X, y), 7)
        print(f"power {power}, {np.mean(y == 0):.0%} zeros: {ours:.3f} s", flush=True)
        terms = " + ".join(f"V{j}" for j in range(2, 12))
        compare_with_glmmtmb(f"V1 ~ {terms}, family = tweedie", np.c_[y, X], ours, model.loglik_)


def scikit_learn():
    """With the power fixed. scikit-learn fits neither the dispersion nor any errors."""
    (X, y), model = make(), TweedieRegressor(power=1.5)
    peer = linear_model.TweedieRegressor(power=1.5, alpha=0, solver="newton-cholesky", tol=1e-10)
    ours, theirs = best_time(partial(fit, model, X, y), 7), best_time(partial(peer.fit, X, y), 7)
    gap = np.abs(model.coef_ - peer.coef_).max()
    print(f"fixed power: {ours:.3f} s; scikit-learn: {theirs:.3f} s; coefficients within {gap:.0e}")


def stress():
    """Small and large, sparse and dense, and in any units. No fit may end below the truth."""
    outcomes = []
    for seed in range(500):
        rng = np.random.default_rng(seed)
        n_rows, power = int(rng.choice([30, 200, 2000])), rng.uniform(1.1, 1.95)
        X = rng.normal(size=(n_rows, 2))
        log_mean = rng.uniform(-14, 14) + X @ rng.normal(0, 0.7, 2)
        # From 0.03 to 300 amounts in a typical row, and so from 97% zeros to none.
        log_rate = rng.uniform(-3.5, 5.7)
        log_dispersion = (2 - power) * log_mean.mean() - np.log(2 - power) - log_rate
        law, eta = Tweedie(power), {"mean": log_mean, "dispersion": log_dispersion}
        y = law.sample(rng, eta, n_rows)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("error")
            warnings.simplefilter("always", SkziWarning)
            model = TweedieRegressor().fit(X, y)
        outcomes.append(
            {
                "NaN": not np.isfinite(model.loglik_ + model.predict(X).sum()),
                "not converged": not model.converged_,
                "below the truth": model.loglik_ < law.log_density(y, eta).sum() - 1e-6,
                "warned": bool(caught),
            }
        )
    return pd.DataFrame(outcomes).sum().to_frame("of 500")


if __name__ == "__main__":
    run_parts(glmmtmb, scikit_learn, stress)
