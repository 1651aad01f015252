"""A law averaged over normal noise in its predictors: what is not known of the random effects.

Each noisy part has a standard normal of its own, and moves by ``eta[spread_name(part)]`` times
that. Where parts are correlated, a later one also moves with it, by ``_tie_name(part, later)``.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, hermite_e

from .. import tolerances
from ..laws.contract import Law, Outcomes, Predictors, at_rows
from ..laws.special import logistic
from ..laws.zeros import Around, point_masses

# The panels with which integration starts. An outlier's density may lie far out in the noise.
_DENSITY_EDGES = np.array([-38.0, -8, -3, 0, 3, 8, 38])
_CDF_EDGES = np.array([-8.0, -3, 0, 3, 8])
# Integrals that are worked on at once.
_CHUNK = 1024
_MAX_SPLITS = 30
# The sizes of two Gauss-Hermite rules that are tried first. One is odd and one even, so that they
# do not agree on a step near the centre.
_SHORT_RULES = 9, 14
# A table of counts that needs more nodes than this is slower than their adaptive integrals.
_LONGEST_RULE = 400
# Up to this spread, Gauss-Hermite takes fewer nodes than the trapezoidal rule.
_SMALL_SPREAD = 0.65
# Stands for a logarithm of -inf where a difference of two is taken.
_LOWEST = -1 / tolerances.LEAST_POSITIVE


def spread_name(part: str) -> str:
    return f"spread of {part}"


def _tie_name(part: str, later: str) -> str:
    return f"spread of {later} with {part}"


def with_noise(
    law: Law, eta: Predictors, parts: Sequence[str], covariance: np.ndarray
) -> tuple[Law, dict[str, Any]]:
    """The law and predictors under noise whose covariance is parts by parts by rows."""
    chances = [each.part for each in point_masses(law)]
    # Chances come last, as they are the cheapest to average.
    order = sorted(range(len(parts)), key=lambda k: parts[k] in chances)
    order = [k for k in order if covariance[k, k].any()]
    if not order:
        return law, dict(eta)
    noisy, covariance = tuple(parts[k] for k in order), covariance[np.ix_(order, order)]
    for later in range(len(noisy)):
        for earlier in range(later):
            most = covariance[later, later] * covariance[earlier, earlier]
            is_tied = covariance[later, earlier] ** 2 > tolerances.LEAST_CORRELATION**2 * most
            covariance[later, earlier] *= is_tied
    root, eta = roots_by_row(covariance), dict(eta)
    for k, part in enumerate(noisy):
        eta[spread_name(part)] = root[k, k]
        eta |= {_tie_name(noisy[j], part): root[k, j] for j in range(k) if root[k, j].any()}
    return Averaged(law, noisy), eta


def roots_by_row(covariance: np.ndarray) -> np.ndarray:
    """Cholesky factors of lower triangles, which may be singular. The rows are the last axis."""
    root = np.zeros(covariance.shape)
    for k in range(len(root)):
        column = covariance[k:, k] - np.einsum("aji,ji->ai", root[k:, :k], root[k, :k])
        is_positive = column[0] > tolerances.ROUNDING * np.abs(covariance[k, k])
        np.divide(column, np.sqrt(np.abs(column[0])), out=root[k:, k], where=is_positive)
    return root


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
        for part in self.noisy:
            eta = self._moved(eta, part, rng.standard_normal(n_rows))
        return self.base.sample(rng, eta, n_rows)

    def _loadings(self, eta: Predictors, part: str) -> dict[str, np.ndarray]:
        """By part, how far it moves with the standard normal of this one."""
        ties = {later: eta[name] for later in self.noisy if (name := _tie_name(part, later)) in eta}
        return {part: eta[spread_name(part)], **ties}

    def _moved(self, eta: Predictors, part: str, z: Any) -> dict[str, Any]:
        loadings = self._loadings(eta, part)
        return {**eta, **{name: eta[name] + loading * z for name, loading in loadings.items()}}

    def _without_chances(self, eta: Predictors) -> tuple["Averaged", dict[str, Any], dict]:
        """A law is linear in the chance of a point mass, so that chance is averaged on its own.

        Returns the law with the other noise, its predictors, and for each new logit its
        derivatives in the old one and in the spread.
        """
        eta, slopes = dict(eta), {}
        for part in (law.part for law in point_masses(self.base) if law.part in self.noisy):
            if any(_tie_name(p, part) in eta or _tie_name(part, p) in eta for p in self.noisy):
                continue
            spread = eta[spread_name(part)]
            sums = np.zeros((4, len(spread)))
            for node, weight in zip(*smooth_rule(spread), strict=True):
                chance, rest = logistic(eta[part] + spread * node)
                sums += weight * np.array([chance, rest, chance * rest, chance * rest * node])
            eta[part] = np.log(sums[0] / sums[1])
            slopes[part] = sums[2:] / (sums[0] * sums[1])
        return replace(self, noisy=tuple(p for p in self.noisy if p not in slopes)), eta, slopes

    # The mean is smooth in the predictors, so one rule serves all rows.

    def _nodes(
        self, eta: Predictors, power: int = 1
    ) -> Iterator[tuple[dict[str, Any], dict[str, float], float]]:
        """`_on_rules`, with those for a power of the mean."""
        loadings = (np.array([*self._loadings(eta, part).values()]) for part in self.noisy)
        return self._on_rules(eta, [smooth_rule(power * each) for each in loadings])

    def _on_rules(
        self, eta: Predictors, rules: list[tuple[np.ndarray, np.ndarray]]
    ) -> Iterator[tuple[dict[str, Any], dict[str, float], float]]:
        """Given a rule by noisy part: the predictors at each node, the node by part, its weight."""
        for choice in product(*(zip(*rule, strict=True) for rule in rules)):
            nodes = {part: node for part, (node, _) in zip(self.noisy, choice, strict=True)}
            there = dict(eta)
            for part, node in nodes.items():
                there = self._moved(there, part, node)
            yield there, nodes, float(np.prod([weight for _, weight in choice]))

    def mean(self, eta: Predictors) -> np.ndarray:
        law, eta, _ = self._without_chances(eta)
        return np.asarray(sum(w * self.base.mean(there) for there, _, w in law._nodes(eta)))

    def variances(self, eta: Predictors) -> np.ndarray:
        """By row, the variance of the base law's mean over the noise, and its mean variance."""
        mean = self.mean(eta)
        sums = np.zeros((2, len(mean)))
        if set(self.noisy) & set(self.explosive_parts):
            return sums + np.inf
        for there, _, weight in self._nodes(eta, power=2):
            sums[0] += weight * (self.base.mean(there) - mean) ** 2
            sums[1] += weight * self.base.variance(there)
        return sums

    def variance(self, eta: Predictors) -> np.ndarray:
        return self.variances(eta).sum(axis=0)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        """Also in the spreads, with any ties held."""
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

    def first_masses(self, size: int, eta: Predictors) -> np.ndarray | None:
        law, eta, _ = self._without_chances(eta)
        # A count's information on its mean predictor is at most about the count itself.
        most = _information(self.base, size, eta) if law.noisy == ("mean",) else size
        rules = [_rule_for_counts(self._loadings(eta, part), most) for part in law.noisy]
        if any(len(nodes) > _LONGEST_RULE for nodes, _ in rules):
            return None
        total: Any = 0.0
        for there, _, weight in law._on_rules(eta, rules):
            if (masses := self.base.first_masses(size, there)) is None:
                return None
            masses *= weight
            total += masses
        return total

    def _log_average(
        self, function: Callable, y: np.ndarray, eta: Predictors, edges: np.ndarray
    ) -> np.ndarray:
        """The log of the average of exp(function), one noisy part after another."""
        if not self.noisy:
            return function(y, eta)
        part, inner = self.noisy[0], replace(self, noisy=self.noisy[1:])
        spread = eta[spread_name(part)]

        def integrand(rows: np.ndarray, nodes: Any) -> np.ndarray:
            law, there, _ = inner._without_chances(self._moved(at_rows(eta, rows), part, nodes))
            return law._log_average(function, y[rows], there, edges)

        out, exact = np.empty(len(y)), np.flatnonzero(spread == 0)
        if exact.size:
            out[exact] = integrand(exact, 0.0)
        noisy = np.flatnonzero(spread > 0)
        for start in range(0, len(noisy), _CHUNK):
            rows = noisy[start : start + _CHUNK]
            coarse, fine = (_log_short_average(integrand, rows, size) for size in _SHORT_RULES)
            out[rows] = fine
            is_settled = np.abs(fine - np.maximum(coarse, _LOWEST)) < tolerances.SHORT_RULE_ERROR
            if (rows := rows[~is_settled]).size:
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

    They give about nine digits. For a wide spread this is the trapezoidal rule, whose error falls
    exponentially for such functions.
    """
    # Beyond this the mean of a count overflows anyway.
    largest = min(float(np.nanmax(np.abs(spreads), initial=0)), 30.0)
    if largest <= _SMALL_SPREAD:
        return gauss_hermite(int(4 + 28 * largest) if largest else 1)
    return _trapezoidal(0.7 / max(1.0, 1.3 * largest), 7.5 + largest)


def _information(law: Law, size: int, eta: Predictors) -> np.ndarray:
    """By row, the most that a count below `size` tells of the mean predictor."""
    halfway = np.broadcast_to(law.mean_range(eta)[1] / 2, eta["mean"].shape)
    y = Outcomes(np.clip(np.floor(halfway), 1, size))
    return np.abs(law.derivatives(y, {**eta, "mean": law.guess(y, eta)}).curvature("mean", "mean"))


def _rule_for_counts(loadings: dict[str, np.ndarray], most: Any) -> tuple[np.ndarray, np.ndarray]:
    """For the probabilities of counts, to about eight decimals.

    The step is the width of their narrowest peak, given the `most` information on the mean part.
    That on any other part is small.
    """
    by_part = ((most * (part == "mean") + 4) * each**2 for part, each in loadings.items())
    return _trapezoidal(1 / np.sqrt(1 + np.nanmax(sum(by_part), initial=0)), 5.5)


def _trapezoidal(step: float, reach: float) -> tuple[np.ndarray, np.ndarray]:
    count = int(reach / step) + 1
    nodes = step * np.arange(-count, count + 1)
    weights = np.exp(-(nodes**2) / 2)
    return nodes, weights / weights.sum()


@cache
def gauss_hermite(size: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = hermite_e.hermegauss(size)
    return nodes, weights / weights.sum()


def _log_short_average(
    log_function: Callable[[np.ndarray, np.ndarray], np.ndarray], rows: np.ndarray, size: int
) -> np.ndarray:
    """`_log_normal_average` by one rule, which serves if the noise is small beside the law's."""
    nodes, weights = gauss_hermite(size)
    logs = log_function(np.tile(rows, size), nodes.repeat(len(rows))).reshape(size, -1)
    peaks = np.maximum(logs.max(axis=0), _LOWEST)
    with np.errstate(divide="ignore"):
        return np.log(weights @ np.exp(logs - peaks)) + peaks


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
