"""Tests and estimates as plain functions, and their results."""

from ._regression.questions.checking import check_fit
from ._regression.questions.comparison import (
    LikelihoodRatioResult,
    compare_models,
    likelihood_ratio_test,
)
from .counts import (
    VuongResult,
    ZeroInflationResult,
    ZIPResult,
    fit_zip,
    vuong_test,
    zero_inflation_test,
)
from .ordinal import ess_bulk, parallel_slopes_test, r_hat
from .selection import BlockPermutationResult, block_permutation_test

__all__ = [
    "BlockPermutationResult",
    "LikelihoodRatioResult",
    "VuongResult",
    "ZIPResult",
    "ZeroInflationResult",
    "block_permutation_test",
    "check_fit",
    "compare_models",
    "ess_bulk",
    "fit_zip",
    "likelihood_ratio_test",
    "parallel_slopes_test",
    "r_hat",
    "vuong_test",
    "zero_inflation_test",
]
