"""The simulations of Valle et al., appendices S1 and S3."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._resampling.batches import make_rng
from .._runtime.params import check_int, check_real


def make_ordinal_negbin(
    n_samples: int = 500, *, theta: float = 20.0, random_state: Any = None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Simulate negative binomial counts with mean ``exp(1 + x - x**2 / 2)`` (appendix S1).

    Parameters
    ----------
    n_samples : int, default=500
        Rows; x is evenly spaced from 0 to pi.
    theta : float, default=20.0
        Dispersion: the variance is ``mean + mean**2 / theta``.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : DataFrame of shape (n_samples, 2)
        x1 and its square, x1sq.
    y : ndarray of shape (n_samples,)
        Counts.
    """
    check_int("n_samples", n_samples, 2)
    check_real("theta", theta, 0, closed="neither")
    x = np.linspace(0, np.pi, n_samples)
    mean = np.exp(1 + x - 0.5 * x**2)
    y = make_rng(random_state).negative_binomial(theta, theta / (theta + mean))
    return pd.DataFrame({"x1": x, "x1sq": x**2}), y


def make_ordinal_poisson(
    n_samples: int = 500,
    *,
    n_base: int = 10,
    n_informative: int = 8,
    effect: float = 0.5,
    random_state: Any = None,
) -> tuple[pd.DataFrame, np.ndarray, pd.Series]:
    """Simulate Poisson counts with a few effects among correlated covariates (appendix S3).

    Parameters
    ----------
    n_samples : int, default=500
        Rows.
    n_base : int, default=10
        Uniform covariates. Their pairwise products are added, and all are standardised.
    n_informative : int, default=8
        Columns, chosen at random, with an effect on the log mean, whose intercept is 1.
    effect : float, default=0.5
        Size of each effect; its sign is random.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : DataFrame of shape (n_samples, n_base * (n_base + 1) / 2)
        Covariates.
    y : ndarray of shape (n_samples,)
        Counts.
    coef : Series
        The true effects, by column.
    """
    check_int("n_samples", n_samples, 2)
    check_int("n_base", n_base, 1)
    check_int("n_informative", n_informative, 0)
    check_real("effect", effect, 0)
    rng = make_rng(random_state)
    columns = {f"x{j + 1}": rng.random(n_samples) for j in range(n_base)}
    columns |= {f"{a}:{b}": columns[a] * columns[b] for a, b in combinations(columns, 2)}
    if n_informative > len(columns):
        raise ValueError(f"n_informative is {n_informative}, but X has {len(columns)} columns.")
    X = pd.DataFrame(columns)
    X = (X - X.mean()) / X.std()
    coef = np.zeros(len(columns))
    chosen = rng.choice(len(coef), n_informative, replace=False)
    coef[chosen] = effect * rng.choice([-1.0, 1.0], n_informative)
    return X, rng.poisson(np.exp(1 + X.to_numpy() @ coef)), pd.Series(coef, index=X.columns)
