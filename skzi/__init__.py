"""scikit-learn estimators for data that are mostly zeros."""
