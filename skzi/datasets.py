"""Seeded generators for each paper's simulation, and for each regression model."""

from .association import make_trial
from .continuous import (
    make_zero_inflated_amounts,
    make_zero_inflated_beta,
    make_zero_inflated_dirichlet,
)
from .counts import make_zero_inflated_binomial, make_zero_inflated_counts
from .ordinal import make_ordinal_negbin, make_ordinal_poisson
from .selection import make_gradient, make_proportions

__all__ = [
    "make_gradient",
    "make_ordinal_negbin",
    "make_ordinal_poisson",
    "make_proportions",
    "make_trial",
    "make_zero_inflated_amounts",
    "make_zero_inflated_beta",
    "make_zero_inflated_binomial",
    "make_zero_inflated_counts",
    "make_zero_inflated_dirichlet",
]
