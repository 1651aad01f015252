"""What the engine asks of a law: the distribution of y in a row, given linear predictors.

A law is a small frozen dataclass. It must define `derivatives`, `guess`, `start`, `mean`,
`mean_slopes` and `cdf`; the rest have defaults. docs/adding-a-law.md walks through one.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import special

from ..._runtime.saved import saved
from .. import tolerances
from .quantiles import least_float, least_listed, least_whole_number

# By name, each linear predictor, each named constant, and any known quantity such as the number
# of trials. A value is a vector with one entry per row, or one number for all rows.
Predictors = Mapping[str, Any]

# Draws and quantiles that would round to 0 stay above it, as 0 has a probability of its own.
TINY = float(np.finfo(float).tiny)
# For the variance of a law that has no formula for it.
_DRAWS = 500
# Far below the least chance of a positive count, by which truncation divides.
_LEAST_LOG_MASS = -400.0


@saved("outcomes")
@dataclass(eq=False)
class Outcomes:
    """The values of y in rows of one kind (see `Law.kinds`), and whatever follows from them."""

    values: np.ndarray

    @cached_property
    def _cache(self) -> dict[str, Any]:
        return {}

    @property
    def first(self) -> float:
        """One of the values, which tells the kind of all."""
        return float(self.values[0])

    @cached_property
    def log(self) -> np.ndarray:
        return np.log(self.values)

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        values = self.values
        # Small counts are their own codes, which spares a hash of each.
        if values.min(initial=1) >= 1 and (largest := values.max(initial=1)) < len(values) / 8:
            if ((codes := values.astype(np.intp)) == values).all():
                return codes - 1, np.arange(1.0, largest + 1)
        return pd.factorize(values)

    def by_value(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """`function` of the values, computed once for each distinct one (the last axis)."""
        codes, distinct = self._distinct
        return function(distinct).take(codes, axis=-1)

    def cached(self, name: str, compute: Callable[[], Any], depends_on: Any = None) -> Any:
        """Something that is computed once, and again whenever `depends_on` is another value."""
        if name not in self._cache or self._cache[name][0] != depends_on:
            self._cache[name] = depends_on, compute()
        return self._cache[name][1]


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


class FusedLaw(Protocol):
    """A faster way to a law's derivatives, when only its mean part has random effects."""

    def suits(self, y: Outcomes, eta: Predictors) -> bool:
        """Whether it serves these rows; if not, `Law.derivatives` does."""

    def along_mean(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """The log-likelihood, and its derivatives in the mean predictor alone."""

    def expand(self, y: Outcomes, eta: Predictors, weights: np.ndarray) -> Expansion:
        """With the predictors in the order of `Law.parts`."""

    def with_inflation(self) -> "FusedLaw | None":
        """The same for the zero-inflated law, if there is one."""


class StackedLaw(Protocol):
    """A faster way to a law's derivatives, for many responses at once."""

    def suits(self, y: np.ndarray, varying: Collection[str]) -> bool:
        """Whether it serves these responses, if the parts `varying` differ from row to row."""

    def derivatives(self, y: np.ndarray, eta: Predictors) -> Derivatives:
        """All arrays are responses by rows, of any kinds. `second` holds every pair of parts."""

    def with_zero_part(self, is_hurdle: bool) -> "StackedLaw | None":
        """The same under inflation, or truncated behind a hurdle, if there is one."""


@dataclass(frozen=True)
class Boundary:
    """A simpler law that is reached as some predictors run to infinity."""

    law: "Law"
    limits: dict[str, float]  # where the parts that it lacks have gone
    message: str = ""  # for the user, if the fit ends there


@dataclass(frozen=True)
class Runaway:
    """A limit that has no simpler law to stand for it, and must not be taken for separation."""

    name: str  # of the part whose intercept runs there, or of a constant
    sign: int  # its direction
    message: str
    drags: tuple[str, ...] = ()  # the parts and constants that run with it
    silences: tuple[str, ...] = ()  # the parts whose terms have no say there


@dataclass(frozen=True)
class Constants:
    """The parameters of a law itself, which no column of X moves.

    Each is a free number that the law reads by its name, as it reads a part without terms. A law
    with many constants, of which each row reads a few, describes them in a subclass.
    """

    label: str = "constant"  # what tables show in place of a part
    names: tuple[str, ...] = ()

    # Whether adding to them all is the same as taking from the mean predictor, which then has no
    # intercept.
    replace_intercept: ClassVar[bool] = False
    # Whether a row reads only neighbours, and the likelihood is concave in them. Their block of
    # the Hessian is then tridiagonal, and a fit costs time in proportion to their number.
    are_banded: ClassVar[bool] = False

    @property
    def size(self) -> int:
        return len(self.names)

    def read_by(self, y: np.ndarray) -> dict[str, Any]:
        """By its name in the predictors, the position of a constant: one for all rows, or by row.

        A row reads -inf at a position before the first, and inf beyond the last.
        """
        return {name: position for position, name in enumerate(self.names)}

    def allow(self, values: np.ndarray) -> bool:
        """Whether the law exists at these values."""
        return True

    def are_bounded_by(self, y: np.ndarray) -> bool:
        """Whether a part of the response, such as a subsample, has what they all need."""
        return True


class Law:
    """Base of all laws."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # These stand in for `derivatives`. If they were inherited, a subclass would get the fit
        # or the errors of its parent.
        for name in ("fused", "stacked", "for_errors", "for_bands", "log_steps"):
            if name not in vars(cls):
                setattr(cls, name, vars(Law)[name])

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the linear predictors, in the order of their coefficients."""
        return ("mean",)

    @property
    def constants(self) -> Constants:
        return Constants()

    @property
    def is_discrete(self) -> bool:
        """Whether every outcome has a probability of its own, and none a density."""
        return True

    @property
    def support(self) -> np.ndarray | None:
        """The outcomes in increasing order, if they are a list and not the whole numbers."""
        return None

    @property
    def explosive_parts(self) -> tuple[str, ...]:
        """The parts in which a normal random effect leaves y without a finite mean."""
        return ()

    def includes(self, other: "Law") -> bool:
        """Whether `other` is this law, perhaps with some of its constants fixed."""
        return self == other

    # The likelihood.

    def suited_to(
        self, y: np.ndarray, weights: np.ndarray, known: Predictors
    ) -> tuple["Law", dict[str, np.ndarray]]:
        """The law for this response, and any further known quantities that follow from it."""
        return self, {}

    def kinds(self, y: np.ndarray) -> np.ndarray:
        """Small integers that sort rows by the formula they need, so that none has to branch."""
        return (y > 0).astype(np.int8)

    def derivatives(self, y: Outcomes, eta: Predictors) -> Derivatives:
        """The whole log-likelihood of rows of one kind, and its derivatives."""
        raise NotImplementedError(f"{type(self).__name__} must define derivatives.")

    def for_errors(self, varying: Collection[str]) -> "Law":
        """The law whose curvature gives the model-based errors. Never inherited.

        `varying` names the parts that differ from row to row.
        """
        return self

    def for_bands(self, varying: Collection[str]) -> "Law":
        """The same in a model with smooths, whose curves reach into regions of zeros alone."""
        return self.for_errors(varying)

    def fused(self) -> FusedLaw | None:
        """Compiled derivatives for fits with random effects, if any. Never inherited."""
        return None

    def stacked(self) -> StackedLaw | None:
        """Compiled derivatives for many responses at once, if any. Never inherited.

        A law that has them must `guess` cell by cell, and `start` along the last axis.
        """
        return None

    # The way to the maximum.

    def guess(self, y: Outcomes, known: Predictors) -> np.ndarray | None:
        """A rough value of the mean predictor in each row; None if these rows say nothing."""
        raise NotImplementedError(f"{type(self).__name__} must define guess.")

    def start(self, y: np.ndarray, weights: np.ndarray, eta: Predictors) -> dict[str, Any]:
        """What to add to each predictor at the start, given the mean part fitted to `guess`.

        The entry "constants" holds their first values. Whatever is left out starts at 0.
        """
        raise NotImplementedError(f"{type(self).__name__} must define start.")

    def boundaries(self) -> list[Boundary]:
        """The simpler laws that the maximum may lie at. Each has the same constants, or none."""
        return []

    def forced_boundary(self, y: np.ndarray) -> Boundary | None:
        """A boundary that y alone settles, as when an event never occurs."""
        return None

    def runaways(self) -> list[Runaway]:
        """Limits that the fit can only approach."""
        return []

    def runaways_without_zeros(self) -> list[Runaway]:
        """The same, for this law when it is truncated."""
        return self.runaways()

    # Prediction.

    def with_constants(self, values: np.ndarray) -> "Law":
        """This law, ready to predict. Constants with names need nothing: they arrive in `eta`."""
        return self

    def mean(self, eta: Predictors) -> np.ndarray:
        raise NotImplementedError(f"{type(self).__name__} must define mean.")

    def mean_slopes(self, eta: Predictors) -> dict[str, Any]:
        """Derivatives of the mean in the predictors and named constants that it depends on."""
        raise NotImplementedError(f"{type(self).__name__} must define mean_slopes.")

    def constant_slopes(self, eta: Predictors, weights: np.ndarray | None = None) -> np.ndarray:
        """Derivatives of the mean in all the constants: by row, or summed with `weights`."""
        slopes, zeros = self.mean_slopes(eta), np.zeros(len(eta["mean"]))
        by_row = np.column_stack([zeros + slopes.get(name, 0.0) for name in self.constants.names])
        return by_row if weights is None else weights @ by_row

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
        """The log of the probability of exactly y. Beside a density, only 0 can have any."""
        has_mass = y == np.floor(y) if self.is_discrete else y == 0
        out, rows = np.full(len(y), -np.inf), np.flatnonzero(has_mass)
        out[rows] = self.log_density(y[rows], at_rows(eta, rows))
        return out

    def log_steps(self, counts: np.ndarray, eta: Predictors) -> np.ndarray | None:
        """For a column of counts k, log P(k + 1) / P(k) in each row, if known. Never inherited.

        It must broadcast to counts by rows, and makes ranked scores faster.
        """
        return None

    def first_masses(self, size: int, eta: Predictors) -> np.ndarray | None:
        """A new array of the probabilities of 0, 1, ..., size - 1, by rows; or None."""
        steps = self.log_steps(np.arange(size - 1.0)[:, None], eta)
        if steps is None or not self.is_possible(np.zeros(1), eta).all():
            return None
        logs = np.empty((size, len(eta["mean"])))
        logs[0], logs[1:] = self.derivatives(Outcomes(np.zeros(1)), eta).value, steps
        np.cumsum(logs, axis=0, out=logs)
        # Numbers that underflow are slow to compute with.
        return np.exp(np.maximum(logs, _LEAST_LOG_MASS, out=logs), out=logs)

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """The probability of at most y."""
        raise NotImplementedError(f"{type(self).__name__} must define cdf.")

    def survival(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        """The probability of more than y. Truncation gains from a formula that keeps its digits."""
        return 1 - self.cdf(y, eta)

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        """The least y whose `cdf` reaches q. This default searches for it."""
        target = np.minimum(q, 1 - tolerances.LEAST_TAIL)

        def excess(rows: np.ndarray, y: np.ndarray) -> np.ndarray:
            with np.errstate(over="ignore"):
                cdf = self.cdf(y, at_rows(eta, rows))
            if self.is_discrete:
                return cdf - target[rows]
            return special.ndtri(np.clip(cdf, 0, 1)) - special.ndtri(target[rows])

        if (support := self.support) is not None:
            return least_listed(excess, len(q), support)
        search = least_whole_number if self.is_discrete else least_float
        return search(excess, np.broadcast_to(self.mean(eta), q.shape))

    def sample(self, rng: np.random.Generator, eta: Predictors, n_rows: int) -> np.ndarray:
        """One outcome for each row."""
        return self.quantile(np.maximum(rng.random(n_rows), TINY), eta)

    def variance(self, eta: Predictors) -> np.ndarray:
        """The variance of y. This default takes it from draws, which are the same at each call."""
        rng, mean = np.random.default_rng(0), self.mean(eta)
        squares = ((self.sample(rng, eta, len(eta["mean"])) - mean) ** 2 for _ in range(_DRAWS))
        return np.asarray(sum(squares)) / _DRAWS

    # These two give the ranked probability score of a law with a density. Without them, it comes
    # from draws.

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> Any:
        """E|Y - y|, or None."""
        return None

    def mean_difference(self, eta: Predictors) -> Any:
        """E|Y - Y'| for two independent outcomes, or None."""
        return None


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

    def mean_distance(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.abs(y - self.point)

    def mean_difference(self, eta: Predictors) -> float:
        return 0.0

    def is_possible(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return y == self.point

    def variance(self, eta: Predictors) -> np.ndarray:
        return np.zeros(())

    def cdf(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return (y >= self.point).astype(float)

    def quantile(self, q: np.ndarray, eta: Predictors) -> np.ndarray:
        return np.full(len(q), self.point)


@saved("constant")
@dataclass(frozen=True)
class EqualValues(PointMass):
    """What is left of a law with a density when all its values are equal."""

    @property
    def is_discrete(self) -> bool:
        return False  # the point need not be a whole number

    def mean_range(self, eta: Predictors) -> tuple[Any, Any]:
        return self.point, self.point

    def log_mass(self, y: np.ndarray, eta: Predictors) -> np.ndarray:
        return self.log_density(y, eta)


def at_rows(eta: Predictors, rows: Any) -> dict[str, Any]:
    """The predictors of some rows."""
    return {name: value[rows] if np.ndim(value) else value for name, value in eta.items()}


def only_zeros(limits: dict[str, float]) -> Boundary:
    """The boundary of a response that is zero throughout."""
    message = "y is all zero: the model predicts zero, and has no standard errors."
    return Boundary(PointMass(), {"mean": -np.inf, **limits}, message)


def boundaries_between(law: Law, simpler: Law) -> list[Boundary] | None:
    """The boundaries crossed on the way from one law to another; None if there is no way."""
    if law.includes(simpler):
        return []
    for boundary in law.boundaries():
        if (rest := boundaries_between(boundary.law, simpler)) is not None:
            return [boundary, *rest]
    return None


def simpler_laws(law: Law) -> list[Law]:
    """Every law at the boundaries of this one, those with the fewest parts first."""
    found: list[Law] = []
    for boundary in law.boundaries():
        found += [each for each in (*simpler_laws(boundary.law), boundary.law) if each not in found]
    return sorted(found, key=lambda each: len(each.parts))
