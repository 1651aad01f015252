"""Tests and estimates as plain functions, and their results."""

from .selection import BlockPermutationResult, block_permutation_test

__all__ = ["BlockPermutationResult", "block_permutation_test"]
