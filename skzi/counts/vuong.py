"""Vuong's test between non-nested models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._input.table import Table
from .._input.vectors import read_series, read_weights
from .._regression.outcomes import unwrap
from .._resampling.pvalues import from_tails
from .._runtime.messages import warn
from .._runtime.params import check_option
from ..exceptions import InvalidTestWarning, LowPowerWarning
from .base import ZeroInflatedRegressor


@dataclass(frozen=True)
class VuongResult:
    """The outcome of `vuong_test`.

    Attributes
    ----------
    statistic, pvalue : float
        A standard normal score, positive in favour of the first model, and its p-value.
    correction : {None, "aic", "bic"}
        The allowance made for the numbers of parameters.
    """

    statistic: float
    pvalue: float
    correction: str | None


def vuong_test(
    first: Any,
    second: Any,
    X: Any,
    y: Any,
    *,
    correction: str | None = None,
    alternative: str = "two-sided",
    sample_weight: Any = None,
    **kwargs: Any,
) -> VuongResult:
    """Test whether two fitted, non-nested models are equally close to the truth.

    Parameters
    ----------
    first, second : fitted estimators
        Models with a ``log_likelihood`` method, or pipelines or searches that end in one.
    X, y
        The data that both were fitted to.
    correction : {None, "aic", "bic"}, default=None
        Charge each model for its parameters, as that criterion does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" is that the first model is the closer.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred.
    **kwargs
        Passed to ``log_likelihood``, such as ``exposure``.

    Returns
    -------
    VuongResult
    """
    check_option("correction", correction, (None, "aic", "bic"))
    check_option("alternative", alternative, ("two-sided", "greater", "less"))
    rows = Table.without_columns(X)
    y, weights = read_series(y, "y", rows), read_weights(sample_weight, rows)
    (first, X_first), (second, X_second) = unwrap(first, X), unwrap(second, X)
    logliks = (
        first.log_likelihood(X_first, y, **kwargs),
        second.log_likelihood(X_second, y, **kwargs),
    )
    used, n = weights > 0, weights.sum()
    if n <= 1:
        raise ValueError("Vuong's test needs more than one observation.")
    if (impossible := used & ~np.isfinite(logliks).all(axis=0)).any():
        raise ValueError(f"A model gives probability zero to row {impossible.argmax()}.")
    _warn_if_nested(first, second)
    gaps, weights = logliks[0][used] - logliks[1][used], weights[used]
    total = weights @ gaps
    spread = np.sqrt(weights @ (gaps - total / n) ** 2 / (n - 1))
    if correction:
        total -= (_n_params(first) - _n_params(second)) * (
            1 if correction == "aic" else np.log(n) / 2
        )
    if spread < 1e-6:
        warn(
            "The models give every row the same likelihood, so the test cannot tell them apart.",
            LowPowerWarning,
        )
        return VuongResult(0.0, 1.0, correction)
    z = float(total / (spread * np.sqrt(n)))
    pvalue = from_tails(special.ndtr(z), special.ndtr(-z), alternative)
    return VuongResult(z, float(pvalue), correction)


def _n_params(model: Any) -> float:
    if hasattr(model, "n_params_"):
        return model.n_params_
    if hasattr(model, "cutpoints_"):
        return len(model.coef_) + len(model.cutpoints_)
    raise ValueError(f"{type(model).__name__} has no n_params_, so use correction=None.")


def _warn_if_nested(*models: Any) -> None:
    inflated = [model for model in models if isinstance(model, ZeroInflatedRegressor)]
    # A plain model has no zero part, or one that has vanished. Ordinal models have no intercept.
    plain = any(
        hasattr(model, "intercept_") and getattr(model, "zero_intercept_", -np.inf) == -np.inf
        for model in models
    )
    if inflated and plain:
        warn(
            "Vuong's test is not valid as a test of zero inflation: the plain model lies on the "
            "boundary of the inflated one. Use zero_inflation_test, or compare aic_.",
            InvalidTestWarning,
        )
    elif len(inflated) == 2 or type(models[0]) is type(models[1]):
        for names in ("coef_names_", "zero_coef_names_"):
            a, b = (set(getattr(model, names, ())) for model in models)
            if not (a <= b or b <= a):
                return
        warn(
            "The models look nested, and Vuong's test is valid for non-nested models only.",
            InvalidTestWarning,
        )
