"""The engine's objective, with the terms that tie the rows of a block together."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..._regression.blocks import Data
from ..._regression.law import Law, Predictors
from ..._regression.likelihood import Likelihood, Point
from ..._regression.newton import newton
from ..._regression.search import Fit, Search, Settings, search, settle
from ..._regression.special import log_gamma_rest
from .law import block_totals, concentration


class BlockLikelihood(Likelihood):
    """A block's total concentration takes a matrix of rank one off the information.

    The engine's `Block` is a run of rows that are stored together. It is called a batch here.
    """

    def __init__(self, law: Law, data: Data, ridge: float = 0.0) -> None:
        super().__init__(law, data, ridge)
        self.n_blocks = 1 + max(int(batch.known["block"].max()) for batch in data.blocks)
        self.non_zero = [k for k, batch in enumerate(data.blocks) if batch.y.first > 0]
        self.block_weights = np.zeros(self.n_blocks)
        for batch in data.blocks:
            self.block_weights[batch.known["block"]] = batch.weights

    def totals(self, params: np.ndarray) -> np.ndarray:
        """By block, the sum of its components' concentrations; 1 if it has none."""
        totals = np.zeros(self.n_blocks)
        for number in self.non_zero:
            eta = self.layout.eta(number, params)
            totals += block_totals(eta["block"], eta, self.n_blocks)
        return np.where(totals > 0, totals, 1.0)

    def by_block(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Iterator[Any]:
        totals = self.totals(params)
        extra = [{"total": totals[batch.known["block"]]} for batch in self.data.blocks]
        return super().by_block(params, law, extra)

    def coupling(self, params: np.ndarray) -> np.ndarray:
        """Blocks by parameters: each block's information lacks the outer product of its row."""
        totals = self.totals(params)
        scale = np.sqrt(self.block_weights * (totals + log_gamma_rest(totals)[2])) / totals
        out = np.zeros((self.n_blocks, self.layout.size))
        for number in self.non_zero:
            eta = self.layout.eta(number, params)
            alphas = {"mean": concentration(eta["mean"])}
            if "remainder" in eta:
                portion = eta["portion"] * (eta["rest"] > 0)
                alphas["remainder"] = portion * concentration(eta["remainder"])
            self.layout.add_sums_by_group(out, number, alphas, eta["block"])
        return out * scale[:, None]

    def evaluate(
        self, params: np.ndarray, law: Law | None = None, extra: Sequence[Predictors] = ()
    ) -> Point:
        point, coupling = super().evaluate(params), self.coupling(params)
        point.information.border[:] -= coupling.T @ coupling
        return point


def search_by_block(
    asked: Law, data: Data, settings: Settings, advance: Callable[[int], object]
) -> Fit:
    """Fit the law by the engine's Newton steps, without the parts whose events never occur."""
    law, boundaries = settle(asked, data.y)
    if not law.parts:
        return search(asked, data, settings)
    likelihood, plain = BlockLikelihood(law, data, settings.ridge), Search(law, data, settings)

    def evaluate(params: np.ndarray) -> Point:
        advance(1)
        return likelihood.evaluate(params)

    start = evaluate(likelihood.layout.join(plain.start))
    ascent = newton(evaluate, start, settings.max_iter, plain.tol)
    return Fit(likelihood, ascent, boundaries)
