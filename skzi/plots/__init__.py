"""Plots of fitted estimators. Each takes an optional ``ax`` and returns the axes."""

from ._validation import plot_coefficient_stability, plot_indicator_path

__all__ = ["plot_coefficient_stability", "plot_indicator_path"]
