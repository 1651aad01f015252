"""From a maximum to estimates, their covariance and a predictive model. `fit` leads."""
