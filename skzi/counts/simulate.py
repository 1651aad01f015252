"""Simulated counts and successes with excess zeros."""

from typing import Any

import numpy as np
from scipy import special

from .._input.table import Table
from .._input.vectors import read_vector
from .._regression.simulate import Scenario
from .._resampling.batches import make_rng
from .._runtime.params import check_int, check_real
from .beta_binomial import BetaBinomial
from .binomial import Binomial
from .inputs import read_trials


def draw_counts(rng: np.random.Generator, mu: np.ndarray, theta: float) -> np.ndarray:
    """Negative binomial counts, as integers; Poisson for an infinite theta."""
    return rng.poisson(mu if theta == np.inf else mu * rng.gamma(theta, 1 / theta, len(mu)))


def make_zero_inflated_counts(
    n_samples: int = 500,
    *,
    rate: float = 3.0,
    zero_inflation: float = 0.3,
    coef: Any = (0.5, -0.3, 0.0),
    zero_coef: Any = None,
    theta: float | None = None,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw standard normal covariates and zero-inflated counts.

    Parameters
    ----------
    n_samples : int, default=500
        Rows.
    rate, zero_inflation : float, default=3.0 and 0.3
        The mean of the count part and the probability of a structural zero, where X is 0.
    coef : array-like of shape (n_features,), default=(0.5, -0.3, 0.0)
        Slopes of the log rate. Zeros give Roberts' model without covariates.
    zero_coef : array-like of shape (n_features,), default=None
        Slopes of the logit of the inflation; None keeps it constant.
    theta : float, default=None
        Negative binomial dispersion; None gives Poisson counts.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    """
    check_int("n_samples", n_samples, 1)
    check_real("rate", rate, 0)
    check_real("zero_inflation", zero_inflation, 0, 1)
    if theta is not None:
        check_real("theta", theta, 0, closed="neither")
    beta = read_vector(coef, "coef", None)
    gamma = np.zeros(len(beta)) if zero_coef is None else read_vector(zero_coef, "zero_coef", None)
    if len(gamma) != len(beta):
        raise ValueError(f"zero_coef has {len(gamma)} entries, but coef has {len(beta)}.")
    rng = make_rng(random_state)
    X = rng.standard_normal((n_samples, len(beta)))
    y = draw_counts(rng, rate * np.exp(X @ beta), np.inf if theta is None else theta)
    y[rng.random(n_samples) < special.expit(special.logit(zero_inflation) + X @ gamma)] = 0
    return X, y


def make_zero_inflated_binomial(
    n_samples: int = 500,
    *,
    trials: Any = None,
    probability: float = 0.4,
    precision: float | None = None,
    zero_inflation: float = 0.3,
    coef: Any = (0.5, -0.3, 0.0),
    zero_coef: Any = None,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw standard normal covariates, and successes out of known trials with excess zeros.

    Parameters
    ----------
    n_samples : int, default=500
        Rows.
    trials : int or array-like of shape (n_samples,), default=None
        Numbers of trials; None draws each from 5 to 20.
    probability, zero_inflation : float, default=0.4 and 0.3
        The chance of success and the probability of a structural zero, where X is 0.
    precision : float, default=None
        Beta-binomial precision; None gives binomial successes.
    coef : array-like of shape (n_features,), default=(0.5, -0.3, 0.0)
        Slopes of the logit of the chance of success.
    zero_coef : array-like of shape (n_features,), default=None
        Slopes of the logit of the inflation; None keeps it constant.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y, trials : ndarray of shape (n_samples,)
    """
    check_real("probability", probability, 0, 1, "neither")
    scenario = Scenario.draw(n_samples, zero_inflation, coef, zero_coef, random_state)
    if trials is None:
        trials = scenario.rng.integers(5, 21, n_samples)
    eta = read_trials(Table.without_columns(scenario.X), trials)
    eta["mean"] = special.logit(probability) + scenario.effect
    law = Binomial()
    if precision is not None:
        check_real("precision", precision, 0, closed="neither")
        law, eta["dispersion"] = BetaBinomial(), np.log(precision)
    y = np.where(scenario.is_zero, 0, law.sample(scenario.rng, eta, n_samples))
    return scenario.X, y.astype(np.int64), eta["trials"].astype(np.int64)
