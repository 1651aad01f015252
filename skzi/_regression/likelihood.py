"""The objective of any law on some data, with its gradient and information matrix."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .blocks import Block, Data
from .bordered import Bordered
from .law import Derivatives, Law, Predictors
from .layout import Layout


class Point(NamedTuple):
    """The objective at some parameters; `information` is minus its Hessian."""

    params: np.ndarray
    value: float
    gradient: np.ndarray
    information: Bordered


class Likelihood:
    """The weighted log-likelihood, less ``ridge / 2`` times the squared standardised slopes."""

    def __init__(
        self, law: Law, data: Data, ridge: float = 0.0, progress: Callable[[], object] | None = None
    ) -> None:
        self.law, self.data, self.layout = law, data, Layout(law, data)
        self.ridge, self.progress = self.layout.ridge(ridge), progress

    def penalty(self, params: np.ndarray) -> float:
        return float(self.ridge @ params**2) / 2

    def by_block(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Iterator[tuple[int, Block, Derivatives]]:
        """Each block's number, the block, and the derivatives in its rows.

        `law` stands in for the usual one, and is also given each block's entry of `extra`.
        """
        for number, block in enumerate(self.data.blocks):
            eta = self.layout.eta(number, params)
            if extra:
                eta.update(extra[number])
            yield number, block, (law or self.law).derivatives(block.y, eta)

    def evaluate(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Point:
        """The objective and its derivatives; `law` and `extra` are as for `by_block`."""
        if self.progress is not None:
            self.progress()
        layout = self.layout
        value, gradient, information = -self.penalty(params), -self.ridge * params, layout.zeros()
        if self.law.n_cutpoints and (np.diff(params[layout.positions["cutpoints"]]) <= 0).any():
            return Point(params, -np.inf, gradient, information)
        for number, block, rows in self.by_block(params, law, extra):
            weights = block.weights
            value += weights @ rows.value if np.ndim(rows.value) else weights.sum() * rows.value
            layout.add_sums(gradient, number, weighted(rows.first, weights))
            layout.add_products(information, number, weighted(rows.second, -weights))
        information.add_to_diagonal(self.ridge)
        return Point(params, float(value), gradient, information)


def weighted(derivatives: dict[Any, Any], weights: np.ndarray) -> dict[Any, np.ndarray]:
    return {name: weights * values for name, values in derivatives.items()}
