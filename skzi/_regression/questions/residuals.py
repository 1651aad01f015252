"""Quantile residuals, under distributions that have not seen their own y."""

from typing import Any

import numpy as np
from scipy import special

from ..._input.table import Table
from ..._input.vectors import read_weights
from ..._resampling.batches import make_rng
from ..._runtime.messages import warn
from ...exceptions import InvalidTestWarning, WeightWarning
from .. import tolerances
from ..fitted.model import Distribution
from ..mixed.left_out import AtModes
from ..mixed.model import MixedModel
from .outcomes import is_continuous, model_outcomes, unwrap_with_y

# Fewer rows than this could pass for training rows by chance.
_FEW_ROWS = 20


def normal_scores(probabilities: np.ndarray) -> np.ndarray:
    """Normal quantiles, limited to about ±8, where probabilities run out of digits."""
    return special.ndtri(np.clip(probabilities, tolerances.LEAST_TAIL, 1 - tolerances.LEAST_TAIL))


def steps_at(distribution: Distribution, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's distribution function just below its y, and at it."""
    high = distribution.cdf(y[:, None])[:, 0]
    return high - np.exp(distribution.logpmf(y[:, None]))[:, 0], high


def residuals_of(
    estimator: Any, X: Any, y: Any, random_state: Any, sample_weight: Any, row_values: dict
) -> tuple[np.ndarray, Distribution | None]:
    """Randomised quantile residuals, and their distribution if it is not the predictive one."""
    rows = Table.without_columns(X)
    model, X, y = unwrap_with_y(estimator, X, y)
    y, scale = model_outcomes(model, y, rows)
    weights = None if sample_weight is None else read_weights(sample_weight, rows)
    if (left_out := _left_out(model, X, y, weights, row_values)) is not None:
        low, high = steps_at(left_out, y)
    elif scale is not None:
        pmf = model.predict_pmf(X, model.levels_, **row_values)
        low, high = (pmf * (scale < y[:, None])).sum(1), (pmf * (scale <= y[:, None])).sum(1)
    elif is_continuous(model):
        low, high = steps_at(model._distribution(X, **row_values), y)
    else:
        low, high = model.predict_cdf(X, np.c_[np.ceil(y) - 1, y], **row_values).T
    uniform = low + make_rng(random_state).random(len(y)) * (high - low)
    return normal_scores(uniform), left_out


def _left_out(
    estimator: Any, X: Any, y: np.ndarray, weights: np.ndarray | None, row_values: dict[str, Any]
) -> Distribution | None:
    """For training rows of known groups, what the other rows predict. None for any other rows."""
    model, conditional = getattr(estimator, "_model", None), row_values.get("conditional", True)
    if not isinstance(model, MixedModel) or conditional == "mode" or not conditional:
        return None
    rows = estimator._rows(X, **row_values)
    if not any(slot.known.any() for slot in model.slots(rows)):
        return None
    at_modes = AtModes(model, rows, y, np.ones(len(y)) if weights is None else weights)
    is_held, used = at_modes.in_training_groups(), at_modes.weights > 0
    if is_held[:, used].all():
        return at_modes.left_out()
    # Groups of zeros look alike in any data, so only the others are evidence.
    evidence = is_held[-1, used & (y > y.min()) & (at_modes.slots[-1][2] != 0)]
    if weights is None and estimator._record.weighted:
        warn(
            "The model was fitted with weights, without which its training rows cannot be "
            "recognised, and get residuals that are too small. Pass these rows' sample_weight, "
            "which for new rows may be ones.",
            WeightWarning,
        )
    elif len(evidence) >= _FEW_ROWS and evidence.mean() > 0.5:
        warn(
            "Most of these rows look like training rows, but they are not just the training rows "
            "of whole groups. Their own y cannot be left out of their group's effect, so their "
            "residuals are too small. Pass all the training rows, and then choose among the "
            "residuals.",
            InvalidTestWarning,
        )
    return None
