"""The simulations of Ribaud et al. (2020)."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .._resampling.batches import make_rng
from .._runtime.params import check_int, check_real


def make_proportions(
    n_receivers: int = 22,
    n_sources: int = 20,
    *,
    nonzero_share: float = 0.2,
    n_continuous: int = 10,
    n_discrete: int = 10,
    n_informative: int = 5,
    return_coef: bool = False,
    random_state: Any = None,
) -> tuple[Any, ...]:
    """Simulate zero-inflated proportions that a linear index orders (section 4).

    Each receiver has at least one non-zero, and its proportions sum to 1.

    Parameters
    ----------
    n_receivers, n_sources : int, default=22 and 20
        Number of blocks, and of rows in each.
    nonzero_share : float, default=0.2
        Share of rows that are not zero.
    n_continuous, n_discrete : int, default=10
        Numbers of uniform factors ``X1, X2, ...`` and of two-level factors ``F1, F2, ...``.
    n_informative : int, default=5
        The first this many factors of each kind drive the response.
    return_coef : bool, default=False
        Also return the true coefficients.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : DataFrame
        The block column ``receiver``, then the factors.
    y : Series
        The proportions.
    coef : Series
        Only with `return_coef`.

    Examples
    --------
    >>> from skzi.datasets import make_proportions
    >>> X, y = make_proportions(random_state=0)
    >>> X.shape, int((y > 0).sum())
    ((440, 21), 88)
    """
    check_int("n_receivers", n_receivers, 1)
    check_int("n_sources", n_sources, 2)
    check_real("nonzero_share", nonzero_share, 0, 1, "right")
    check_int("n_continuous", n_continuous)
    check_int("n_discrete", n_discrete)
    check_int("n_informative", n_informative)
    n = n_receivers * n_sources
    n_nonzero = math.ceil(round(nonzero_share * n, 9))
    if n_nonzero < n_receivers:
        raise ValueError(
            f"nonzero_share must be at least 1 / n_sources = {1 / n_sources:.3g}, so that each "
            f"receiver has a non-zero; got {nonzero_share}."
        )
    rng = make_rng(random_state)

    priority = rng.random((n_receivers, n_sources))
    priority[np.arange(n_receivers), rng.integers(n_sources, size=n_receivers)] = -1
    z = np.zeros((n_receivers, n_sources))
    draws = np.maximum(rng.beta(0.1, 0.9, n_nonzero), 1e-300)
    z.flat[np.argsort(priority, axis=None)[:n_nonzero]] = draws
    y = (z / z.sum(axis=1, keepdims=True)).ravel()

    drawn = np.hstack([rng.random((n, n_continuous)), rng.integers(2, size=(n, n_discrete))])
    informative = np.r_[np.arange(n_continuous), np.arange(n_discrete)] < n_informative
    coef = rng.uniform(5, 10, len(informative)) * informative
    # Deal the rows out in the order of the response, at random among its ties.
    factors = np.empty_like(drawn)
    factors[np.lexsort((rng.random(n), y))] = drawn[np.argsort(drawn @ coef, kind="stable")]

    columns: dict[str, Any] = {"receiver": _receivers(n_receivers, n_sources)}
    for j in range(n_continuous):
        columns[f"X{j + 1}"] = factors[:, j]
    for j in range(n_discrete):
        columns[f"F{j + 1}"] = pd.Categorical(factors[:, n_continuous + j].astype(int))
    data = pd.DataFrame(columns), pd.Series(y, name="y")
    return (*data, pd.Series(coef, index=list(columns)[1:])) if return_coef else data


def make_gradient(
    n_receivers: int = 10, n_sources: int = 20, *, n_nonzero: int = 5, random_state: Any = None
) -> tuple[pd.DataFrame, pd.Series]:
    """Simulate a factor whose effect shows only inside blocks (appendix A.1).

    The factor ``distance`` falls from the first row to the last. Each receiver's non-zeros lie
    on its nearest sources, and their sum grows from one receiver to the next.

    Parameters
    ----------
    n_receivers, n_sources : int, default=10 and 20
        Number of blocks, and of rows in each.
    n_nonzero : int, default=5
        Non-zeros in each block.
    random_state : int, RandomState, Generator or None, default=None
        Seed.

    Returns
    -------
    X : DataFrame
        The columns ``receiver`` and ``distance``.
    y : Series
        The proportions.
    """
    check_int("n_receivers", n_receivers, 1)
    check_int("n_nonzero", n_nonzero, 1)
    check_int("n_sources", n_sources, n_nonzero)
    draws = -np.sort(-make_rng(random_state).random((n_receivers, n_nonzero)))
    totals = np.arange(1, n_receivers + 1) / n_receivers
    z = np.zeros((n_receivers, n_sources))
    z[:, -n_nonzero:] = draws * (totals / draws.sum(axis=1))[:, None]
    X = pd.DataFrame(
        {"receiver": _receivers(n_receivers, n_sources), "distance": np.arange(z.size, 0.0, -1)}
    )
    return X, pd.Series(z.ravel(), name="y")


def _receivers(n_receivers: int, n_sources: int) -> np.ndarray:
    return np.repeat([f"R{i + 1}" for i in range(n_receivers)], n_sources)
