"""From an estimator's options, X and y to a `Problem`."""
