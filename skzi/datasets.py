"""Seeded generators for each paper's simulation."""

from .selection.simulate import make_gradient, make_proportions

__all__ = ["make_gradient", "make_proportions"]
