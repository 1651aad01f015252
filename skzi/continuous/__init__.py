"""Models of proportions and amounts: beta, gamma, lognormal, Tweedie and Dirichlet."""

from .dirichlet.estimator import ZIDirichletRegressor
from .estimators import TwoPartRegressor, ZIBetaRegressor
from .simulate import (
    make_zero_inflated_amounts,
    make_zero_inflated_beta,
    make_zero_inflated_dirichlet,
)
from .tweedie import TweedieRegressor

__all__ = [
    "TweedieRegressor",
    "TwoPartRegressor",
    "ZIBetaRegressor",
    "ZIDirichletRegressor",
    "make_zero_inflated_amounts",
    "make_zero_inflated_beta",
    "make_zero_inflated_dirichlet",
]
