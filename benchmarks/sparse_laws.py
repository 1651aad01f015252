"""Sparse responses of every law, drawn without skzi's own samplers."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special

import skzi

TRIALS = 6


def poisson(eta, rng):
    return rng.poisson(np.exp(eta))


def negative_binomial(eta, rng):
    return rng.poisson(np.exp(eta) * rng.gamma(1.5, 1 / 1.5, len(eta)))


def linear_negative_binomial(eta, rng):
    return rng.poisson(rng.gamma(np.exp(eta), 1.0))


def binary(eta, rng):
    return (rng.random(len(eta)) < special.expit(eta)).astype(int)


def binomial(eta, rng):
    return rng.binomial(TRIALS, special.expit(eta))


def beta_binomial(eta, rng):
    return rng.binomial(TRIALS, rng.beta(6 * special.expit(eta), 6 * special.expit(-eta)))


def tweedie(eta, rng):
    """With the power 1.5 and the dispersion 2."""
    root = np.exp(eta / 2)
    return rng.gamma(rng.poisson(root), root)


def ordinal_logit(eta, rng):
    return np.digitize(eta + rng.logistic(size=len(eta)), [0, 1, 2])


def ordinal_probit(eta, rng):
    return np.digitize(eta + rng.normal(size=len(eta)), [0, 0.5, 1])


def inflated(draw):
    return lambda eta, rng: draw(eta, rng) * (rng.random(len(eta)) > 0.3)


def positive_poisson(eta, rng):
    """One event at a time that is sure to fall in the unit interval, and those after it."""
    rate = np.exp(0.7 + eta)
    first = -np.log1p(rng.random(len(eta)) * np.expm1(-rate)) / rate
    return 1 + rng.poisson(rate * np.maximum(1 - first, 0))


def gamma(eta, rng):
    return np.exp(eta) * rng.gamma(2, 0.5, len(eta))


def lognormal(eta, rng):
    return np.exp(eta + rng.normal(0, 0.7, len(eta)))


def beta(eta, rng):
    shares = rng.beta(8 * special.expit(eta - 1), 8 * special.expit(1 - eta))
    return np.clip(shares, 1e-12, 1 - 1e-12)


@dataclass(frozen=True)
class SparseLaw:
    """With `positive`, a two-part law: `draw` then says which rows are not zero."""

    estimator: Any
    draw: Any
    positive: Any = None

    def model(self, fixed, random="", **options):
        """A two-part model has the same terms in both parts; an inflation is a constant."""
        formula = " + ".join(filter(None, [fixed, random]))
        if "zero_formula" in self.estimator().get_params():
            options["zero_formula"] = formula if self.positive else "1"
        return self.estimator(formula=formula, **options)

    def intercept(self, share, spread):
        """The one that makes this share of y non-zero, if the rest of the predictor is normal."""
        noise = np.random.default_rng(0).normal(0, spread, 40_000)

        def excess(intercept):
            return np.mean(self.draw(intercept + noise, np.random.default_rng(1)) > 0) - share

        return optimize.brentq(excess, -16, 6, xtol=0.01)

    def response(self, intercept, eta, rng, positive_eta=None):
        y = self.draw(intercept + eta, rng)
        return y * self.positive(positive_eta, rng) if self.positive else y


LAWS = {
    "binary": SparseLaw(skzi.BinomialRegressor, binary),
    "Poisson": SparseLaw(skzi.PoissonRegressor, poisson),
    "negative binomial": SparseLaw(skzi.NegativeBinomialRegressor, negative_binomial),
    "NB1": SparseLaw(
        partial(skzi.NegativeBinomialRegressor, variance="linear"), linear_negative_binomial
    ),
    "ZI Poisson": SparseLaw(skzi.ZIPoissonEM, inflated(poisson)),
    "ZI negative binomial": SparseLaw(skzi.ZINegativeBinomialEM, inflated(negative_binomial)),
    "beta-binomial": SparseLaw(
        partial(skzi.BinomialRegressor, distribution="betabinomial", trials="trials"), beta_binomial
    ),
    "ZI binomial": SparseLaw(
        partial(skzi.ZIBinomialRegressor, trials="trials"), inflated(binomial)
    ),
    "Tweedie": SparseLaw(skzi.TweedieRegressor, tweedie),
    "ordinal logit": SparseLaw(skzi.OrdinalLogit, ordinal_logit),
    "ordinal probit": SparseLaw(skzi.OrdinalProbit, ordinal_probit),
    "hurdle": SparseLaw(skzi.HurdleRegressor, binary, positive_poisson),
    "gamma": SparseLaw(skzi.TwoPartRegressor, binary, gamma),
    "lognormal": SparseLaw(
        partial(skzi.TwoPartRegressor, distribution="lognormal"), binary, lognormal
    ),
    "beta": SparseLaw(skzi.ZIBetaRegressor, binary, beta),
}
