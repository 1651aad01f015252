"""Three ways to give any law other zeros: a hurdle, inflation and truncation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from ..._runtime.saved import saved
from .. import tolerances
from .contract import (
    Boundary,
    Constants,
    Derivatives,
    EqualValues,
    FusedLaw,
    Law,
    Outcomes,
    Predictors,
    Runaway,
    StackedLaw,
    at_rows,
    only_zeros,
)
from .special import BELOW_ONE, MAX_ETA, logistic, logistic_and_softplus

_ZERO_COUNT = Outcomes(np.zeros(1))
_NO_INFLATION = (
    "y has {}: the zero probability phi is at its boundary, 0, and this is the plain count fit."
)


@dataclass(frozen=True)
class Around(Law):
    """A law that is made from another, and has its constants and its boundaries."""

    base: Law

    @property
    def parts(self) -> tuple[str, ...]:
        return self.base.parts

    @property
    def constants(self) -> Constants:
        return self.base.constants

    @property
    def is_discrete(self) -> bool:
        return self.base.is_discrete

    @property
    def explosive_parts(self) -> tuple[str, ...]:
        return self.base.explosive_parts

    def includes(self, other: Law) -> bool:
        if not isinstance(other, Around):
            return False
        return self.base.includes(other.base) and replace(other, base=self.base) == self

    def suited_to(
        self, y: np.ndarray, weights: np.ndarray, known: Predictors
    ) -> tuple[Law, dict[str, np.ndarray]]:
        base, further = self.base.suited_to(y, weights, known)
        return replace(self, base=base), further

    def boundaries(self) -> list[Boundary]:
        return [self._around(boundary) for boundary in self.base.boundaries()]

    def _around(self, boundary: Boundary) -> Boundary:
        return replace(boundary, law=replace(self, base=boundary.law))


@dataclass(frozen=True)
class WithPointMass(Around):
    """What hurdles and inflation share: y is `point` by a logistic chance, else from `base`."""

    part: str = "zero"
    point: float = 0.0

    @property
    def parts(self) -> tuple[str, ...]:
        return (*self.base.parts[:1], self.part, *self.base.parts[1:])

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
        is_other = y != self.point
        share = 1 - is_other @ weights / weights.sum()
        if y.ndim > 1:  # a stack, in which no row can be left out
            start = self.base.start(y, weights * is_other, eta)
        else:
            others = np.flatnonzero(is_other)
            start = self.base.start(y[others], weights[others], at_rows(eta, others))
        return {**start, self.part: special.logit(self.starting_chance(share))}

    def starting_chance(self, share: Any) -> Any:
        """Where the logistic part starts, if this share of y is the point."""
        least = tolerances.LEAST_START_CHANCE
        return np.clip(share, least, 1 - least)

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

    def variance(self, eta: Predictors) -> np.ndarray:
        chance, rest = logistic(eta[self.part])
        return rest * (self.base.variance(eta) + chance * (self.base.mean(eta) - self.point) ** 2)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        chance, rest = special.expit(eta[self.part]), special.expit(-eta[self.part])
        return np.minimum(chance * (y >= self.point) + rest * self.base.cdf(y, eta), 1.0)

    def first_masses(self, size: int, eta: Predictors) -> np.ndarray | None:
        if (masses := self.base.first_masses(size, eta)) is not None:
            chance, rest = logistic(eta[self.part])
            masses *= rest
            masses[int(self.point)] += chance
        return masses

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        others = self.base.sample(rng, eta, n_rows)
        return np.where(rng.random(n_rows) < logistic(eta[self.part])[0], self.point, others)


def point_masses(law: Law) -> Iterator[WithPointMass]:
    """The hurdles and inflations that a law is made of, from the outside in."""
    while isinstance(law, Around):
        if isinstance(law, WithPointMass):
            yield law
        law = law.base


@saved("hurdle")
@dataclass(frozen=True)
class Hurdle(WithPointMass):
    """`base` never gives the point, so the logistic part is the point's whole probability."""

    def suited_to(
        self, y: np.ndarray, weights: np.ndarray, known: Predictors
    ) -> tuple[Law, dict[str, np.ndarray]]:
        """A part for another point than zero exists only if that point occurs."""
        if self.point != 0 and not weights[y == self.point].any():
            return self.base.suited_to(y, weights, known)
        return super().suited_to(y, weights, known)

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        if y.first != self.point:
            return self.off_the_point(y, eta)
        rest, chance, softplus = logistic_and_softplus(-eta[self.part])
        return Derivatives(-softplus, {self.part: rest}, {(self.part, self.part): -chance * rest})

    def stacked(self) -> StackedLaw | None:
        stacked = self.base.base.stacked() if isinstance(self.base, Truncated) else None
        return None if stacked is None else stacked.with_zero_part(is_hurdle=True)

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
            return Boundary(EqualValues(self.point), {**limits, self.part: np.inf}, message)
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
        within_base = np.minimum((q - chance * is_after) / rest, BELOW_ONE)
        out[rows] = self.base.quantile(within_base[rows], at_rows(eta, rows))
        return out

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> Any:
        if (within_base := self.base.mean_distance(y, eta)) is None:
            return None
        chance, rest = logistic(eta[self.part])
        return chance * np.abs(y - self.point) + rest * within_base

    def mean_difference(self, eta: Predictors) -> Any:
        if (within_base := self.base.mean_difference(eta)) is None:
            return None
        chance, rest = logistic(eta[self.part])
        across = self.base.mean_distance(np.array(self.point), eta)
        return rest * (2 * chance * across + rest * within_base)


@saved("zero_inflated")
@dataclass(frozen=True)
class ZeroInflated(WithPointMass):
    """With probability phi a structural zero, and otherwise a draw from the discrete `base`."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        if y.first != 0:
            return self.off_the_point(y, eta)
        logit, drawn = eta["zero"], self.base.derivatives(y, eta)
        phi, rest, softplus = logistic_and_softplus(logit)
        evidence = logit - drawn.value
        structural, sampled = logistic(evidence)
        # log(phi + (1 - phi) P(0)), from whichever of its two terms is the larger.
        value = np.maximum(logit, drawn.value) - np.log(np.maximum(structural, sampled)) - softplus
        # Where P(0) underflows, the floor on `sampled` must not meet the huge derivatives.
        sampled = sampled * (evidence <= MAX_ETA)
        # The unknown origin of a zero takes this variance off the complete-data information.
        both = structural * sampled
        first = {name: sampled * slope for name, slope in drawn.first.items()}
        second = {(name, "zero"): -both * slope for name, slope in drawn.first.items()}
        for one, other in drawn.pairs():
            lost = second[one, "zero"] * drawn.first[other]
            second[one, other] = sampled * drawn.curvature(one, other) - lost
        first["zero"], second["zero", "zero"] = structural * rest - sampled * phi, both - phi * rest
        return Derivatives(value, first, second)

    def fused(self) -> FusedLaw | None:
        fused = self.base.fused()
        return None if fused is None else fused.with_inflation()

    def stacked(self) -> StackedLaw | None:
        stacked = self.base.stacked()
        return None if stacked is None else stacked.with_zero_part(is_hurdle=False)

    def starting_chance(self, share: Any) -> Any:
        return np.clip(0.8 * share, tolerances.LEAST_START_INFLATION, 0.9)

    def boundaries(self) -> list[Boundary]:
        message = _NO_INFLATION.format("no more zeros than the count part expects")
        return [Boundary(self.base, {"zero": -np.inf}, message), *super().boundaries()]

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        if y.all():
            return Boundary(self.base, {"zero": -np.inf}, _NO_INFLATION.format("no zeros"))
        if y.any() or (inner := self.base.forced_boundary(y)) is None:
            return None
        return replace(inner, limits={**inner.limits, "zero": -np.inf})


@saved("truncated")
@dataclass(frozen=True)
class Truncated(Around):
    """A law of counts without its zeros: the second part of a hurdle model."""

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        # Below 1, this likelihood would grow without bound as the rate falls.
        counts = y.cached("at least one", lambda: Outcomes(np.maximum(y.values, 1)))
        whole, zero = self.base.derivatives(counts, eta), self.base.derivatives(_ZERO_COUNT, eta)
        positive = -np.expm1(zero.value)
        odds = np.exp(zero.value) / positive
        first = {name: whole.first[name] + odds * zero.first[name] for name in whole.first}
        second = {
            (one, other): whole.curvature(one, other)
            + odds * (zero.curvature(one, other) + zero.first[one] / positive * zero.first[other])
            for one, other in whole.pairs()
        }
        return Derivatives(whole.value - np.log(positive), first, second)

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray | None:
        return self.base.guess(y, known)

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        return self.base.start(np.maximum(y, 1), weights, eta)

    def runaways(self) -> list[Runaway]:
        return self.base.runaways_without_zeros()

    def _chance_positive(self, eta: Predictors) -> np.ndarray:
        return -np.expm1(self.base.derivatives(_ZERO_COUNT, eta).value)

    def mean(self, eta: Predictors) -> np.ndarray:
        return self.base.mean(eta) / self._chance_positive(eta)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        zero, mean = self.base.derivatives(_ZERO_COUNT, eta), self.mean(eta)
        positive, of_base = -np.expm1(zero.value), self.base.mean_slopes(eta)
        return {
            name: (of_base.get(name, 0.0) + mean * np.exp(zero.value) * slope) / positive
            for name, slope in zero.first.items()
        }

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y > 0

    def variance(self, eta: Predictors) -> np.ndarray:
        square = self.base.variance(eta) + self.base.mean(eta) ** 2
        return np.maximum(square / self._chance_positive(eta) - self.mean(eta) ** 2, 0)

    def first_masses(self, size: int, eta: Predictors) -> np.ndarray | None:
        if (masses := self.base.first_masses(size, eta)) is not None:
            masses[0] = 0
            masses /= self._chance_positive(eta)
        return masses

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        above = self.base.survival(np.floor(np.maximum(y, 0)), eta)
        return np.where(y < 1, 0.0, np.maximum(1 - above / self._chance_positive(eta), 0))
