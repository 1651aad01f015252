"""The search for the linear index with the largest rank correlation."""

from typing import Any

import numpy as np

from .._resampling.batches import run_batches
from .anneal import anneal, exact_concordance
from .metric import correlation_and_indicator
from .problem import Problem, linear_index, make_problem
from .smooth import BANDWIDTHS, ascend


def search_index(
    matrix: np.ndarray,
    y: np.ndarray,
    sources: np.ndarray,
    *,
    weights: np.ndarray | None,
    smoothing: float,
    n_starts: int,
    n_jobs: int | None,
    random_state: Any,
    verbose: bool,
) -> np.ndarray:
    """Coefficients, of largest magnitude 1, for columns that all vary.

    `sources` tells which columns encode the same factor.
    """
    problem, to_coef = make_problem(matrix, y, weights)
    direction = problem.start
    if len(direction) == 1 or not problem.active.any():
        if exact_concordance(problem, direction) < 0:
            direction = -direction
    elif smoothing > 0:
        direction = ascend(
            problem, direction, [*(b for b in BANDWIDTHS if b > smoothing), smoothing]
        )
    else:
        smoothed = ascend(problem, direction, BANDWIDTHS)
        found = run_batches(
            _run_start,
            range(n_starts),
            (smoothed, *problem),
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
            description="Starts",
        )
        direction = max([*found, smoothed, direction], key=lambda d: exact_concordance(problem, d))
    coef = to_coef @ direction
    coef /= np.abs(coef).max()
    return coef if smoothing > 0 else _try_ties(matrix, y, sources, coef, weights)


def _run_start(
    number: int, rng: np.random.Generator, smoothed: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    return anneal(Problem(*arrays), smoothed, rng)


def _try_ties(
    matrix: np.ndarray,
    y: np.ndarray,
    sources: np.ndarray,
    coef: np.ndarray,
    weights: np.ndarray | None,
) -> np.ndarray:
    """Drop factors where that raises r and does not lower the indicator.

    Ties between distinct rows shrink the denominator of r, but need coefficients of exactly 0,
    which a continuous search never meets.
    """
    # With a column of all-different values in the index, no rows tie.
    n_values = np.array([len(np.unique(column)) for column in matrix.T])
    n_rows = len(y) if weights is None else weights.sum() / weights.min()
    tied = n_values < n_rows
    if not tied.any():
        return coef
    best = correlation_and_indicator(y, linear_index(matrix, coef), weights)
    continuous = n_values**2 > n_rows
    for dropped in [continuous, *(sources == source for source in np.unique(sources))]:
        trial = np.where(dropped, 0.0, coef)
        if not trial.any() or not tied[trial != 0].all():
            continue
        trial /= np.abs(trial).max()
        found = correlation_and_indicator(y, linear_index(matrix, trial), weights)
        if found[0] > best[0] and found[1] >= best[1] - 1e-12:
            coef, best = trial, found
    return coef
