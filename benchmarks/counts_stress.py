"""Seeded stress study of the count models, side by side with statsmodels.

``python -m benchmarks.counts_stress [n_fits] [first_seed]``
"""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from threadpoolctl import threadpool_limits

from skzi import NegativeBinomialRegressor, ZINegativeBinomialEM, ZIPoissonEM
from skzi._regression.laws.zeros import ZeroInflated
from skzi.counts.negative_binomial import NegativeBinomial
from skzi.counts.poisson import Poisson
from skzi.counts.simulate import draw_counts

MODELS = [
    (ZIPoissonEM, sm.ZeroInflatedPoisson),
    (ZINegativeBinomialEM, sm.ZeroInflatedNegativeBinomialP),
    (NegativeBinomialRegressor, sm.NegativeBinomial),
]


def make_case(seed):
    """A fifth of the cases have no inflation, and half have no overdispersion."""
    rng = np.random.default_rng(seed)
    n, p = round(np.exp(rng.uniform(np.log(30), np.log(5000)))), rng.integers(1, 4)
    while True:
        X = rng.standard_normal((n, p))
        mu = 10 ** rng.uniform(-1, 5) * np.exp(X @ rng.normal(0, 0.3, p))
        y = draw_counts(rng, mu, np.inf if rng.random() < 0.5 else 10 ** rng.uniform(-0.5, 1.5))
        if seed % 5:
            logit = special.logit(rng.uniform(0.05, 0.98)) + X @ rng.normal(0, 0.5, p)
            y[rng.random(n) < special.expit(logit)] = 0
        if 0.05 <= np.mean(y == 0) <= 0.98:
            return X * 10 ** (rng.uniform(-6, 6, p) * (seed % 2)), y


def peer_fit(peer, X, y):
    """statsmodels' log-likelihood, and whether it gave finite errors and claimed convergence."""
    design = np.c_[np.ones(len(y)), X]
    k, inflated = design.shape[1], peer is not sm.NegativeBinomial
    try:
        model = peer(y, design, exog_infl=design) if inflated else peer(y, design)
        result = model.fit(maxiter=200, disp=0)
        params = result.params
        if not np.isfinite([*params, result.llf]).all():
            return np.nan, False, False
        errors = bool(np.isfinite(result.bse).all())
    except Exception:
        return np.nan, False, False
    # Its own figure is inflated by rounding when alpha is tiny, so its estimates are scored anew.
    theta = np.inf if peer is sm.ZeroInflatedPoisson else 1 / params[-1]
    if theta <= 0:
        return np.nan, False, False
    logit = design @ params[:k] if inflated else np.full(len(y), -np.inf)
    eta = {"mean": design @ params[k * inflated :][:k], "zero": logit, "dispersion": np.log(theta)}
    law = ZeroInflated(Poisson() if theta == np.inf else NegativeBinomial())
    loglik = law.log_density(y.astype(float), eta).sum()
    return loglik, errors, result.mle_retvals["converged"]


def run_case(seed):
    X, y = make_case(seed)
    ours, peer = MODELS[seed % 3]
    try:
        model = ours().fit(X, y)
        valid = model.summary()["coef"].notna().all() and np.isfinite(model.predict(X)).all()
        loglik, converged = model.loglik_ if valid else np.nan, model.converged_
    except Exception as error:
        print(f"seed {seed}: {error!r}")
        loglik, converged = np.nan, False
    peer_loglik, peer_errors, peer_converged = peer_fit(peer, X, y)
    return {
        "model": ours.__name__,
        "skzi: NaN or exception": np.isnan(loglik),
        "skzi: not converged": not converged,
        "skzi: lower by over 1e-4": loglik < peer_loglik - 1e-4,
        "statsmodels: NaN, invalid or exception": np.isnan(peer_loglik),
        "statsmodels: that, or NaN errors": not peer_errors,
        "statsmodels: that, or not converged": not (peer_errors and peer_converged),
        "statsmodels: lower by over 1e-4": peer_loglik < loglik - 1e-4,
    }


def main(n_fits=1000, first_seed=0):
    seeds = range(first_seed, first_seed + n_fits)
    with warnings.catch_warnings(record=True), threadpool_limits(1):
        warnings.simplefilter("ignore")
        table = pd.DataFrame([run_case(seed) for seed in seeds], index=seeds)
    counts = table.groupby("model").sum().T
    print(f"{n_fits} fits\n{counts.assign(all=counts.sum(axis=1)).to_string()}")
    for column in table.columns[1:4]:
        print(column, "at seeds", table.index[table[column]].tolist())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
