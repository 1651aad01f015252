"""Ordinal probit regression for counts, by maximum likelihood and by Gibbs sampling."""

from .diagnostics import ess_bulk, r_hat
from .gibbs import OrdinalProbitGibbs
from .probit import OrdinalProbit
from .simulate import make_ordinal_negbin, make_ordinal_poisson

__all__ = [
    "OrdinalProbit",
    "OrdinalProbitGibbs",
    "ess_bulk",
    "make_ordinal_negbin",
    "make_ordinal_poisson",
    "r_hat",
]
