"""Simulated shares and amounts with zeros."""

from typing import Any

import numpy as np
from scipy import special

from .._regression.simulate import Scenario
from .._runtime.params import check_int, check_option, check_real
from .beta import Beta
from .dirichlet.law import INCOMPLETE, REMAINDER
from .dirichlet.model import BlockDistribution
from .gamma import Gamma
from .law import MAX_LOG
from .lognormal import Lognormal


def make_zero_inflated_beta(
    n_samples: int = 500,
    *,
    mean: float = 0.3,
    precision: float = 5.0,
    zero_inflation: float = 0.3,
    one_inflation: float = 0.0,
    coef: Any = (0.5, -0.3, 0.0),
    zero_coef: Any = None,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw standard normal covariates, and beta proportions with zeros and perhaps ones.

    Parameters
    ----------
    n_samples : int, default=500
        Rows.
    mean, zero_inflation : float, default=0.3
        The mean of the beta part and the probability of a zero, where X is 0.
    precision : float, default=5.0
        The precision of the beta part.
    one_inflation : float, default=0.0
        The probability of a one, among the rows that are not zero.
    coef : array-like of shape (n_features,), default=(0.5, -0.3, 0.0)
        Slopes of the logit of the mean.
    zero_coef : array-like of shape (n_features,), default=None
        Slopes of the logit of the probability of a zero; None keeps it constant.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    """
    check_real("mean", mean, 0, 1, "neither")
    check_real("precision", precision, 0, closed="neither")
    check_real("one_inflation", one_inflation, 0, 1)
    scenario = Scenario.draw(n_samples, zero_inflation, coef, zero_coef, random_state)
    eta = {"mean": special.logit(mean) + scenario.effect, "dispersion": np.log(precision)}
    y = Beta(ceiling=MAX_LOG).sample(scenario.rng, eta, n_samples)
    y[scenario.rng.random(n_samples) < one_inflation] = 1
    y[scenario.is_zero] = 0
    return scenario.X, y


def make_zero_inflated_amounts(
    n_samples: int = 500,
    *,
    distribution: str = "gamma",
    mean: float = 100.0,
    variation: float = 0.7,
    zero_inflation: float = 0.3,
    coef: Any = (0.5, -0.3, 0.0),
    zero_coef: Any = None,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw standard normal covariates, and gamma or lognormal amounts with zeros.

    Parameters
    ----------
    n_samples : int, default=500
        Rows.
    distribution : {"gamma", "lognormal"}, default="gamma"
        The law of the positive amounts.
    mean, zero_inflation : float, default=100.0 and 0.3
        The mean of the positive amounts and the probability of a zero, where X is 0.
    variation : float, default=0.7
        The standard deviation of a positive amount, divided by its mean. The gamma shape is
        ``1 / variation**2``, and the lognormal sigma is ``sqrt(log(1 + variation**2))``.
    coef : array-like of shape (n_features,), default=(0.5, -0.3, 0.0)
        Slopes of the log of the mean.
    zero_coef : array-like of shape (n_features,), default=None
        Slopes of the logit of the probability of a zero; None keeps it constant.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
    """
    check_option("distribution", distribution, ("gamma", "lognormal"))
    check_real("mean", mean, 0, closed="neither")
    check_real("variation", variation, 0, closed="neither")
    scenario = Scenario.draw(n_samples, zero_inflation, coef, zero_coef, random_state)
    log_mean = np.log(mean) + scenario.effect
    if distribution == "gamma":
        eta = {"mean": log_mean, "dispersion": -2 * np.log(variation)}
        y = Gamma(ceiling=MAX_LOG).sample(scenario.rng, eta, n_samples)
    else:
        variance = np.log1p(variation**2)
        eta = {"mean": log_mean - variance / 2, "dispersion": np.log(variance) / 2}
        y = Lognormal(ceiling=MAX_LOG).sample(scenario.rng, eta, n_samples)
    y[scenario.is_zero] = 0
    return scenario.X, y


def make_zero_inflated_dirichlet(
    n_blocks: int = 100,
    block_size: int = 10,
    *,
    concentration: float = 2.0,
    zero_inflation: float = 0.3,
    remainder_probability: float = 0.0,
    remainder_concentration: float = 2.0,
    coef: Any = (0.5, -0.3, 0.0),
    zero_coef: Any = None,
    random_state: Any = None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Draw standard normal covariates, and blocks of Dirichlet shares with zeros.

    Parameters
    ----------
    n_blocks, block_size : int, default=100 and 10
        Blocks, and the rows in each.
    concentration, zero_inflation : float, default=2.0 and 0.3
        A row's concentration and its probability of a zero, where X is 0.
    remainder_probability, remainder_concentration : float, default=0.0 and 2.0
        The chance that a block's shares leave a remainder, and the remainder's concentration.
    coef : array-like of shape (n_features,), default=(0.5, -0.3, 0.0)
        Slopes of the log concentration.
    zero_coef : array-like of shape (n_features,), default=None
        Slopes of the logit of the probability of a zero; None keeps it constant.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : ndarray of shape (n_blocks * block_size, n_features)
    y, blocks : ndarray of shape (n_blocks * block_size,)
    """
    check_int("n_blocks", n_blocks, 1)
    check_int("block_size", block_size, 1)
    check_real("concentration", concentration, 0, closed="neither")
    check_real("remainder_probability", remainder_probability, 0, 1)
    check_real("remainder_concentration", remainder_concentration, 0, closed="neither")
    blocks = np.arange(n_blocks).repeat(block_size)
    scenario = Scenario.draw(len(blocks), zero_inflation, coef, zero_coef, random_state)
    eta = {
        "block": blocks,
        "mean": np.log(concentration) + scenario.effect,
        "zero": np.where(scenario.is_zero, np.inf, -np.inf),
        REMAINDER: np.log(remainder_concentration),
        INCOMPLETE: special.logit(remainder_probability),
    }
    return scenario.X, BlockDistribution.of(eta).draw(scenario.rng), blocks
