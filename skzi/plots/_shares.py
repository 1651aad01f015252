"""The mean share of a Dirichlet model's row when its columns change, and its rivals' do not.

The shares of a block have a bounded sum, so a change to all its rows would mostly cancel.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import special

from .._input.containers import series_at
from .._input.labels import factorize
from .._regression.effects import interval_within
from ._averages import interval_name
from ._columns import with_constants
from ._steps import Located

# The step of the trapezoid rule, which gives about six digits.
_STEP = 0.5


def average_shares(
    step: Located,
    X: Any,
    settings: Iterable[dict[int, Any]],
    weights: np.ndarray,
    cov_type: str,
    coverage: float,
    row_values: dict[str, Any],
) -> tuple[np.ndarray, str]:
    """As `average_means`, with each setting of the columns made in one row at a time.

    A column that is constant within blocks describes the block, and is set in all its rows.
    """
    model = step.estimator
    errors, shares = model._errors(cov_type), weights / weights.sum()
    critical, found = errors.critical_value(coverage), []
    unchanged = model._rows(step.transform(X), **row_values)
    blocks = unchanged.known["block"]
    of_block: dict[int, bool] = {}

    def rows_with(constants: dict[int, Any]) -> Any:
        if not constants:
            return unchanged
        table = model._read_table(step.transform(with_constants(X, constants)), roles=())
        return model._model.encode(table, unchanged.known)

    for setting in settings:
        for position in setting.keys() - of_block.keys():
            codes = factorize(series_at(X, position))[0]
            n_cells = len(np.unique(blocks * (codes.max() + 2) + codes + 1))
            of_block[position] = n_cells == blocks.max() + 1
        rivals = rows_with({j: value for j, value in setting.items() if of_block[j]})
        mean, gradient = _average_share(model, rows_with(setting), rivals, shares)
        margin = critical * errors.of(gradient[None])
        found.append([mean, *interval_within(np.array([mean]), margin, 0.0, 1.0)[0]])
    return np.array(found), interval_name(coverage, errors.cov_type)


def _average_share(
    model: Any, own_rows: Any, rival_rows: Any, weights: np.ndarray
) -> tuple[float, np.ndarray]:
    """The average of each of `own_rows` among the other `rival_rows` of its block; its gradient.

    A row with concentration a and chance p of being non-zero has the mean p a times the integral
    of exp(-a t) times each rival's 1 - p' + p' exp(-a' t). A remainder is one more rival.
    """
    own, rival = model._block_distribution(own_rows), model._block_distribution(rival_rows)
    blocks, n_blocks = rival.blocks, len(rival.blocks) - rival.n_rows
    weights = np.append(weights, np.zeros(n_blocks))
    own_chance, rival_chance = special.expit(own.log_odds), special.expit(rival.log_odds)
    rival_absent = np.maximum(special.expit(-rival.log_odds), 1e-300)
    # With t = exp(s - exp(-s)) / total, the integrand falls double-exponentially at both ends.
    totals = np.bincount(blocks, (own.alphas + rival.alphas) * (own_chance + rival_chance > 0))
    totals = np.maximum(totals, 1e-300)[blocks]
    own_rate, rival_rate = own.alphas / totals, rival.alphas / totals
    means, by_own_alpha, by_rival_alpha, by_rival_odds = np.zeros((4, len(blocks)))
    for s in np.arange(-3.0, 3.5 - np.log(own_rate[: own.n_rows].min()), _STEP):
        t = np.exp(s - np.exp(-s))
        present = rival_chance * np.exp(-rival_rate * t)
        factors = present + rival_absent
        logs = np.log(factors)
        terms = np.exp(np.bincount(blocks, logs)[blocks] - logs - own_rate * t)
        terms *= weights * own_chance * own_rate * (t * _STEP * (1 + np.exp(-s)))
        of_others = np.bincount(blocks, terms)[blocks] - terms
        means += terms
        by_own_alpha += terms * (1 - own_rate * t)
        by_rival_alpha -= of_others * rival_rate * t * present / factors
        by_rival_odds += of_others * (present / factors - rival_chance)
    gradient = _in_parameters(model._model, own_rows, by_own_alpha, means * (1 - own_chance))
    gradient += _in_parameters(model._model, rival_rows, by_rival_alpha, by_rival_odds)
    return float(means.sum()), gradient


def _in_parameters(fit: Any, rows: Any, by_alpha: np.ndarray, by_odds: np.ndarray) -> np.ndarray:
    """A gradient, from those in each component's log concentration and log odds of a non-zero."""
    n_rows, gradient = rows.n_rows, np.zeros(len(fit.params))
    slopes = {
        "mean": by_alpha[:n_rows],
        "zero": -by_odds[:n_rows],
        "remainder": by_alpha[n_rows:],
        "incomplete": by_odds[n_rows:],
    }
    for name, part in rows.parts.items():
        if fit.has_intercept(name):
            gradient[fit.slices[name].start] = slopes[name].sum()
        if part.matrix.shape[1]:
            gradient[fit.term_slice(name)] = slopes[name] @ part.matrix
    return gradient
