"""Scores for mostly-zero responses, and scorers for searches."""

from .counts import (
    log_likelihood_scorer,
    quantile_residuals,
    ranked_probability_score,
    ranked_probability_scorer,
)
from .indicator import spearman_indicator, spearman_indicator_scorer

__all__ = [
    "log_likelihood_scorer",
    "quantile_residuals",
    "ranked_probability_score",
    "ranked_probability_scorer",
    "spearman_indicator",
    "spearman_indicator_scorer",
]
