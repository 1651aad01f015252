"""Comparing fitted models: information criteria, and the likelihood ratio of nested ones."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd
from scipy import special
from sklearn.utils.validation import check_is_fitted

from ..._runtime.display import plain_table
from ..._runtime.messages import listed, warn
from ...exceptions import FewGroupsWarning, InvalidTestWarning
from .. import tolerances
from ..fitted.fit import Record
from ..laws.contract import boundaries_between
from ..mixed.nodes import LONG_RULE
from .outcomes import goes_by_block, is_continuous, unwrap

# With ten degrees of freedom, a likelihood ratio rejects about 8% of true nulls.
_FEW_DEGREES = 15


@dataclass(frozen=True)
class LikelihoodRatioResult:
    """The outcome of `likelihood_ratio_test`.

    Attributes
    ----------
    statistic, pvalue : float
        Twice the gain in log-likelihood, and its p-value.
    df : int
        How many more parameters the larger model has.
    boundary : bool
        Whether the smaller model lies at the edge of the larger one. The statistic is then
        compared with an equal mixture of chi-squared laws on ``df - 1`` and ``df`` degrees of
        freedom.
    """

    statistic: float
    pvalue: float
    df: int
    boundary: bool


def compare_models(models: Mapping[Any, Any]) -> pd.DataFrame:
    """Rank models of the same outcomes by Akaike's criterion.

    Parameters
    ----------
    models : mapping of names to fitted estimators
        Maximum-likelihood regressors, or pipelines or searches that end in one. All must have
        been fitted to the same y, in the same order and with the same weights.

    Returns
    -------
    DataFrame
        By model, the best first: loglik, n_params, aic, bic, delta_aic (the excess over the
        best) and weight (Akaike weights, which sum to 1).

    Examples
    --------
    >>> from skzi import PoissonRegressor, ZIPoissonEM
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> from skzi.stats import compare_models
    >>> X, y = make_zero_inflated_counts(random_state=0)
    >>> models = {"plain": PoissonRegressor().fit(X, y), "inflated": ZIPoissonEM().fit(X, y)}
    >>> compare_models(models).index.tolist()
    ['inflated', 'plain']
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict of fitted models by name, such as {'zip': model}.")
    fitted = _comparable(models, "compare_models")
    columns = ["loglik", "n_params", "aic", "bic"]
    rows = [[getattr(model, f"{name}_") for name in columns] for model in fitted.values()]
    index = pd.Index(list(fitted), name="model", tupleize_cols=False)
    table = pd.DataFrame(rows, index, columns).sort_values("aic", kind="stable")
    table["delta_aic"] = table["aic"] - table["aic"].min()
    table["weight"] = special.softmax(-table["delta_aic"].to_numpy() / 2)
    return plain_table(table)


def likelihood_ratio_test(smaller: Any, larger: Any) -> LikelihoodRatioResult:
    """Test a model against a larger one that contains it.

    Where the smaller model lies at an edge of the larger (no zero inflation, no overdispersion,
    a variance of zero), the p-value allows for that. With several such edges it is conservative.
    Models that do not look nested, as when their offsets differ, get a warning.

    Parameters
    ----------
    smaller, larger : fitted estimators
        Maximum-likelihood regressors without a penalty, or pipelines or searches that end in one,
        fitted to the same y.

    Returns
    -------
    LikelihoodRatioResult

    Examples
    --------
    >>> from skzi import NegativeBinomialRegressor, PoissonRegressor
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> from skzi.stats import likelihood_ratio_test
    >>> X, y = make_zero_inflated_counts(zero_inflation=0, theta=2.0, random_state=0)
    >>> plain, dispersed = PoissonRegressor().fit(X, y), NegativeBinomialRegressor().fit(X, y)
    >>> result = likelihood_ratio_test(plain, dispersed)
    >>> result.df, result.boundary, result.pvalue < 0.001
    (1, True, True)
    """
    what = "likelihood_ratio_test"
    smaller, larger = _comparable({"smaller": smaller, "larger": larger}, what).values()
    for model in smaller, larger:
        if model._record.fingerprint is None:
            raise ValueError(f"{what} needs more than skzi 0.1.0 saved. Fit the model again.")
        refuse_penalty(model, what)
    small, large = smaller._record, larger._record
    df = sum(large.free.values()) - sum(small.free.values())
    crossed = boundaries_between(large.law, small.law)
    if df <= 0 or crossed is None or not _holds_random_terms(large, small):
        raise ValueError(_why_not_nested(smaller, larger, df))
    for part in (part for boundary in crossed for part in boundary.limits):
        if large.free.get(part, 0) > 1:
            label = larger._part_names[part].label
            raise ValueError(
                f"The smaller model has no {label} part, so the terms of the larger one's mean "
                f"nothing under it, and the statistic has no known law. Test a constant {label} "
                "part first, or use zero_inflation_test, which simulates."
            )
    statistic = 2 * (larger.loglik_ - smaller.loglik_)
    _warn_if_not_nested(smaller, larger, statistic)
    warn_if_clustered(smaller if smaller._estimates.n_clusters else larger, what)
    warn_if_between_few_groups(larger, what, smaller._parameter_labels())
    boundary = bool(crossed) or len(small.variances) < len(large.variances)
    statistic = statistic if statistic > tolerances.TIE else 0.0
    pvalue = special.chdtrc(df, statistic)
    if boundary and statistic:
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else 0)) / 2
    return LikelihoodRatioResult(float(statistic), float(pvalue), df, boundary)


def refuse_sampling_weights(model: Any, what: str) -> None:
    """Raise if a fitted model has only a pseudo-likelihood."""
    if getattr(getattr(model, "_estimates", None), "sampling", False):
        raise ValueError(
            f"{what} needs a true likelihood, which weight_type='sampling' does not give. Use the "
            "Wald tests of summary() and term_tests()."
        )


def refuse_penalty(model: Any, what: str) -> None:
    if model._record.penalised:
        raise ValueError(f"{what} needs maximum-likelihood fits. Fit again with alpha=0.")
    if model._estimates.smooths:
        raise ValueError(
            f"{what} needs maximum-likelihood fits, and a smooth is penalised. Use the Wald or "
            "permutation tests of term_tests, or compare_models; or write ns(x, df=4) for s(x)."
        )


def check_likelihood_ratio(model: Any) -> None:
    """What stands against testing a fitted model's terms by their likelihood ratios."""
    refuse_sampling_weights(model, "test='lr'")
    refuse_penalty(model, "test='lr'")


def warn_of_likelihood_ratio(model: Any) -> None:
    warn_if_clustered(model, "test='lr'")
    warn_if_between_few_groups(model, "test='lr'")


def warn_if_clustered(model: Any, what: str) -> None:
    if model._estimates.n_clusters > 1:
        warn(
            f"The model was fitted with clusters, but {what} takes the rows as independent, so "
            "its p-values may be far too small. The Wald tests of term_tests() allow for "
            "clusters, and so does a model with random effects.",
            InvalidTestWarning,
        )


def warn_if_between_few_groups(model: Any, what: str, untested: Collection[Any] = ()) -> None:
    """Name the slopes, but for the `untested` labels, that few groups bear on."""
    if (covariance := model._estimates.covariances.get("satterthwaite")) is None:
        return
    fitted, labels = model._model, model._parameter_labels()
    is_vague = (covariance.freedom.of_each(None) < _FEW_DEGREES) & model._estimates.known
    slopes = (k for part in fitted.designs for k in range(len(labels))[fitted.term_slice(part)])
    if names := [labels[k][1] for k in slopes if is_vague[k] and labels[k] not in untested]:
        warn(
            f"Few groups bear on {listed(names, 6)}, so the p-values of {what} are too small "
            "there. The Wald tests of term_tests() allow for that.",
            FewGroupsWarning,
        )


def _comparable(models: Mapping[Any, Any], what: str) -> dict[Any, Any]:
    """The regressors inside the models, once it is clear that their likelihoods compare."""
    fitted = {name: unwrap(model, None)[0] for name, model in models.items()}
    for name, model in fitted.items():
        check_is_fitted(model)
        if not hasattr(model, "aic_"):
            raise TypeError(f"{what} needs maximum-likelihood fits, which {name!r} is not.")
        refuse_sampling_weights(model, what)
    prints = {name: model._record.fingerprint for name, model in fitted.items()}
    if old := [name for name in fitted if prints[name] is None]:
        warn(
            f"{listed(old)} came from skzi 0.1.0, which saved nothing about its data. Make sure "
            "that all models were fitted to the same y.",
            InvalidTestWarning,
        )
    for name, other_name in pairwise(name for name in fitted if name not in old):
        if prints[name] != prints[other_name]:
            raise ValueError(
                f"{name!r} and {other_name!r} were fitted to different data: their y, weights, "
                "trials or order of rows differ. Likelihoods compare only on the same rows, so "
                "drop incomplete rows once, before all fits."
            )
    # Whatever "auto" chose, a longer rule would have given the same likelihood.
    rules = {model.n_quadrature for model in fitted.values() if model._components}
    if len(rules) > 1 and min(rules - {"auto"}) < LONG_RULE:
        warn(
            "The models differ in n_quadrature, so part of the gap between their likelihoods "
            "comes from the approximation. Fit them all with n_quadrature='auto'.",
            InvalidTestWarning,
        )
    measures = {name: _measure(model) for name, model in fitted.items()}
    if len(set(measures.values())) > 1:
        first, *rest = measures
        other_name = next(name for name in rest if measures[name] != measures[first])
        raise ValueError(
            f"To some values of y, one of {first!r} and {other_name!r} gives a probability and "
            "the other a density, so their likelihoods do not compare. Cross-validate "
            "continuous_ranked_probability_scorer instead."
        )
    return fitted


def _measure(model: Any) -> tuple[bool, ...]:
    """Whether a model has a density, a probability for y = 1, and a density of whole blocks."""
    parts = model._model.law.parts
    return is_continuous(model), "one" in parts, goes_by_block(model)


def _holds_random_terms(large: Record, small: Record) -> bool:
    if large.outline is None or small.outline is None:
        return set(small.variances) <= set(large.variances)
    return large.outline.holds_random_terms_of(small.outline)


def _why_not_nested(smaller: Any, larger: Any, df: int) -> str:
    small, large = smaller._record, larger._record
    if df < 0 and boundaries_between(small.law, large.law) is not None:
        return "The first model has more parameters than the second. Pass the smaller one first."
    return (
        f"The larger model ({type(larger).__name__}) does not contain the smaller one "
        f"({type(smaller).__name__}) and add to it, so they are not nested. Use compare_models "
        "or vuong_test."
    )


def _what_only_the_smaller_has(smaller: Any, larger: Any, part: str) -> str | None:
    """By the sketches of a part's designs; where there are none, by the names of its columns."""

    def columns(model: Any) -> set[str]:
        names = model._schema.names
        return {
            names[j] for group in model._model.designs[part].groups(names) for j in group.sources
        }

    label, holds_terms = larger._part_names[part].label, None
    if smaller._record.outline and larger._record.outline:
        small, large = (model._record.outline.sketches[part] for model in (smaller, larger))
        if not large.allows_offset_of(small):
            return f"their {label} parts have different offsets or exposures"
        holds_terms = large.holds_terms_of(small)
    if not holds_terms and (extra := columns(smaller) - columns(larger)):
        return f"only the smaller one uses {listed(sorted(extra))}"
    if holds_terms is False:
        return f"the terms of the larger one's {label} part cannot make those of the smaller one's"
    return None


def _warn_if_not_nested(smaller: Any, larger: Any, statistic: float) -> None:
    reasons = [_what_only_the_smaller_has(smaller, larger, part) for part in smaller._model.designs]
    if statistic < -tolerances.WORSE_FIT:
        reasons.append("the larger one fits worse, unless it has missed its maximum")
    if (reason := next(filter(None, reasons), None)) is None:
        return
    warn(
        f"The models do not look nested: {reason}. The test is valid for nested models only; "
        "compare others with compare_models or vuong_test.",
        InvalidTestWarning,
    )
