"""Tests and estimates as plain functions, and their results."""

from ._regression.questions.checking import check_fit
from ._regression.questions.comparison import (
    LikelihoodRatioResult,
    compare_models,
    likelihood_ratio_test,
)
from ._regression.questions.side_by_side import report_models
from ._runtime.reports.document import Report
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
    "Report",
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
    "report_models",
    "vuong_test",
    "zero_inflation_test",
]
