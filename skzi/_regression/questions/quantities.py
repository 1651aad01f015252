"""Functions of the parameters that a user asks about, and their linear combinations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .. import tolerances
from ..fitted.changed import Total, completed
from ..fitted.model import Model

# Some values, and their gradients in a model's parameters, one in each row.
Evaluated = tuple[np.ndarray, np.ndarray]


class Average(NamedTuple):
    """One quantity, such as the average prediction of some rows."""

    function: Callable[[Model], Total]
    low: float = -np.inf
    high: float = np.inf
    is_estimable: bool = True


@dataclass(frozen=True)
class Quantities:
    """Functions of the parameters, at the estimates."""

    values: np.ndarray
    gradients: np.ndarray | None = None  # one in each row; None for the parameters themselves
    bounds: tuple[Any, Any] | None = None  # that the values cannot leave, nor their intervals
    added_variance: Any = 0.0  # from what is no parameter, such as a group's effect
    is_estimable: Any = True
    # Those at some positions, under other parameters. Only a separated fit asks for that.
    again: Callable[[Model, np.ndarray], Evaluated] | None = None
    # The same for other values that are zero whenever these are, and are easier to hold there.
    again_for_tests: Callable[[Model, np.ndarray], Evaluated] | None = None
    # What `Separation.settle` adds: which rest on unbounded estimates, and all at its point nearby.
    is_unbounded: Any = False
    near: Evaluated | None = None

    @classmethod
    def of(cls, model: Model, makers: Sequence[Callable[[], Average]]) -> "Quantities":
        """An `Average` holds its rows, so each is made when it is needed, and few are kept."""
        made = lru_cache(maxsize=2)(lambda position: makers[position]())
        lows, highs, estimable = np.empty((3, len(makers)))

        def total(other: Model, position: int) -> Total:
            """The bounds are noted on the way, which spares making each average twice."""
            function, lows[position], highs[position], estimable[position] = made(position)
            return function(other)

        def again(other: Model, chosen: np.ndarray) -> Evaluated:
            terms = {part: other.term_slice(part) for part in other.designs}
            found = list(completed((total(other, k) for k in chosen.tolist()), terms))
            gradients = [each.gradient for each in found] or np.empty((0, len(other.params)))
            return np.array([each.value for each in found]), np.array(gradients)

        values, gradients = again(model, np.arange(len(makers)))
        return cls(values, gradients, (lows, highs), is_estimable=estimable > 0, again=again)

    def combined(self, weights: Any, in_logs: bool = False) -> "Quantities":
        """For each row of `weights`, the weighted sum of these quantities, or of their logs."""
        weights = sparse.csr_array(weights)
        weights.eliminate_zeros()

        def combine(matrix: Any, values: np.ndarray, gradients: Any) -> Evaluated:
            if in_logs:
                with np.errstate(divide="ignore"):
                    values, divisors = np.log(values), np.where(values > 0, values, np.inf)
                gradients = gradients / divisors[:, None]
            return _without_rounding(matrix, values), _without_rounding(matrix, gradients)

        @lru_cache(maxsize=1)
        def rows_at(chosen: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
            rows = weights[list(chosen)]
            return (used := np.unique(rows.indices)), rows[:, used].toarray()

        def again(other: Model, chosen: np.ndarray) -> Evaluated:
            assert self.again is not None
            used, rows = rows_at(tuple(chosen))
            return combine(rows, *self.again(other, used))

        def log_balance(other: Model, chosen: np.ndarray) -> Evaluated:
            """A difference also vanishes as both its sides do, which their ratio does not."""
            assert self.again is not None and self.bounds is not None
            used, rows = rows_at(tuple(chosen))
            if in_logs or (self.bounds[0][used] < 0).any() or not rows.min() < 0 < rows.max():
                return again(other, chosen)
            values, gradients = self.again(other, used)
            plus, minus = np.maximum(rows, 0), np.maximum(-rows, 0)
            shares = plus / (plus @ values)[:, None] - minus / (minus @ values)[:, None]
            return np.log((plus @ values) / (minus @ values)), shares @ gradients

        def any_of(flags: Any) -> np.ndarray:
            return np.asarray(abs(weights) @ np.broadcast_to(flags, self.values.shape) > 0)

        return Quantities(
            *combine(weights, self.values, self.gradients),
            is_estimable=~any_of(np.logical_not(self.is_estimable)),
            again=again,
            again_for_tests=log_balance,
            is_unbounded=any_of(self.is_unbounded),
            near=self.near and combine(weights, *self.near),
        )


def _without_rounding(weights: Any, terms: np.ndarray) -> np.ndarray:
    """Weighted sums. Terms that cancel give 0, lest their rounding errors be tested."""
    with np.errstate(invalid="ignore"):
        sums, sizes = weights @ terms, abs(weights) @ np.abs(terms)
    return np.where(np.abs(sums) < tolerances.ROUNDING * sizes, 0.0, sums)
