"""Tests of whole terms, each in the model without the terms that contain it (type II)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import special

from ..._input.design import TermGroup
from ..._runtime.display import plain_table
from ..fitted.estimates import Estimates
from ..fitted.fit import Fit
from ..fitted.model import Model
from .linear import Uncertainty

TestRow = tuple[float, int, float]  # statistic, df, pvalue


@dataclass(frozen=True)
class ModelTerm:
    """A term of one part, and the design's columns of the terms that contain it."""

    part: str
    group: TermGroup
    containing: tuple[int, ...]


def model_terms(model: Model, names: Sequence[str]) -> Iterator[ModelTerm]:
    for part, design in model.designs.items():
        groups = design.groups(names)
        interactions = [other for other in groups if len(other.factors) > 1]
        for group in groups:
            above = [other for other in interactions if set(group.factors) < set(other.factors)]
            yield ModelTerm(part, group, tuple(j for other in above for j in other.columns))


def wald_test(
    term: ModelTerm, model: Model, estimates: Estimates, uncertainty: Uncertainty
) -> TestRow:
    """Test a term with the errors chosen; NaN if one of its coefficients has no error."""
    in_use, first = estimates.known | estimates.diverging, model.term_slice(term.part).start
    own, above = (
        [first + j for j in columns if in_use[first + j]]
        for columns in (term.group.columns, term.containing)
    )
    # A separated interaction can drag its main effects along, which are bounded without it.
    rescued = estimates.diverging[own] & estimates.diverging[above].any()
    if not own or not (uncertainty.known[own] | rescued).all():
        return np.nan, len(own), np.nan
    contrasts = selection(own, len(model.params))
    if above:
        # To first order, these are the term's estimates when the others are held at zero.
        held = selection(above, len(model.params))
        joint = estimates.covariances["model"].between(np.vstack([contrasts, held]))
        scale = np.sqrt(joint.diagonal()[len(own) :])
        among_held = joint[len(own) :, len(own) :] / scale / scale[:, None]
        with_own = joint[: len(own), len(own) :] / scale
        slopes = np.linalg.lstsq(among_held, with_own.T, rcond=None)[0]
        contrasts = contrasts - (slopes.T / scale) @ held
    statistic, pvalue = uncertainty.joint_test(contrasts @ model.params, contrasts)
    return statistic, len(own), pvalue


def selection(positions: Sequence[int], size: int) -> np.ndarray:
    """Rows of the identity matrix."""
    rows = np.zeros((len(positions), size))
    rows[np.arange(len(positions)), positions] = 1
    return rows


def likelihood_ratio_tests(terms: Sequence[ModelTerm], fit: Fit) -> list[TestRow]:
    """Test terms by fitting again without them."""

    @cache
    def without(part: str, columns: tuple[int, ...]) -> tuple[float, int]:
        return attained(fit.refit(fit.problem.without_columns(part, columns)) if columns else fit)

    rows = []
    for term in terms:
        smaller = without(term.part, tuple(sorted(term.containing + term.group.columns)))
        rows.append(chi_squared_test(smaller, without(term.part, term.containing)))
    return rows


def attained(fit: Fit) -> tuple[float, int]:
    """The highest log-likelihood, and how many parameters were free to reach it."""
    return fit.maximum.loglik, sum(fit.free.values())


def chi_squared_test(smaller: tuple[float, int], larger: tuple[float, int]) -> TestRow:
    """The likelihood-ratio test of two fits, from what each has `attained`."""
    statistic, df = max(2 * (larger[0] - smaller[0]), 0.0), larger[1] - smaller[1]
    return (statistic, df, float(special.chdtrc(df, statistic))) if df else (np.nan, 0, np.nan)


def tests_table(
    rows: Sequence[TestRow], index: pd.Index, uncertainty: Uncertainty | None
) -> pd.DataFrame:
    """Wald tests under this uncertainty, or without any likelihood-ratio tests."""
    table = pd.DataFrame(list(rows), index, ["statistic", "df", "pvalue"])
    if uncertainty is None:
        return plain_table(table, caption="Likelihood-ratio tests.")
    return uncertainty.label(table)
