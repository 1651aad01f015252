"""The delta method for the mean: its error in each row, and average marginal effects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.design import Design
from .distribution import CountDistribution


@dataclass(frozen=True)
class Part:
    """One part of a model on some rows. `coef` has no intercept."""

    design: Design
    matrix: Any
    coef: np.ndarray

    def moments(self, values: np.ndarray) -> np.ndarray:
        """Sums of `values` times each term, the intercept first."""
        return np.append(values.sum(), values @ self.matrix)

    def indicator(self, source: int, code: int) -> np.ndarray:
        return np.array([(t.source, t.code) == (source, code) for t in self.design.terms], float)


def log_mean_stderr(
    distribution: CountDistribution, count: Part, zero: Part, factor: np.ndarray
) -> np.ndarray:
    """By row, from a covariance factor of (count part, zero part, log theta)."""
    e, z, t = (slope[:, None] for slope in distribution.log_mean_slopes()[:3])
    split = len(count.coef) + 1
    spread = e * (count.matrix @ factor[1:split] + factor[0])
    spread += z * (zero.matrix @ factor[split + 1 : -1] + factor[split])
    spread += t * factor[-1]
    return np.linalg.norm(spread, axis=1)


def average_effects(
    count: Part,
    zero: Part,
    distribution: Callable[[Any, Any], CountDistribution],
    shares: np.ndarray,
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Names, effects, and gradients in (count part, zero part, log theta).

    `distribution` takes shifts of the two linear predictors. A number's effect is a derivative;
    a level's is the change from the reference level.
    """
    here = distribution(0.0, 0.0)
    mean = shares * here.mean()
    e, z, t, ee, et = here.log_mean_slopes()

    def slope(source: int) -> np.ndarray:
        in_count, in_zero = count.indicator(source, 0), zero.indicator(source, 0)
        b, g = in_count @ count.coef, in_zero @ zero.coef
        rate = e * b + z * g
        by_count = count.moments(mean * (e * rate + ee * b))
        by_zero = zero.moments(mean * (z * rate + z * (1 + z) * g))
        by_count[1:] += in_count * (mean @ e)
        by_zero[1:] += in_zero * (mean @ z)
        return np.r_[mean @ rate, by_count, by_zero, mean @ (t * rate + et * b)]

    def at_level(source: int, code: int) -> np.ndarray:
        parts = [(p, p.design.sources == source, p.indicator(source, code)) for p in (count, zero)]
        moved = distribution(*(on @ p.coef - p.matrix @ (p.coef * own) for p, own, on in parts))
        mean, slopes = shares * moved.mean(), moved.log_mean_slopes()
        pieces = []
        for (part, own, on), derivative in zip(parts, slopes[:2], strict=True):
            moments = part.moments(mean * derivative)
            moments[1:][own] = on[own] * moments[0]
            pieces.append(moments)
        return np.r_[mean.sum(), pieces[0], pieces[1], mean @ slopes[2]]

    terms = sorted({*count.design.terms, *zero.design.terms}, key=lambda t: (t.source, t.code))
    table = np.empty((len(terms), len(count.coef) + len(zero.coef) + 4))
    for i, term in enumerate(terms):
        if term.kind == "value":
            table[i] = slope(term.source)
        else:
            table[i] = at_level(term.source, term.code) - at_level(term.source, 0)
    return [term.name for term in terms], table[:, 0], table[:, 1:]
