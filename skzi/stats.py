"""Tests and estimates as plain functions, and their results."""

from .counts import (
    VuongResult,
    ZeroInflationResult,
    ZIPResult,
    fit_zip,
    vuong_test,
    zero_inflation_test,
)
from .selection import BlockPermutationResult, block_permutation_test

__all__ = [
    "BlockPermutationResult",
    "VuongResult",
    "ZIPResult",
    "ZeroInflationResult",
    "block_permutation_test",
    "fit_zip",
    "vuong_test",
    "zero_inflation_test",
]
