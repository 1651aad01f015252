"""The search for the maximum: starting values, restarts, and the boundaries phi = 0, theta = inf.

No finite parameters reach a boundary, so the simpler model that lies there is fitted too, and
is the answer whenever the full model does no better.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from .blocks import Data, gram
from .densities import zero_terms
from .likelihood import Likelihood
from .solvers import Ascent, maximise

MAX_ITER = 1000
TOL = 1e-11
# The budget of fits that only serve as comparisons or restarts.
SIDE_ITER = 200
# Restarts are for small problems; this bounds rows times squared parameters.
RESTART_WORK = 5e6


@dataclass(frozen=True)
class Fit:
    """A model, which may be simpler than the one asked for, and its maximum."""

    model: Likelihood
    ascent: Ascent

    @property
    def params(self) -> np.ndarray:
        return self.ascent.point.params

    @property
    def value(self) -> float:
        return self.ascent.point.value


def search(
    data: Data,
    zero: str | None,
    negbin: bool,
    alpha: float = 0.0,
    solver: str = "auto",
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    restarts: bool = True,
) -> Fit:
    """Fit a model to data that hold at least one positive count."""
    unit = data.unit
    # The cap makes a separated fit go far enough to be recognised, however many rows there are.
    tol = tol * min(data.total_weight, 10_000 * unit)
    if not data.zero_weight and zero == "inflated":
        zero = None
    start = _start(data, positives_only=zero is not None)

    def climb(kind: str | None, dispersed: bool, params: np.ndarray | None = None) -> Fit:
        model = Likelihood(data, kind, dispersed, alpha)
        if params is not None:
            return Fit(model, maximise(model, params, "newton", SIDE_ITER, tol))
        if (kind, dispersed) == (zero, negbin):
            return Fit(model, maximise(model, model.join(*start), solver, max_iter, tol))
        return Fit(model, maximise(model, model.join(*start), "newton", SIDE_ITER, tol))

    def simplest(fits: list[Fit]) -> Fit:
        best = max(fit.value for fit in fits)
        return next(f for f in fits if f.value >= best - 1e-6 * unit - 1e-13 * abs(best))

    full = climb(zero, negbin)
    # A solver that ran out of iterations says nothing on where the maximum lies.
    finished = full if full.ascent.converged else climb(zero, negbin, full.params)
    fits = [climb(zero, False), finished] if negbin else [finished]
    if zero == "inflated":
        plain = simplest([climb(None, dispersed) for dispersed in (False, True)[: 1 + negbin]])
        gain = max(fit.value for fit in fits) - plain.value
        clear = special.chdtri(data.zero.size, 1e-3) / 2
        if gain < clear and _zero_excess(plain) < -2:
            # With plainly too few zeros, a small gain comes from fencing off single rows.
            return plain
        small = restarts and data.n_rows * full.model.size**2 <= RESTART_WORK
        if solver == "auto" and full.ascent.converged and small and gain < 3 * clear:
            fits += [climb(zero, negbin, params) for params in _restarts(full.model, plain, fits)]
            best = simplest(fits)
            if best.model.negbin and best is not finished:
                fits.insert(1, climb(zero, False, best.params[:-1]))
        fits.insert(0, plain)
    best = simplest(fits)
    return full if best is finished else best


def _start(data: Data, positives_only: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """Slopes from a regression of log counts; the intercepts and theta from moments."""
    blocks = [block for block in data.blocks if block.positive or not positives_only]
    total = sum(block.weights.sum() for block in blocks)
    logs = [(np.log(b.y + 0.5) if b.positive else np.full(len(b.rows), -0.7)) for b in blocks]
    products = np.sum([gram(b.X, b.weights, b.X) for b in blocks], axis=0) / total
    moments = [b.X @ (b.weights * (log - b.offset)) for b, log in zip(blocks, logs, strict=True)]
    ridge = np.diag(np.append(0, np.full(data.count.size - 1, 1e-3)))
    beta = np.linalg.solve(products + ridge, np.sum(moments, axis=0) / total)
    means = [np.exp(np.clip(beta @ b.X + b.offset, -100, 100)) for b in blocks]
    pairs = list(zip(blocks, means, strict=True))
    ratio = sum(b.weights @ b.y for b in blocks if b.positive) / sum(
        b.weights @ m for b, m in pairs
    )
    beta[0] += np.log(ratio)
    excess = squares = 0.0
    for block, mean in pairs:
        y, mu = block.y if block.positive else 0.0, ratio * mean
        excess += block.weights @ (((y - mu) ** 2 - y) / (1 + mu) ** 2)
        squares += block.weights @ (mu / (1 + mu)) ** 2
    gamma = np.zeros(data.zero.size)
    gamma[0] = special.logit(np.clip(0.8 * data.zero_weight / data.total_weight, 1e-3, 0.9))
    # Where the counts look like Poisson's, start with a variance a tenth above the mean.
    typical = ratio * sum(b.weights @ m for b, m in pairs) / total
    return beta, gamma, -float(np.log(np.clip(excess / squares, 0.1 / (1 + typical), 10)))


def _log_zero_chances(fit: Fit) -> list[np.ndarray]:
    model, theta = fit.model, fit.model.theta(fit.params)
    return [zero_terms(np.exp(model.eta(b, fit.params)), theta).value for b in model.data.blocks]


def _zero_excess(plain: Fit) -> float:
    """Observed less expected zeros under a plain count fit, in standard deviations."""
    data = plain.model.data
    excess, variance = data.zero_weight, 1e-12
    for block, log_chance in zip(data.blocks, _log_zero_chances(plain), strict=True):
        chance = np.exp(log_chance)
        excess -= block.weights @ chance
        variance += block.weights @ (chance * (1 - chance))
    return excess / np.sqrt(variance)


def _restarts(model: Likelihood, plain: Fit, fits: list[Fit]) -> Iterator[np.ndarray]:
    """Other starts, for weak inflation: its likelihood has several peaks."""
    data, size = model.data, model.data.zero.size
    beta = plain.params[model.beta]
    log_theta = plain.params[-1] if plain.model.negbin else 5 + max(beta[0], 0)
    yield model.join(beta, np.append(-3.0, np.zeros(size - 1)), log_theta)
    if model.negbin:
        yield np.append(fits[0].params, 3 + max(beta[0], 0))
    if size == 1:
        return
    # Inflation confined to one side of the data: try the sides where it would gain most.
    chances = np.concatenate(_log_zero_chances(plain))
    weights = np.concatenate([block.weights for block in data.blocks])
    is_zero = np.concatenate([np.full(len(b.rows), not b.positive) for b in data.blocks])
    directions = np.random.default_rng(0).normal(size=(64 if size > 2 else 0, size - 1))
    directions = np.vstack([np.eye(size - 1), -np.eye(size - 1), directions])
    directions = np.c_[np.zeros(len(directions)), directions]
    index = np.hstack([directions @ block.Z for block in data.blocks])
    mean = index @ weights / data.total_weight
    spread = np.sqrt((index - mean[:, None]) ** 2 @ weights / data.total_weight) + 1e-12
    order = np.argsort(-index, axis=1)
    for phi, slope in ((0.99, 30.0), (0.5, 8.0), (0.15, 3.0)):
        gains = np.where(is_zero, np.logaddexp(np.log(phi) - chances, np.log1p(-phi)), 0)
        gains[~is_zero] = np.log1p(-phi)
        totals = np.cumsum((weights * gains)[order], axis=1)
        chosen: list[int] = []
        for i in np.argsort(-totals.max(axis=1), kind="stable"):
            if any(np.corrcoef(index[i], index[j])[0, 1] > 0.9 for j in chosen):
                continue
            gamma = slope * directions[i] / spread[i]
            gamma[0] = (
                special.logit(phi) - slope * index[i, order[i, totals[i].argmax()]] / spread[i]
            )
            yield model.join(beta, gamma, log_theta)
            chosen.append(i)
            if len(chosen) == 2:
                break
