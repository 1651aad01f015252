"""The engine of every maximum-likelihood regressor.

A model is a law and its parts. Each room has one product, and imports only from those above it:

- `laws`: what a law must say; inflation, hurdles and truncation around any law.
- `training`: options, X and y become a `Problem`.
- `solve`: a `Problem` becomes its `Maximum`.
- `fitted`: a `Fit` turns that into estimates, their covariance, and a predictive `Model`.
- `mixed`: the same for the likelihood with random effects integrated out.
- `questions`: a fit becomes tables.

`estimator` adds scikit-learn's conventions. Its `_fit` is the place to start reading.
"""
