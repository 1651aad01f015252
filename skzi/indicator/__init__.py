"""The performance indicator of Ribaud et al., and the linear index that maximises it."""

import importlib
from typing import Any

from .regressor import SpearmanIndicatorRegressor

__all__ = ["SpearmanIndicatorRegressor", "spearman_indicator", "spearman_indicator_scorer"]


def __getattr__(name: str) -> Any:
    # skzi.metrics defines the score and its scorer, and itself imports this package.
    if name in __all__:
        return getattr(importlib.import_module("skzi.metrics"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
