"""A law averaged over normal noise in its predictors: what holds in a group that is not known.

The noise of a part has the standard deviation ``eta[spread_name(part)]``, and is independent of
that of other parts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .. import tolerances
from ..laws.contract import Law, Predictors, at_rows
from ..laws.special import logistic
from ..laws.zeros import Around, WithPointMass

# The panels with which integration starts. An outlier's density may lie far out in the noise.
_DENSITY_EDGES = np.array([-38.0, -8, -3, 0, 3, 8, 38])
_CDF_EDGES = np.array([-8.0, -3, 0, 3, 8])
# Integrals that are worked on at once.
_CHUNK = 1024
_MAX_SPLITS = 30
# Stands for a logarithm of -inf where a difference of two is taken.
_LOWEST = -1 / tolerances.LEAST_POSITIVE


def spread_name(part: str) -> str:
    return f"spread of {part}"


@dataclass(frozen=True, eq=False)
class Averaged(Around):
    """Only predicts: it has no `derivatives`."""

    noisy: tuple[str, ...]  # the parts that have noise

    @property
    def support(self) -> np.ndarray | None:
        return self.base.support

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return self.base.mean_range(eta)

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        moved = {p: eta[p] + eta[spread_name(p)] * rng.standard_normal(n_rows) for p in self.noisy}
        return self.base.sample(rng, {**eta, **moved}, n_rows)

    def _without_chances(self, eta: Predictors) -> tuple["Averaged", dict[str, Any], dict]:
        """A law is linear in the chance of a point mass, so that chance is averaged on its own.

        Returns the law with the other noise, its predictors, and for each new logit its
        derivatives in the old one and in the spread.
        """
        eta, slopes, law = dict(eta), {}, self.base
        while isinstance(law, WithPointMass):
            if law.part in self.noisy:
                spread = eta[spread_name(law.part)]
                sums = np.zeros((4, len(spread)))
                for node, weight in zip(*smooth_rule(spread), strict=True):
                    chance, rest = logistic(eta[law.part] + spread * node)
                    sums += weight * np.array([chance, rest, chance * rest, chance * rest * node])
                eta[law.part] = np.log(sums[0] / sums[1])
                slopes[law.part] = sums[2:] / (sums[0] * sums[1])
            law = law.base
        return replace(self, noisy=tuple(p for p in self.noisy if p not in slopes)), eta, slopes

    # The mean is smooth in the predictors, so one rule serves all rows.

    def _nodes(self, eta: Predictors) -> Iterator[tuple[dict[str, Any], dict[str, float], float]]:
        """The predictors at each node of the rule, the node by part, and its weight."""
        rules = [zip(*smooth_rule(eta[spread_name(p)]), strict=True) for p in self.noisy]
        for choice in product(*rules):
            nodes = {part: node for part, (node, _) in zip(self.noisy, choice, strict=True)}
            moved = {part: eta[part] + eta[spread_name(part)] * z for part, z in nodes.items()}
            yield {**eta, **moved}, nodes, float(np.prod([weight for _, weight in choice]))

    def mean(self, eta: Predictors) -> np.ndarray:
        law, eta, _ = self._without_chances(eta)
        return np.asarray(sum(w * self.base.mean(there) for there, _, w in law._nodes(eta)))

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        """Also in the spreads."""
        law, eta, by_chance = self._without_chances(eta)
        slopes: dict[str, Any] = {}
        for there, nodes, weight in law._nodes(eta):
            for part, slope in self.base.mean_slopes(there).items():
                slopes[part] = slopes.get(part, 0.0) + weight * slope
                if part in nodes:
                    name = spread_name(part)
                    slopes[name] = slopes.get(name, 0.0) + weight * nodes[part] * slope
        for part, both in by_chance.items():
            slopes[part], slopes[spread_name(part)] = both * slopes[part]
        return slopes

    def constant_slopes(self, eta: Predictors, weights: np.ndarray | None = None) -> np.ndarray:
        slopes = (w * self.base.constant_slopes(there, weights) for there, _, w in self._nodes(eta))
        return np.asarray(sum(slopes))

    # Given a large count, probabilities change sharply with the predictor, so their rule adapts.

    def _log_average(
        self, function: Callable, y: np.ndarray, eta: Predictors, edges: np.ndarray
    ) -> np.ndarray:
        """The log of the average of exp(function), one noisy part after another."""
        if not self.noisy:
            return function(y, eta)
        part, inner = self.noisy[0], replace(self, noisy=self.noisy[1:])
        spread = eta[spread_name(part)]

        def integrand(rows: np.ndarray, nodes: Any) -> np.ndarray:
            there = at_rows(eta, rows)
            there[part] = there[part] + spread[rows] * nodes
            return inner._log_average(function, y[rows], there, edges)

        out, exact = np.empty(len(y)), np.flatnonzero(spread == 0)
        if exact.size:
            out[exact] = integrand(exact, 0.0)
        noisy = np.flatnonzero(spread > 0)
        for start in range(0, len(noisy), _CHUNK):
            rows = noisy[start : start + _CHUNK]
            out[rows] = _log_normal_average(integrand, rows, edges)
        return out

    def log_density(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        law, eta, _ = self._without_chances(eta)
        return law._log_average(self.base.log_density, y, eta, _DENSITY_EDGES)

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        law, eta, _ = self._without_chances(eta)
        return law._log_average(self.base.log_mass, y, eta, _DENSITY_EDGES)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        def log_cdf(y: np.ndarray, eta: Predictors) -> np.ndarray:
            with np.errstate(divide="ignore"):
                return np.log(self.base.cdf(y, eta))

        law, eta, _ = self._without_chances(eta)
        return np.minimum(np.exp(law._log_average(log_cdf, y, eta, _CDF_EDGES)), 1.0)

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        law, eta, _ = self._without_chances(eta)
        out, noisy = np.empty(len(q)), np.zeros(len(q), dtype=bool)
        for part in law.noisy:
            noisy |= eta[spread_name(part)] > 0
        if not noisy.all():
            out[~noisy] = self.base.quantile(q[~noisy], at_rows(eta, ~noisy))
        if noisy.any():
            resolved = np.minimum(q[noisy], 1 - tolerances.LEAST_AVERAGED_TAIL)
            out[noisy] = Law.quantile(law, resolved, at_rows(eta, noisy))
        return out


def smooth_rule(spreads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Nodes z and weights for functions of spread times z that bend like the usual links.

    This is the trapezoidal rule, whose error falls exponentially for such functions.
    """
    # Beyond this the mean of a count overflows anyway.
    largest = min(float(np.nanmax(spreads, initial=0)), 30.0)
    if not largest:
        return np.zeros(1), np.ones(1)
    step = 0.7 / max(1.0, 1.3 * largest)
    count = int((7.5 + largest) / step) + 1
    nodes = step * np.arange(-count, count + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


@cache
def _clenshaw_curtis() -> tuple[np.ndarray, np.ndarray]:
    """17 nodes on [-1, 1]; their weights, and how far those of every second node differ."""
    nodes, weights = np.cos(np.linspace(np.pi, 0, 17)), np.zeros((2, 17))
    for row, stride in enumerate((1, 2)):
        degree = 16 // stride
        moments = np.zeros(degree + 1)
        moments[::2] = 2 / (1 - np.arange(0, degree + 1, 2) ** 2)
        polynomials = chebyshev.chebvander(nodes[::stride], degree)
        weights[row, ::stride] = np.linalg.solve(polynomials.T, moments)
    return nodes, np.column_stack([weights[0], weights[0] - weights[1]])


def _log_normal_average(
    log_function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rows: np.ndarray,
    edges: np.ndarray,
) -> np.ndarray:
    """For each of `rows`, the log of the average of exp(log_function(row, z)) over a normal z.

    The panels between `edges` are halved where they need it. They share their ends, so that a
    narrow peak is found from either side.
    """
    points, weights = _clenshaw_curtis()
    owners = np.repeat(np.arange(len(rows)), len(edges) - 1)
    centres = np.tile((edges[1:] + edges[:-1]) / 2, len(rows))
    radii = np.tile(np.diff(edges) / 2, len(rows))
    finished = np.full(len(rows), -np.inf)
    for splits in range(_MAX_SPLITS + 1):
        nodes = centres[:, None] + radii[:, None] * points
        logs = log_function(rows[owners].repeat(len(points)), nodes.ravel()).reshape(nodes.shape)
        logs = logs - nodes**2 / 2
        peaks = np.maximum(logs.max(axis=1), _LOWEST)
        sums = np.exp(logs - peaks[:, None]) @ weights * radii[:, None]
        with np.errstate(divide="ignore"):
            values, errors = np.log(np.abs(sums.T)) + peaks
        totals = finished.copy()
        np.logaddexp.at(totals, owners, values)
        # A huge logarithm has few digits left to improve.
        limits = np.maximum(totals, _LOWEST)
        limits += np.log(np.maximum(tolerances.PANEL_ERROR, tolerances.ROUNDING * np.abs(limits)))
        split = (errors > limits[owners]) & (splits < _MAX_SPLITS)
        if not split.any():
            break
        np.logaddexp.at(finished, owners[~split], values[~split])
        owners, radii = owners[split].repeat(2), radii[split].repeat(2) / 2
        centres = centres[split].repeat(2) + radii * np.tile([-1, 1], split.sum())
    return totals - np.log(2 * np.pi) / 2
