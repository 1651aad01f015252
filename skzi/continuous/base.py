"""What the regressors for shares and amounts add to the engine's."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._regression.optional_parts import WithZeroPart
from .._regression.training.choices import PartNames

MEAN = PartNames("mean", "features")


@dataclass(kw_only=True, eq=False, repr=False)
class ContinuousRegressor(WithZeroPart):
    """Base of the regressors whose y is zero, or else has a density."""

    features: Any = None

    _is_continuous = True
    _separation_example = "a level has only zeros, no zeros, or only one positive value"

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _draws(self, distribution: Any, rng: np.random.Generator, n_draws: int) -> np.ndarray:
        return np.column_stack([distribution.draw(rng) for _ in range(n_draws)])
