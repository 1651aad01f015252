"""Starting values: a least-squares fit to the law's guesses, then the law's own constants."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .blocks import Data
from .law import Law
from .layout import Coefficients, Layout
from .likelihood import Point
from .newton import newton_step


@dataclass(frozen=True)
class _Alone(Law):
    """Stands for a law that has only this part."""

    part: str

    @property
    def parts(self) -> tuple[str, ...]:
        return (self.part,)


def starting_values(law: Law, data: Data) -> Coefficients:
    """Standardised coefficients for every part of the law."""
    mean = Layout(_Alone("mean"), data)
    slopes = _regress(mean, [law.guess(block.y, block.known) for block in data.blocks])
    eta = mean.whole_eta(slopes)
    shifts = law.start(data.y, data.weights, eta)
    start = {name: constant(data, name, shifts.get(name, 0.0)) for name in law.parts}
    if "mean" in start:
        start["mean"] = slopes + shifts.get("mean", 0.0) * _ones(data, "mean")
    if law.n_cutpoints:
        start["cutpoints"] = shifts["cutpoints"] + data.weights @ eta["mean"] / data.total_weight
    return start


def constant(data: Data, part: str, value: float) -> np.ndarray:
    """Coefficients that put a part's predictor near `value`, its offset included."""
    for block in data.blocks:
        if part in block.offsets:
            value -= block.weights @ block.offsets[part] / data.total_weight
    return value * _ones(data, part)


def _ones(data: Data, part: str) -> np.ndarray:
    """Coefficients that add 1 to every row's predictor, or come as close as they can."""
    basis = data.bases[part]
    if basis.has_intercept or basis.centre.any():
        return (basis.columns == 0).astype(float)
    targets = [1 + block.offsets.get(part, 0.0) for block in data.blocks]
    return _regress(Layout(_Alone(part), data), targets)


def _regress(layout: Layout, targets: Sequence[Any]) -> np.ndarray:
    """Weighted least squares on the blocks that have a target, with a slight ridge."""
    (part,) = layout.law.parts
    moments, products, total = np.zeros(layout.size), layout.zeros(), 0.0
    for number, (block, target) in enumerate(zip(layout.data.blocks, targets, strict=True)):
        if target is not None:
            residual = target - block.offsets.get(part, 0.0)
            layout.add_sums(moments, number, {part: block.weights * residual})
            layout.add_products(products, number, {(part, part): block.weights})
            total += block.weights.sum()
    if not total:
        return moments
    products.add_to_diagonal(layout.ridge(1e-3 * total))
    return newton_step(Point(moments, 0.0, moments, products), np.inf, np.inf)
