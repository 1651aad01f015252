"""The performance indicator of Ribaud et al., and the linear index that maximises it."""

from .metric import spearman_indicator, spearman_indicator_scorer
from .regressor import SpearmanIndicatorRegressor

__all__ = ["SpearmanIndicatorRegressor", "spearman_indicator", "spearman_indicator_scorer"]
