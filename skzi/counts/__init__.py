"""Zero-inflated, hurdle, negative binomial and binomial models of counts, with their tests."""

from .binomial_estimators import BinomialRegressor, ZIBinomialRegressor
from .constant import ZIPResult, fit_zip
from .estimators import (
    HurdleRegressor,
    NegativeBinomialRegressor,
    PoissonRegressor,
    ZINegativeBinomialEM,
    ZIPoissonEM,
)
from .inflation_test import ZeroInflationResult, zero_inflation_test
from .simulate import make_zero_inflated_binomial, make_zero_inflated_counts
from .vuong import VuongResult, vuong_test

__all__ = [
    "BinomialRegressor",
    "HurdleRegressor",
    "NegativeBinomialRegressor",
    "PoissonRegressor",
    "VuongResult",
    "ZIBinomialRegressor",
    "ZINegativeBinomialEM",
    "ZIPResult",
    "ZIPoissonEM",
    "ZeroInflationResult",
    "fit_zip",
    "make_zero_inflated_binomial",
    "make_zero_inflated_counts",
    "vuong_test",
    "zero_inflation_test",
]
