"""Plots of fitted estimators. Each takes an optional ``ax`` and returns the axes."""

from ._association import plot_local_association
from ._coefficients import plot_coefficients, plot_random_effects
from ._mean_curve import plot_mean_curve
from ._mean_surface import plot_mean_surface
from ._means import plot_means
from ._pairs import plot_pair_matrix
from ._posterior import plot_inclusion, plot_trace
from ._residuals import plot_quantile_residuals, plot_residuals, plot_rootogram
from ._responses import plot_response_effects, plot_volcano
from ._selection import plot_correlations, plot_null_distribution, plot_pvalues
from ._validation import plot_coefficient_stability, plot_indicator_path, plot_scores

__all__ = [
    "plot_coefficient_stability",
    "plot_coefficients",
    "plot_correlations",
    "plot_inclusion",
    "plot_indicator_path",
    "plot_local_association",
    "plot_mean_curve",
    "plot_mean_surface",
    "plot_means",
    "plot_null_distribution",
    "plot_pair_matrix",
    "plot_pvalues",
    "plot_quantile_residuals",
    "plot_random_effects",
    "plot_residuals",
    "plot_response_effects",
    "plot_rootogram",
    "plot_scores",
    "plot_trace",
    "plot_volcano",
]
