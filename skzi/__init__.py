"""scikit-learn estimators for data that are mostly zeros."""

from . import datasets, exceptions, metrics, model_selection, plots, preprocessing, stats
from ._runtime.pickled_names import register_names as _register_names
from .association import LocalAssociation
from .continuous import TweedieRegressor, TwoPartRegressor, ZIBetaRegressor, ZIDirichletRegressor
from .counts import (
    BinomialRegressor,
    HurdleRegressor,
    NegativeBinomialRegressor,
    PoissonRegressor,
    ZIBinomialRegressor,
    ZINegativeBinomialEM,
    ZIPoissonEM,
)
from .exceptions import SkziWarning
from .indicator import SpearmanIndicatorRegressor
from .multiresponse import MultiResponseRegressor
from .ordinal import OrdinalLogit, OrdinalProbit, OrdinalProbitGibbs
from .selection import BlockPermutationSelector

__version__ = "0.3.0"

__all__ = [
    "BinomialRegressor",
    "BlockPermutationSelector",
    "HurdleRegressor",
    "LocalAssociation",
    "MultiResponseRegressor",
    "NegativeBinomialRegressor",
    "OrdinalLogit",
    "OrdinalProbit",
    "OrdinalProbitGibbs",
    "PoissonRegressor",
    "SkziWarning",
    "SpearmanIndicatorRegressor",
    "TweedieRegressor",
    "TwoPartRegressor",
    "ZIBetaRegressor",
    "ZIBinomialRegressor",
    "ZIDirichletRegressor",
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

_register_names()
