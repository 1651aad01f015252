"""Ordinal regression for counts and ordered levels, by maximum likelihood and by Gibbs sampling."""

from .diagnostics import ess_bulk, r_hat
from .estimators import OrdinalLogit, OrdinalProbit
from .gibbs import OrdinalProbitGibbs
from .parallel_slopes import parallel_slopes_test
from .simulate import make_ordinal_negbin, make_ordinal_poisson

__all__ = [
    "OrdinalLogit",
    "OrdinalProbit",
    "OrdinalProbitGibbs",
    "ess_bulk",
    "make_ordinal_negbin",
    "make_ordinal_poisson",
    "parallel_slopes_test",
    "r_hat",
]
