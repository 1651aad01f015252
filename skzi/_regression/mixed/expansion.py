"""A law's derivatives on one block of rows, up to the fourth, as arrays with the rows last.

Laplace's approximation holds second derivatives, so its own gradient and Hessian need two more
orders, but only along the predictors that have random effects. Those come first in `names`.
"""

from collections.abc import Sequence

import numpy as np

from ..blocks import Block
from ..law import Derivatives, Expansion, Law, Predictors

# Central differences with this step leave errors near 1e-8 in both orders.
STEP = 2.0**-11


def expand(
    law: Law, block: Block, eta: Predictors, rows: Derivatives, names: Sequence[str], n_random: int
) -> Expansion:
    """Extend `rows`, the derivatives at `eta`, by differences of the second ones."""
    weights = block.weights
    first = np.zeros((len(names), len(weights)))
    for name, values in rows.first.items():
        first[names.index(name)] = values * weights
    second = _stacked(rows, names, weights)
    third = np.zeros((n_random, *second.shape))
    fourth = np.zeros((n_random, *third.shape))

    def differences(*moved: int) -> tuple[np.ndarray, np.ndarray]:
        sides = []
        for step in (STEP, -STEP):
            there = {**eta, **{names[k]: eta[names[k]] + step for k in moved}}
            sides.append(_stacked(law.derivatives(block.y, there), names, weights))
        above, below = sides
        return (above - below) * (0.5 / STEP), (above + below - 2 * second) * STEP**-2

    present = [k for k in range(n_random) if names[k] in rows.first]
    for one in present:
        third[one], fourth[one, one] = differences(one)
        for other in present[: present.index(one)]:
            both = differences(one, other)[1] - fourth[one, one] - fourth[other, other]
            fourth[one, other] = fourth[other, one] = both / 2
    return Expansion(first, second, third, fourth)


def _stacked(rows: Derivatives, names: Sequence[str], weights: np.ndarray) -> np.ndarray:
    second = np.zeros((len(names), len(names), len(weights)))
    for pair, values in rows.second.items():
        one, other = names.index(pair[0]), names.index(pair[1])
        np.multiply(values, weights, out=second[one, other])
        if one != other:
            second[other, one] = second[one, other]
    return second
