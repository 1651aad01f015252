"""The one linear question: what do the data say about some values with known gradients?

A coefficient, a mean, a contrast and an effect are each such a value, and a term is several.
`Uncertainty.answer` settles for all whether they are estimable, and gives their errors, degrees
of freedom and intervals.
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._runtime.display import plain_table
from ..._runtime.messages import listed, warn
from ..._runtime.params import check_real
from ...exceptions import FewGroupsWarning, RedundantColumnWarning, SeparationWarning
from .. import tolerances
from ..fitted.covariance import Covariance
from ..fitted.freedom import Freedom
from ..laws.special import MAX_ETA
from .quantities import Quantities
from .unbounded import Separation


def tails(coverage: float) -> list[float]:
    """The probabilities at the ends of an equal-tailed interval."""
    check_real("coverage", coverage, 0, 1, "neither")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def critical_value(coverage: float, df: Any = None) -> Any:
    """The quantile of Student's t, or of the normal law, for a two-sided interval."""
    upper = tails(coverage)[1]
    return float(special.ndtri(upper)) if df is None else special.stdtrit(df, upper)


@dataclass(frozen=True)
class Answer:
    """What is not known of a quantity is NaN."""

    values: np.ndarray
    stderr: np.ndarray
    df: Any  # of Student's t, for all or for each; None for the normal law
    interval: np.ndarray  # quantities by the two ends
    is_estimable: np.ndarray
    is_unbounded: np.ndarray  # so that the delta method does not hold
    ratio_pvalues: np.ndarray  # of those, from the likelihood ratio

    def test_columns(self) -> dict[str, np.ndarray]:
        """The test that each quantity is zero: Wald's, where that holds."""
        z = self.values / np.where(self.stderr > 0, self.stderr, np.nan)
        tail = special.ndtr(-abs(z)) if self.df is None else special.stdtr(self.df, -abs(z))
        return {"z": z, "pvalue": np.where(self.is_unbounded, self.ratio_pvalues, 2 * tail)}

    @property
    def is_open(self) -> np.ndarray:
        """Which quantities are unbounded, and have no profile interval that makes up for it."""
        is_endless = np.isinf(self.interval) & (self.interval != self.values[:, None])
        return self.is_unbounded & (np.isnan(self.interval) | is_endless).any(axis=1)


@dataclass(frozen=True)
class Uncertainty:
    """The covariance that a user chose, with the reference distribution that goes with it."""

    cov_type: str
    covariance: Covariance
    known: np.ndarray  # which parameters have a standard error
    caption: str
    freedom: Freedom | None = None  # None in a large sample
    separation: Separation | None = None  # None if the data bound all parameters

    def settled(self, asked: Quantities) -> Quantities:
        """The quantities, with those found that rest on unbounded estimates."""
        return asked if self.separation is None else self.separation.settle(asked)

    def answer(self, asked: Quantities, coverage: float) -> Answer:
        """The errors of some quantities by the delta method, and their intervals.

        Those that lie at a limit get a profile interval in its place.
        """
        asked = self.settled(asked)
        is_estimable = np.broadcast_to(asked.is_estimable, asked.values.shape)
        is_unbounded = is_estimable & asked.is_unbounded
        if asked.gradients is None:
            values = asked.values  # as the fitted attributes have them
            stderr, has_error = self.covariance.parameter_errors(), self.known
        else:
            values = np.where(is_estimable, asked.values, np.nan)
            stderr, added = self.covariance.errors(asked.gradients), asked.added_variance
            if self.separation is not None:
                added = added + self.separation.hidden_variances(asked)
            if np.any(added):
                stderr = np.sqrt(np.abs(stderr**2 + added))
            has_error = (stderr > 0) & np.isfinite(values)  # else no estimate moves the quantity
        stderr = np.where(has_error & is_estimable & ~is_unbounded, stderr, np.nan)
        df = None if self.freedom is None else self.freedom.of_each(asked.gradients)
        if df is not None and np.any(asked.added_variance):
            # The added variance is taken as exact.
            share = np.maximum(1 - asked.added_variance / stderr**2, tolerances.ROUNDING)
            df = np.minimum(df / share**2, tolerances.MOST_FREEDOM)
        margin = critical_value(coverage, df) * stderr
        if asked.bounds is None:
            interval = np.column_stack([values - margin, values + margin])
        else:
            interval = _interval_within(values, margin, *asked.bounds)
            # A mean that nothing moves, as without exposure, is known exactly.
            no_error = np.flatnonzero(np.isnan(stderr) & ~is_unbounded)
            if asked.gradients is not None and self.known.any():
                exact = no_error[~asked.gradients[no_error].any(axis=1)]
                interval[exact] = values[exact, None]
        pvalues = np.full(len(values), np.nan)
        if self.separation is not None and is_unbounded.any():
            chosen = np.flatnonzero(is_unbounded)
            found = self.separation.profiled(asked, chosen, critical_value(coverage))
            interval[chosen], pvalues[chosen] = found[:, :2], found[:, 2]
        return Answer(values, stderr, df, interval, is_estimable, is_unbounded, pvalues)

    def joint_test(self, values: np.ndarray, gradients: np.ndarray) -> tuple[float, float]:
        """Wald's statistic and its p-value, for the hypothesis that all the values are zero."""
        matrix, size = self.covariance.between(gradients), len(values)
        scale = np.sqrt(matrix.diagonal())
        if not (scale > 0).all():
            return np.nan, np.nan
        variances, axes = np.linalg.eigh(matrix / scale / scale[:, None])
        divisor, df = (1.0, np.inf) if self.freedom is None else self.freedom.of_all(gradients)
        if variances[0] < tolerances.ROUNDING or np.isnan(df):
            if self.cov_type != "model":
                warn(
                    f"Too few clusters, groups or rows bear on a term of {size} coefficients to "
                    "test them together, so its test is NaN. Merge levels, or lower a smooth's k.",
                    FewGroupsWarning,
                )
            return np.nan, np.nan
        statistic = float(((values / scale) @ axes) ** 2 @ (1 / variances))
        if self.freedom is None:
            return statistic, float(special.chdtrc(size, statistic))
        return statistic, float(special.fdtrc(size, df, statistic / divisor))

    def table(self, asked: Quantities, coverage: float, name: str, index: pd.Index) -> pd.DataFrame:
        """The `answer`, with the values in the column `name`. Bounded ones get no test of zero."""
        answer = self.answer(asked, coverage)
        if asked.gradients is not None:  # the fit has warned of its coefficients
            self.warn_of(answer.is_estimable, answer.is_open, index)
        columns = {name: answer.values, "stderr": answer.stderr}
        if asked.bounds is None:
            columns |= answer.test_columns()
        numbers = np.column_stack([*columns.values(), answer.interval])
        table = pd.DataFrame(numbers, index, [*columns, "ci_low", "ci_high"])
        if answer.df is not None:
            table["df"] = np.where(np.isnan(answer.stderr), np.nan, answer.df)
        if not np.isnan(answer.interval[answer.is_unbounded]).all():
            return self.noting("Unbounded estimates are from the profile likelihood.").label(table)
        return self.label(table)

    def warn_of(
        self, is_estimable: np.ndarray, is_open: np.ndarray, names: Collection[Any]
    ) -> None:
        """Name the results that the data do not determine, and say why."""
        if not is_estimable.all():
            warn_of_not_estimable(_named(names, ~is_estimable))
        if self.separation is not None and is_open.any():
            warn(
                f"The data do not bound {_named(names, is_open)}, as when a level has only zeros. "
                f"{self.separation.why_open()}",
                SeparationWarning,
            )

    def noting(self, note: str) -> "Uncertainty":
        """With one more line in its caption."""
        return replace(self, caption=f"{self.caption}\n{note}")

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, saying in its attrs and in a caption which errors it holds."""
        table = plain_table(table, caption=self.caption)
        table.attrs["cov_type"] = self.cov_type
        return table


def warn_of_not_estimable(named: str, outcome: str = "The result is NaN.") -> None:
    warn(
        f"The data do not determine {named}: no training row bears on such a combination of "
        f"values, as with an empty cell, or a column that others determine. {outcome} Drop the "
        "interaction or the redundant column, merge levels, or set alpha > 0.",
        RedundantColumnWarning,
    )


def _named(names: Collection[Any], which: np.ndarray) -> str:
    return listed(itertools.compress(names, which), 8)


def _interval_within(mean: np.ndarray, margin: np.ndarray, low: Any, high: Any) -> np.ndarray:
    """mean ± margin, bent by the delta method so that it stays between the bounds."""
    above, below = mean - low, high - mean
    inside = (above > 0) & (below > 0)
    above, below = np.where(inside, above, 1.0), np.where(inside, below, 1.0)
    shift = np.outer(np.minimum(margin / above + margin / below, MAX_ETA), [-1, 1])
    if np.all(np.isinf(high)):
        distance = above[:, None] * np.exp(shift)
    else:
        distance = (above + below)[:, None] * special.expit(np.log(above / below)[:, None] + shift)
    at_bound = mean[:, None] + 0 * shift  # NaN where the margin is
    return np.where(inside[:, None], np.reshape(low, (-1, 1)) + distance, at_bound)
