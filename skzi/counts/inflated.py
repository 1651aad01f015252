"""Zero inflation of any discrete law: a zero is either structural, or drawn from that law."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._regression.hurdle import WithPointMass
from .._regression.law import Boundary, Derivatives, FusedLaw, Outcomes, Predictors
from .._regression.special import MAX_ETA, logistic, logistic_and_softplus
from .._runtime.saved import saved
from .inflation_search import InflationSearch

_NO_INFLATION = (
    "y has {}: the zero probability phi is at its boundary, 0, and this is the plain count fit."
)


@saved("zero_inflated")
@dataclass(frozen=True)
class ZeroInflated(WithPointMass):
    """With probability phi a structural zero, and otherwise a draw from `base`."""

    searcher: ClassVar[type | None] = InflationSearch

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
        from .kernels import FusedNegativeBinomial  # here, as it imports Numba

        is_known = isinstance(self.base.fused(), FusedNegativeBinomial)
        return FusedNegativeBinomial(inflated=True) if is_known else None

    def starting_chance(self, share: float) -> float:
        return float(np.clip(0.8 * share, 1e-3, 0.9))

    def boundaries(self) -> list[Boundary]:
        message = _NO_INFLATION.format("no more zeros than the count part expects")
        return [Boundary(self.base, {"zero": -np.inf}, message), *super().boundaries()]

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        if y.all():
            return Boundary(self.base, {"zero": -np.inf}, _NO_INFLATION.format("no zeros"))
        if y.any() or (inner := self.base.forced_boundary(y)) is None:
            return None
        return replace(inner, limits={**inner.limits, "zero": -np.inf})
