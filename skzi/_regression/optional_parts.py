"""Bases for regressors that have a zero part or a dispersion part: their options and methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .estimator import LikelihoodRegressor


@dataclass(kw_only=True, eq=False, repr=False)
class WithZeroPart(LikelihoodRegressor):
    """A regressor with a logistic part for zeros."""

    zero_features: Any = None
    zero_formula: str | None = None

    def predict_zero_inflation(self, X: Any, *, conditional: bool = True) -> np.ndarray:
        """Predict phi: the probability of a structural zero, or in a hurdle model of any zero.

        Parameters
        ----------
        X : array-like, frame or sparse matrix of shape (n_samples, n_features)
            Rows to predict.
        conditional : bool, default=True
            As for `predict`.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._predict_part(X, "zero", special.expit, conditional)


@dataclass(kw_only=True, eq=False, repr=False)
class WithDispersionPart(LikelihoodRegressor):
    """A regressor whose dispersion or precision may depend on X."""

    dispersion_features: Any = ()
    dispersion_formula: str | None = None
