"""Two-part models of proportions and amounts: beta, gamma, lognormal and Dirichlet."""

from .estimators import TwoPartRegressor, ZIBetaRegressor
from .simulate import make_zero_inflated_amounts, make_zero_inflated_beta

__all__ = [
    "TwoPartRegressor",
    "ZIBetaRegressor",
    "make_zero_inflated_amounts",
    "make_zero_inflated_beta",
]
