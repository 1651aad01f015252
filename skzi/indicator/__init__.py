"""The performance indicator of Ribaud et al., and the linear index that maximises it."""

from .regressor import SpearmanIndicatorRegressor

__all__ = ["SpearmanIndicatorRegressor"]
