"""scikit-learn estimators for data that are mostly zeros."""

from . import datasets, metrics, model_selection, plots, preprocessing, stats
from ._core.exceptions import SkziWarning
from .association import LocalAssociation
from .counts import HurdleRegressor, NegativeBinomialRegressor, ZINegativeBinomialEM, ZIPoissonEM
from .indicator import SpearmanIndicatorRegressor
from .ordinal import OrdinalProbit, OrdinalProbitGibbs
from .selection import BlockPermutationSelector

__version__ = "0.1.0"

__all__ = [
    "BlockPermutationSelector",
    "HurdleRegressor",
    "LocalAssociation",
    "NegativeBinomialRegressor",
    "OrdinalProbit",
    "OrdinalProbitGibbs",
    "SkziWarning",
    "SpearmanIndicatorRegressor",
    "ZINegativeBinomialEM",
    "ZIPoissonEM",
    "datasets",
    "metrics",
    "model_selection",
    "plots",
    "preprocessing",
    "stats",
]
