"""Splitters for mostly-zero responses, and the indicator against the number of factors."""

from .path import indicator_path
from .splitters import ZeroStratifiedGroupKFold, ZeroStratifiedKFold, ZeroStratifiedShuffleSplit

__all__ = [
    "ZeroStratifiedGroupKFold",
    "ZeroStratifiedKFold",
    "ZeroStratifiedShuffleSplit",
    "indicator_path",
]
