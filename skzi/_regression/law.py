"""What the engine asks of a law: the distribution of y in a row, given linear predictors.

A law is a small frozen dataclass. It must define `derivatives`, `mean`, `mean_slopes`, `cdf`,
`guess` and `start`; the rest have defaults. docs/contributing.md walks through one.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from .._runtime.saved import saved

# By name, each linear predictor and any known quantity, such as the number of trials. A value is
# a vector with one entry per row, or one number for all rows.
Predictors = Mapping[str, Any]


class Outcomes:
    """The values of y in rows of one kind (see `Law.kinds`), and whatever follows from them."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self._cache: dict[str, Any] = {}

    @property
    def first(self) -> float:
        """One of the values, which tells the kind of all."""
        return float(self.values[0])

    @cached_property
    def log(self) -> np.ndarray:
        return np.log(self.values)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        return pd.factorize(self.values)

    def by_value(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`function` of the values, computed once for each distinct one (the last axis)."""
        codes, distinct = self._distinct
        return function(distinct).take(codes, axis=-1)

    def cached(self, name: str, compute: Callable[[], Any]) -> Any:
        """Something that no parameter touches, computed once for the whole fit."""
        if name not in self._cache:
            self._cache[name] = compute()
        return self._cache[name]


class Derivatives(NamedTuple):
    """Each row's log-likelihood, and its derivatives in the predictors.

    A derivative that is zero is left out. `second` holds each pair of names once, in any order.
    """

    value: Any
    first: dict[str, Any]
    second: dict[tuple[str, str], Any]

    def curvature(self, one: str, other: str) -> Any:
        """The second derivative in two predictors."""
        return self.second.get((one, other), self.second.get((other, one), 0.0))

    def pairs(self) -> Iterator[tuple[str, str]]:
        """Each pair of the predictors that these rows depend on, once."""
        names = list(self.first)
        return ((one, other) for i, one in enumerate(names) for other in names[i:])


class Expansion(NamedTuple):
    """Weighted derivatives of each row's log-likelihood, as random effects need them.

    The rows are the last axis. The predictors that have random effects come first.
    """

    first: np.ndarray  # predictors
    second: np.ndarray  # predictors by predictors
    third: np.ndarray  # random predictors, by the same
    fourth: np.ndarray  # random predictors twice, by the same


class FusedLaw:
    """A faster way to a law's derivatives, when only its mean part has random effects."""

    def suits(self, y: Outcomes, eta: Predictors) -> bool:
        """Whether it serves these rows; if not, `Law.derivatives` does."""
        raise NotImplementedError

    def along_mean(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """The log-likelihood, and its derivatives in the mean predictor alone."""
        raise NotImplementedError

    def expand(self, y: Outcomes, eta: Predictors, weights: np.ndarray) -> Expansion:
        """With the predictors in the order of `Law.parts`."""
        raise NotImplementedError


@dataclass(frozen=True)
class Boundary:
    """A simpler law that is reached as some predictors run to infinity."""

    law: "Law"
    limits: dict[str, float]  # where the parts that it lacks have gone
    message: str = ""  # for the user, if the fit ends there


@dataclass(frozen=True)
class Runaway:
    """A limit that has no simpler law to stand for it, and must not be taken for separation."""

    part: str
    sign: int  # the direction in which this part's intercept runs
    message: str
    drags: tuple[str, ...] = field(default=())  # parts whose intercepts run with it


class Law:
    """Base of all laws."""

    # A subclass of `Search`, if the law has its own way to its maximum.
    searcher: ClassVar[type | None] = None

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the linear predictors, in the order of their coefficients."""
        return ("mean",)

    @property
    def is_discrete(self) -> bool:
        """Whether every outcome has a probability of its own, and none a density."""
        return True

    # The likelihood.

    def kinds(self, y: np.ndarray) -> np.ndarray:
        """Small integers that sort rows by the formula they need, so that none has to branch."""
        return (y > 0).astype(np.int8)

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """The log-likelihood of rows of one kind, constants included, and its derivatives."""
        raise NotImplementedError

    def for_errors(self) -> "Law":
        """The law whose curvature gives the model-based errors."""
        return self

    def fused(self) -> FusedLaw | None:
        """Compiled derivatives for fits with random effects, if the law brings any."""
        return None

    # The way to the maximum.

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray | None:
        """A rough value of the mean predictor in each row; None if these rows say nothing."""
        raise NotImplementedError

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        """What to add to each predictor at the start, given the mean part fitted to `guess`."""
        raise NotImplementedError

    def boundaries(self) -> list[Boundary]:
        """The simpler laws that the maximum may lie at."""
        return []

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        """A boundary that y alone settles, as when an event never occurs."""
        return None

    def runaways(self) -> list[Runaway]:
        """Limits that the fit can only approach."""
        return []

    # Prediction.

    def mean(self, eta: Predictors) -> np.ndarray:
        raise NotImplementedError

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        """Derivatives of the mean in the predictors that it depends on."""
        raise NotImplementedError

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        """The bounds that an interval for the mean must keep within."""
        return 0.0, np.inf

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """Where the formulas of `derivatives` hold."""
        return y >= 0

    def log_density(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """The log-likelihood of rows of any kinds."""
        out = np.full(len(y), -np.inf)
        kinds = np.where(self.is_possible(y, eta), self.kinds(y), -1)
        for kind in range(kinds.max(initial=-1) + 1):
            if (rows := np.flatnonzero(kinds == kind)).size:
                out[rows] = self.derivatives(Outcomes(y[rows]), at_rows(eta, rows)).value
        return out

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """The log of the probability of exactly y."""
        return np.where(y == np.floor(y), self.log_density(y, eta), -np.inf)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """The probability of at most y."""
        raise NotImplementedError

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        """The least y whose `cdf` reaches q. This default searches the whole numbers from 0."""
        target = np.minimum(q, 1 - 1e-15)
        typical = np.floor(np.broadcast_to(self.mean(eta), q.shape))

        def reaches(rows: np.ndarray, y: np.ndarray) -> np.ndarray:
            return ~(self.cdf(y, at_rows(eta, rows)) < target[rows])

        # Doubling and then bisection, which no size of mean defeats.
        low, high = np.full(len(q), -1.0), np.zeros(len(q))
        rows = np.arange(len(q))
        while rows.size:
            rows = rows[~reaches(rows, high[rows]) & (high[rows] < 1e300)]
            low[rows] = high[rows]
            high[rows] = 2 * np.maximum(high[rows], typical[rows]) + 1
        rows = np.arange(len(q))
        while (rows := rows[high[rows] - low[rows] > np.maximum(1, 1e-15 * high[rows])]).size:
            middle = np.floor((low[rows] + high[rows]) / 2)
            done = reaches(rows, middle)
            high[rows[done]], low[rows[~done]] = middle[done], middle[~done]
        return high

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        """One outcome for each row."""
        return self.quantile(np.maximum(rng.random(n_rows), np.finfo(float).tiny), eta)

    # Cutpoints: increasing parameters of the law itself, which take the place of the mean part's
    # intercept. `derivatives` sees the two around each row's y as "lower" and "upper".

    @property
    def n_cutpoints(self) -> int:
        return 0

    def intervals(self, y: np.ndarray) -> np.ndarray:
        """For each y, how many cutpoints lie below it."""
        raise NotImplementedError

    def with_cutpoints(self, cutpoints: np.ndarray) -> "Law":
        """This law, ready to predict."""
        return self

    def cutpoint_slopes(self, eta: Predictors, weights: np.ndarray | None = None) -> np.ndarray:
        """Derivatives of the mean in the cutpoints: by row, or summed with `weights`."""
        raise NotImplementedError


@saved("point_mass")
@dataclass(frozen=True)
class PointMass(Law):
    """y is always `point`: what is left of a law when nothing else occurs."""

    point: float = 0.0

    @property
    def parts(self) -> tuple[str, ...]:
        return ()

    def kinds(self, y: np.ndarray) -> np.ndarray:
        return np.zeros(len(y), dtype=np.int8)

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        return Derivatives(np.zeros(len(y.values)), {}, {})

    def guess(self, y: Outcomes, known: Predictors) -> None:
        return None

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        return {}

    def mean(self, eta: Predictors) -> np.ndarray:
        return np.array(self.point)

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        return {}

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y == self.point

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return (y >= self.point).astype(float)

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.full(len(q), self.point)


def at_rows(eta: Predictors, rows: Any) -> dict[str, Any]:
    """The predictors of some rows."""
    return {name: value[rows] if np.ndim(value) else value for name, value in eta.items()}


def only_zeros(limits: dict[str, float]) -> Boundary:
    """The boundary of a response that is zero throughout."""
    message = "y is all zero: the model predicts zero, and has no standard errors."
    return Boundary(PointMass(), {"mean": -np.inf, **limits}, message)


def boundaries_between(law: Law, simpler: Law) -> list[Boundary] | None:
    """The boundaries crossed on the way from one law to another; None if there is no way."""
    if law == simpler:
        return []
    for boundary in law.boundaries():
        if (rest := boundaries_between(boundary.law, simpler)) is not None:
            return [boundary, *rest]
    return None
