"""Splitters for mostly-zero responses, and the indicator's path and bootstrap."""

from .bootstrap import bootstrap_indicator
from .bootstrap_result import IndicatorBootstrapResult
from .path import indicator_path
from .splitters import ZeroStratifiedGroupKFold, ZeroStratifiedKFold, ZeroStratifiedShuffleSplit

__all__ = [
    "IndicatorBootstrapResult",
    "ZeroStratifiedGroupKFold",
    "ZeroStratifiedKFold",
    "ZeroStratifiedShuffleSplit",
    "bootstrap_indicator",
    "indicator_path",
]
