"""A hurdle around any law: a logistic part for one value of y, and that law for the rest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from .._runtime.saved import saved
from .law import (
    Boundary,
    Derivatives,
    Law,
    Outcomes,
    PointMass,
    Predictors,
    Runaway,
    at_rows,
    only_zeros,
)
from .special import logistic, logistic_and_softplus


@saved("constant")
@dataclass(frozen=True)
class Constant(PointMass):
    """What is left of a continuous law when all its values are equal."""

    @property
    def is_discrete(self) -> bool:
        return False  # the point need not be a whole number

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return self.point, self.point

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return self.log_density(y, eta)

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.abs(y - self.point)

    def mean_difference(self, eta: Predictors) -> float:
        return 0.0


@dataclass(frozen=True)
class WithPointMass(Law):
    """What hurdles and inflation share: y is `point` by a logistic chance, else from `base`."""

    base: Law
    part: str = "zero"
    point: float = 0.0

    @property
    def parts(self) -> tuple[str, ...]:
        return (*self.base.parts[:1], self.part, *self.base.parts[1:])

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return np.where(y == self.point, 0, 1 + self.base.kinds(y)).astype(np.int8)

    def off_the_point(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """`derivatives` for rows whose y is not the point."""
        chance, rest, softplus = logistic_and_softplus(eta[self.part])
        value, first, second = self.base.derivatives(y, eta)
        return Derivatives(
            value - softplus,
            {**first, self.part: -chance},
            {**second, (self.part, self.part): -chance * rest},
        )

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray | None:
        return None if y.first == self.point else self.base.guess(y, known)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        others = np.flatnonzero(y != self.point)
        share = 1 - weights[others].sum() / weights.sum()
        start = self.base.start(y[others], weights[others], at_rows(eta, others))
        return {**start, self.part: special.logit(self.starting_chance(share))}

    def starting_chance(self, share: float) -> float:
        """Where the logistic part starts, if this share of y is the point."""
        return float(np.clip(share, 1e-6, 1 - 1e-6))

    def boundaries(self) -> list[Boundary]:
        return [self._around(boundary) for boundary in self.base.boundaries()]

    def _around(self, boundary: Boundary) -> Boundary:
        return replace(boundary, law=replace(self, base=boundary.law))

    def runaways(self) -> list[Runaway]:
        return self.base.runaways()

    def mean(self, eta: Predictors) -> np.ndarray:
        logit = eta[self.part]
        return special.expit(logit) * self.point + special.expit(-logit) * self.base.mean(eta)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        chance, rest = special.expit(eta[self.part]), special.expit(-eta[self.part])
        slopes = {name: rest * slope for name, slope in self.base.mean_slopes(eta).items()}
        return {**slopes, self.part: chance * rest * (self.point - self.base.mean(eta))}

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        low, high = self.base.mean_range(eta)
        return np.minimum(low, self.point), np.maximum(high, self.point)

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return (y == self.point) | self.base.is_possible(y, eta)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        chance, rest = special.expit(eta[self.part]), special.expit(-eta[self.part])
        return np.minimum(chance * (y >= self.point) + rest * self.base.cdf(y, eta), 1.0)

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        others = self.base.sample(rng, eta, n_rows)
        return np.where(rng.random(n_rows) < logistic(eta[self.part])[0], self.point, others)


@saved("hurdle")
@dataclass(frozen=True)
class Hurdle(WithPointMass):
    """`base` never gives the point, so the logistic part is the point's whole probability."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        if y.first != self.point:
            return self.off_the_point(y, eta)
        rest, chance, softplus = logistic_and_softplus(-eta[self.part])
        return Derivatives(-softplus, {self.part: rest}, {(self.part, self.part): -chance * rest})

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        others = y[y != self.point]
        if not others.size:
            # The parts of `base` have no rows, and are reported at their boundaries.
            limits = {name: -np.inf for name in self.base.parts}
            for boundary in self.base.boundaries():
                limits |= boundary.limits
            if self.point == 0:
                return only_zeros({**limits, self.part: np.inf})
            message = (
                f"Every positive y is {self.point:g}: only the probability of a zero is estimated."
            )
            return Boundary(Constant(self.point), {**limits, self.part: np.inf}, message)
        if others.size == y.size:
            message = "y has no zeros: the zero probability phi is at its boundary, 0."
            return Boundary(self.base, {self.part: -np.inf}, message if self.point == 0 else "")
        inner = self.base.forced_boundary(others)
        return None if inner is None else self._around(inner)

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        if self.is_discrete:
            return super().log_mass(y, eta)
        elsewhere = special.log_expit(-eta[self.part]) + self.base.log_mass(y, eta)
        return np.where(y == self.point, special.log_expit(eta[self.part]), elsewhere)

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        if self.is_discrete:
            return super().quantile(q, eta)
        chance, rest = logistic(eta[self.part])
        out = np.full(len(q), self.point)
        before = rest * self.base.cdf(out, eta)
        is_after = q > before + chance
        rows = np.flatnonzero(is_after | (q <= before))
        within_base = np.minimum((q - chance * is_after) / rest, 1 - 1e-16)
        out[rows] = self.base.quantile(within_base[rows], at_rows(eta, rows))
        return out

    # For the ranked probability score of a continuous `base`, which has these two methods too.

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """E|Y - y|."""
        base: Any = self.base
        chance, rest = logistic(eta[self.part])
        return chance * np.abs(y - self.point) + rest * base.mean_distance(y, eta)

    def mean_difference(self, eta: Predictors) -> np.ndarray:
        """E|Y - Y'|, for two independent outcomes."""
        base: Any = self.base
        chance, rest = logistic(eta[self.part])
        across = base.mean_distance(np.float64(self.point), eta)
        return rest * (2 * chance * across + rest * base.mean_difference(eta))
