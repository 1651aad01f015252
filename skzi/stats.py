"""Tests and estimates as plain functions, and their results."""

from .counts import (
    VuongResult,
    ZeroInflationResult,
    ZIPResult,
    fit_zip,
    vuong_test,
    zero_inflation_test,
)
from .ordinal import ess_bulk, r_hat
from .selection import BlockPermutationResult, block_permutation_test

__all__ = [
    "BlockPermutationResult",
    "VuongResult",
    "ZIPResult",
    "ZeroInflationResult",
    "block_permutation_test",
    "ess_bulk",
    "fit_zip",
    "r_hat",
    "vuong_test",
    "zero_inflation_test",
]
