"""Scores for mostly-zero responses, and scorers for searches."""

from .indicator import spearman_indicator, spearman_indicator_scorer

__all__ = ["spearman_indicator", "spearman_indicator_scorer"]
