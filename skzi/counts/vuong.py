"""Vuong's test between non-nested models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._input.table import Table
from .._input.vectors import read_series
from .._regression.laws.contract import boundaries_between
from .._regression.laws.zeros import ZeroInflated
from .._regression.predictive import takes_row_values
from .._regression.questions.comparison import refuse_sampling_weights, warn_if_clustered
from .._regression.questions.outcomes import goes_by_block, is_continuous, unwrap, unwrap_with_y
from .._regression.training.per_row import read_frequencies
from .._resampling.pvalues import from_tails
from .._runtime.messages import listed, warn
from .._runtime.params import check_option
from ..exceptions import InvalidTestWarning, LowPowerWarning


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


@takes_row_values
def vuong_test(
    first: Any,
    second: Any,
    X: Any,
    y: Any = None,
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
        The data that both were fitted to. Without y, it is the left side of the first formula.
    correction : {None, "aic", "bic"}, default=None
        Charge each model for its parameters, as that criterion does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        "greater" is that the first model is the closer.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each row occurred.
    **kwargs
        Other arguments of ``log_likelihood``, such as a Dirichlet model's ``groups``.

    Returns
    -------
    VuongResult
    """
    check_option("correction", correction, (None, "aic", "bic"))
    check_option("alternative", alternative, ("two-sided", "greater", "less"))
    rows = Table.without_columns(X)
    (first, X_first, outcomes), (second, X_second) = unwrap_with_y(first, X, y), unwrap(second, X)
    responses = {getattr(model, "_response_name", "") for model in (first, second)} - {""}
    if y is None and len(responses) > 1:
        raise ValueError(f"The models have different responses: {listed(sorted(responses))}.")
    y, weights = read_series(outcomes, "y", rows), read_frequencies(sample_weight, rows)
    _check_independence(first, second)
    pairs = (first, X_first), (second, X_second)
    logliks = np.array([model.log_likelihood(X, y, **kwargs) for model, X in pairs])
    if (impossible := (weights > 0) & ~np.isfinite(logliks).all(axis=0)).any():
        raise ValueError(f"A model gives probability zero to row {impossible.argmax()}.")
    gaps = np.subtract(*np.where(weights > 0, logliks, 0.0))
    if goes_by_block(first) or goes_by_block(second):
        gaps, weights = _by_block(pairs, gaps, weights, kwargs)
    elif is_continuous(first) or is_continuous(second):
        _check_same_masses(pairs, y, weights, kwargs)
    used, n = weights > 0, weights.sum()
    if n <= 1:
        raise ValueError("Vuong's test needs more than one observation.")
    _warn_if_nested(first, second)
    gaps, weights = gaps[used], weights[used]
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


def _check_independence(*models: Any) -> None:
    """Refuse a pseudo-likelihood, and warn if a model says that the rows are dependent."""
    fits = [model for model in models if hasattr(model, "_estimates")]
    for model in fits:
        refuse_sampling_weights(model, "vuong_test")
    if any(model._record.variances for model in fits):
        raise ValueError(
            "vuong_test needs a likelihood that is a sum over independent rows, which a model "
            "with random effects does not have. Use compare_models, or hold out whole groups."
        )
    if fits:
        warn_if_clustered(max(fits, key=lambda model: model._estimates.n_clusters), "vuong_test")


def _by_block(
    pairs: Any, gaps: np.ndarray, weights: np.ndarray, kwargs: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """The gaps and the weights of whole blocks."""
    blocks: list[Any] = [
        model._blocks(X, **kwargs) if goes_by_block(model) else None for model, X in pairs
    ]
    if not np.array_equal(blocks[0], blocks[1]):
        raise ValueError(
            "The likelihood of a Dirichlet model is that of whole blocks, and compares only with "
            "another of the same blocks. Use continuous_ranked_probability_scorer instead."
        )
    of_block = np.zeros(blocks[0].max() + 1)
    of_block[blocks[0]] = weights
    if (of_block[blocks[0]] != weights).any():
        raise ValueError("sample_weight must be the same in all rows of a block.")
    return np.bincount(blocks[0], gaps), of_block


def _check_same_masses(pairs: Any, y: Any, weights: np.ndarray, kwargs: dict[str, Any]) -> None:
    """Refuse to set a probability against a density, which depends on the units of y."""

    def has_mass(model: Any, X: Any) -> np.ndarray:
        if not is_continuous(model):
            return np.ones(len(y), dtype=bool)
        outcomes = model._read_scored(y, Table.without_columns(X))
        return model._distribution(X, **kwargs).logpmf(outcomes[:, None])[:, 0] > -np.inf

    if (differs := (has_mass(*pairs[0]) != has_mass(*pairs[1])) & (weights > 0)).any():
        raise ValueError(
            f"In row {differs.argmax()}, one model gives y a probability and the other a density, "
            "which do not compare. Use continuous_ranked_probability_scorer instead."
        )


def _n_params(model: Any) -> float:
    if hasattr(model, "n_params_"):
        return model.n_params_
    if hasattr(model, "cutpoints_"):
        return len(model.coef_) + len(model.cutpoints_)
    raise ValueError(f"{type(model).__name__} has no n_params_, so use correction=None.")


def _warn_if_nested(*models: Any) -> None:
    laws = [model._record.law for model in models if hasattr(model, "_record")]
    inflated = [law for law in laws if isinstance(law, ZeroInflated)]
    bases = [law.base if isinstance(law, ZeroInflated) else law for law in laws]
    if len(bases) == 2 and all(boundaries_between(*pair) is None for pair in (bases, bases[::-1])):
        return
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
