"""Permutation tests of factors against a mostly-zero response, and the selector built on them."""

from .permutation_test import block_permutation_test
from .result import BlockPermutationResult
from .selector import BlockPermutationSelector
from .simulate import make_gradient, make_proportions

__all__ = [
    "BlockPermutationResult",
    "BlockPermutationSelector",
    "block_permutation_test",
    "make_gradient",
    "make_proportions",
]
