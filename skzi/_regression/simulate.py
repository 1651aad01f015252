"""What the generators of regression data share: covariates, predictors and zeros."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special

from .._input.vectors import read_vector
from .._resampling.batches import make_rng
from .._runtime.params import check_int, check_real


@dataclass(frozen=True)
class Scenario:
    """Standard normal covariates, what they add to the mean predictor, and which rows are zero."""

    rng: np.random.Generator
    X: np.ndarray
    effect: np.ndarray
    is_zero: np.ndarray

    @classmethod
    def draw(
        cls, n_samples: int, zero_inflation: float, coef: Any, zero_coef: Any, random_state: Any
    ) -> Self:
        check_int("n_samples", n_samples, 1)
        check_real("zero_inflation", zero_inflation, 0, 1)
        slopes = read_vector(coef, "coef", None)
        zero_slopes = 0 * slopes if zero_coef is None else read_vector(zero_coef, "zero_coef", None)
        if len(zero_slopes) != len(slopes):
            raise ValueError(
                f"zero_coef has {len(zero_slopes)} entries, but coef has {len(slopes)}."
            )
        rng = make_rng(random_state)
        X = rng.standard_normal((n_samples, len(slopes)))
        chance = special.expit(special.logit(zero_inflation) + X @ zero_slopes)
        return cls(rng, X, X @ slopes, rng.random(n_samples) < chance)
