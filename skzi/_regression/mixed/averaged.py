"""A law averaged over normal noise in its predictors: what holds in a group that is not known.

The noise of a part has the standard deviation ``eta[spread_name(part)]``, and is independent of
that of other parts.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ..hurdle import WithPointMass
from ..law import Law, Predictors, at_rows
from ..special import logistic
from .normal_integrals import CHUNK, log_average, smooth_rule

# The panels with which integration starts. An outlier's density may lie far out in the noise.
_DENSITY_EDGES = np.array([-38.0, -8, -3, 0, 3, 8, 38])
_CDF_EDGES = np.array([-8.0, -3, 0, 3, 8])


def spread_name(part: str) -> str:
    return f"spread of {part}"


@dataclass(frozen=True, eq=False)
class Averaged(Law):
    """Only predicts: it has no `derivatives`."""

    base: Law
    noisy: tuple[str, ...]  # the parts that have noise

    @property
    def parts(self) -> tuple[str, ...]:
        return self.base.parts

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def n_cutpoints(self) -> int:
        return self.base.n_cutpoints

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

    def cutpoint_slopes(self, eta: Predictors, weights: np.ndarray | None = None) -> np.ndarray:
        slopes = (w * self.base.cutpoint_slopes(there, weights) for there, _, w in self._nodes(eta))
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
        for start in range(0, len(noisy), CHUNK):
            rows = noisy[start : start + CHUNK]
            out[rows] = log_average(integrand, rows, edges)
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
        for rows, method in (~noisy, self.base.quantile), (noisy, law._noisy_quantile):
            if rows.any():
                out[rows] = method(q[rows], at_rows(eta, rows))
        return out

    def _noisy_quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        q = np.minimum(q, 1 - 1e-9)  # the integrals resolve no more
        if self.n_cutpoints:
            levels = self.base.values  # type: ignore[attr-defined]
            return self._bisect(q, eta, levels.take, -1, self.n_cutpoints)
        if self.is_discrete:
            return super().quantile(q, eta)
        # Positive floats sort as their bits do, of which the last 22 are not worth finding.
        return self._bisect(q, eta, lambda k: (k << 22).view(np.float64), -1, (2047 << 30) - 1)

    def _bisect(
        self, q: np.ndarray, eta: Predictors, value: Callable, below: int, last: int
    ) -> np.ndarray:
        """value(k) for the least k, above `below` and up to `last`, at which `cdf` reaches q."""
        low, high = np.full(len(q), below), np.full(len(q), last)
        while (rows := np.flatnonzero(high - low > 1)).size:
            # Zero comes first, as it is often the answer.
            middle = np.where(low[rows] < 0, 0, (low[rows] + high[rows]) // 2)
            with np.errstate(over="ignore"):
                reached = self.cdf(value(middle), at_rows(eta, rows)) >= q[rows]
            high[rows[reached]], low[rows[~reached]] = middle[reached], middle[~reached]
        return value(high)
