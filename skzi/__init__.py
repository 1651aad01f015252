"""scikit-learn estimators for data that are mostly zeros."""

from . import datasets, exceptions, metrics, model_selection, plots, preprocessing, stats
from .association import LocalAssociation
from .counts import HurdleRegressor, NegativeBinomialRegressor, ZINegativeBinomialEM, ZIPoissonEM
from .exceptions import SkziWarning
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
    "exceptions",
    "metrics",
    "model_selection",
    "plots",
    "preprocessing",
    "stats",
]
