"""scikit-learn estimators for data that are mostly zeros."""

from . import datasets, metrics, model_selection, plots, preprocessing, stats
from ._core.exceptions import SkziWarning
from .indicator import SpearmanIndicatorRegressor
from .selection import BlockPermutationSelector

__version__ = "0.1.0"

__all__ = [
    "BlockPermutationSelector",
    "SkziWarning",
    "SpearmanIndicatorRegressor",
    "datasets",
    "metrics",
    "model_selection",
    "plots",
    "preprocessing",
    "stats",
]
