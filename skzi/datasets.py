"""Seeded generators for each paper's simulation."""

from .association import make_trial
from .counts import make_zero_inflated_counts
from .selection.simulate import make_gradient, make_proportions

__all__ = ["make_gradient", "make_proportions", "make_trial", "make_zero_inflated_counts"]
