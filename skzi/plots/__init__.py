"""Plots of fitted estimators. Each takes an optional ``ax`` and returns the axes."""

from ._association import plot_local_association
from ._counts import plot_coefficients, plot_quantile_residuals, plot_rootogram
from ._ordinal import plot_inclusion, plot_mean_curve, plot_trace
from ._selection import plot_null_distribution, plot_pvalues
from ._validation import plot_coefficient_stability, plot_indicator_path

__all__ = [
    "plot_coefficient_stability",
    "plot_coefficients",
    "plot_inclusion",
    "plot_indicator_path",
    "plot_local_association",
    "plot_mean_curve",
    "plot_null_distribution",
    "plot_pvalues",
    "plot_quantile_residuals",
    "plot_rootogram",
    "plot_trace",
]
