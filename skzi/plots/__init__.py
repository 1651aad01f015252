"""Plots of fitted estimators. Each takes an optional ``ax`` and returns the axes."""
