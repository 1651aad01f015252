"""Zero-inflated, hurdle and negative binomial models of counts, with their tests and scores."""

from .comparison import VuongResult, ZeroInflationResult, vuong_test, zero_inflation_test
from .constant import ZIPResult, fit_zip
from .estimators import (
    HurdleRegressor,
    NegativeBinomialRegressor,
    ZINegativeBinomialEM,
    ZIPoissonEM,
)
from .metrics import (
    log_likelihood_scorer,
    quantile_residuals,
    ranked_probability_score,
    ranked_probability_scorer,
)
from .simulate import make_zero_inflated_counts

__all__ = [
    "HurdleRegressor",
    "NegativeBinomialRegressor",
    "VuongResult",
    "ZINegativeBinomialEM",
    "ZIPResult",
    "ZIPoissonEM",
    "ZeroInflationResult",
    "fit_zip",
    "log_likelihood_scorer",
    "make_zero_inflated_counts",
    "quantile_residuals",
    "ranked_probability_score",
    "ranked_probability_scorer",
    "vuong_test",
    "zero_inflation_test",
]
