"""The one linear question: what do the data say about some values with known gradients?

A coefficient, a mean, a contrast and an effect are each such a value, and a term is several.
`Uncertainty.answer` settles for all whether they are estimable, and gives their errors, degrees
of freedom and intervals.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._runtime.display import plain_table
from ..._runtime.messages import joined, warn
from ..._runtime.params import check_option, check_real
from ...exceptions import FewGroupsWarning
from .. import tolerances
from ..fitted.covariance import Covariance
from ..fitted.estimates import Estimates
from ..laws.special import MAX_ETA

COV_TYPES = ("auto", "model", "sandwich", "cluster", "jackknife")
# Below this many clusters the cluster sandwich rejects clearly too often.
FEW_CLUSTERS = 30


def tails(coverage: float) -> list[float]:
    """The probabilities at the ends of an equal-tailed interval."""
    check_real("coverage", coverage, 0, 1, "neither")
    return [(1 - coverage) / 2, (1 + coverage) / 2]


def critical_value(coverage: float, df: float = np.inf) -> float:
    """The quantile of Student's t, or of the normal law, for a two-sided interval."""
    upper = tails(coverage)[1]
    return float(special.ndtri(upper) if df == np.inf else special.stdtrit(df, upper))


@dataclass(frozen=True)
class Quantities:
    """Functions of the parameters, at the estimates."""

    values: np.ndarray
    gradients: np.ndarray | None = None  # one in each row; None for the parameters themselves
    bounds: tuple[Any, Any] | None = None  # that the values cannot leave, nor their intervals
    added_variance: Any = 0.0  # from what is no parameter, such as a group's effect


@dataclass(frozen=True)
class Answer:
    """All but the values are NaN for a quantity that is not estimable."""

    values: np.ndarray
    stderr: np.ndarray
    df: float
    interval: np.ndarray  # quantities by the two ends

    def test_columns(self) -> dict[str, np.ndarray]:
        """Wald's test that each quantity is zero."""
        z = self.values / np.where(self.stderr > 0, self.stderr, np.nan)
        tail = special.ndtr(-abs(z)) if self.df == np.inf else special.stdtr(self.df, -abs(z))
        return {"z": z, "pvalue": 2 * tail}


@dataclass(frozen=True)
class Uncertainty:
    """The covariance that a user chose, with the reference distribution that goes with it."""

    cov_type: str
    covariance: Covariance
    known: np.ndarray  # which parameters have a standard error
    caption: str
    df: float = np.inf  # of Student's t

    def answer(self, asked: Quantities, coverage: float) -> Answer:
        """The errors of some quantities by the delta method, and their intervals."""
        if asked.gradients is None:
            stderr, is_estimable = self.covariance.parameter_errors(), self.known
        else:
            stderr = self.covariance.errors(asked.gradients)
            if np.any(asked.added_variance):
                stderr = np.sqrt(np.abs(stderr**2 + asked.added_variance))
            is_estimable = stderr > 0  # else no estimate moves the quantity
        stderr = np.where(is_estimable, stderr, np.nan)
        margin = critical_value(coverage, self.df) * stderr
        if asked.bounds is None:
            interval = np.column_stack([asked.values - margin, asked.values + margin])
        else:
            interval = _interval_within(asked.values, margin, *asked.bounds)
        return Answer(asked.values, stderr, self.df, interval)

    def joint_test(self, values: np.ndarray, gradients: np.ndarray) -> tuple[float, float]:
        """Wald's statistic and its p-value, for the hypothesis that all the values are zero."""
        matrix, size = self.covariance.between(gradients), len(values)
        scale = np.sqrt(matrix.diagonal())
        if size > self.df or not (scale > 0).all():
            return np.nan, np.nan
        variances, axes = np.linalg.eigh(matrix / scale / scale[:, None])
        if variances[0] < tolerances.ROUNDING:
            return np.nan, np.nan  # as with more hypotheses than clusters
        statistic = float(((values / scale) @ axes) ** 2 @ (1 / variances))
        if self.df == np.inf:
            return statistic, float(special.chdtrc(size, statistic))
        # Hotelling's law, as the covariance is itself estimated from few clusters.
        left = self.df - size + 1
        return statistic, float(special.fdtrc(size, left, statistic * left / (size * self.df)))

    def table(self, asked: Quantities, coverage: float, name: str, index: pd.Index) -> pd.DataFrame:
        """The `answer`, with the values in the column `name`. Bounded ones get no test of zero."""
        answer = self.answer(asked, coverage)
        columns = {name: answer.values, "stderr": answer.stderr}
        if asked.bounds is None:
            columns |= answer.test_columns()
        numbers = np.column_stack([*columns.values(), answer.interval])
        return self.label(pd.DataFrame(numbers, index, [*columns, "ci_low", "ci_high"]))

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, saying in its attrs and in a caption which errors it holds."""
        table = plain_table(table, caption=self.caption)
        table.attrs["cov_type"] = self.cov_type
        return table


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


def choose_uncertainty(
    estimates: Estimates, cov_type: str, labels: Callable[[], list[tuple[str, str]]]
) -> Uncertainty:
    """The errors that `cov_type` stands for; `labels` can name the parameters in a warning."""
    check_option("cov_type", cov_type, COV_TYPES)
    if cov_type == "auto":
        cov_type = _automatic(estimates)
    if cov_type == "model" and estimates.sampling:
        raise ValueError(
            "cov_type='model' needs a true likelihood, which sampling weights do not give. Use "
            "'sandwich', or with clusters 'jackknife'."
        )
    if cov_type not in estimates.covariances:
        raise ValueError(f"cov_type={cov_type!r} {_why_absent(estimates, cov_type)}")
    covariance, known = estimates.covariances[cov_type], estimates.known
    n_clusters = estimates.n_clusters or estimates.n_blocks
    if cov_type == "jackknife":
        if estimates.lost is not None and (lost := estimates.lost & known).any():
            terms = itertools.compress(labels(), lost)
            names = joined((f"{term!r} ({part} part)" for part, term in terms), 6)
            warn(
                f"A single cluster determines {names}, so their errors cannot be estimated from "
                "the variation between clusters, and are NaN. The errors of effects and means "
                "that rest on these terms are too small; those of other terms hold.",
                FewGroupsWarning,
            )
            known = known & ~lost
        df = n_clusters - 1
        caption = f"Errors: jackknife over {n_clusters} clusters, t with {df} degrees of freedom."
        return Uncertainty(cov_type, covariance, known, caption, df)
    if cov_type == "cluster" and 0 < n_clusters < FEW_CLUSTERS:
        warn(
            f"With {n_clusters} clusters, fewer than {FEW_CLUSTERS}, cov_type='cluster' gives "
            "errors and p-values that are too small. Use cov_type='jackknife'.",
            FewGroupsWarning,
        )
    if cov_type == "sandwich" and 0 < estimates.n_blocks < FEW_CLUSTERS:
        warn(
            f"With {estimates.n_blocks} block(s), fewer than {FEW_CLUSTERS}, sandwich errors and "
            "their p-values are too small. Use cov_type='jackknife'.",
            FewGroupsWarning,
        )
    kinds = {"model": "model-based", "sandwich": "sandwich", "cluster": "cluster sandwich"}
    return Uncertainty(cov_type, covariance, known, f"Errors: {kinds[cov_type]}.")


def _automatic(estimates: Estimates) -> str:
    if estimates.n_clusters > 1:
        return "jackknife"
    # Blocks stand in for clusters only on request, as the likelihood allows for them already.
    if "cluster" in estimates.covariances and estimates.known.any() and not estimates.n_blocks:
        return "cluster"  # release 0.1.0 saved no jackknife
    if estimates.n_clusters == 1:
        warn("All rows are in one cluster, so these errors ignore clusters.", FewGroupsWarning)
    return "sandwich" if estimates.sampling else "model"


def _why_absent(estimates: Estimates, cov_type: str) -> str:
    if estimates.absent_errors:
        return estimates.absent_errors
    if estimates.n_blocks:
        return "needs at least two blocks, or two clusters."
    if cov_type == "sandwich" or "cluster" in estimates.covariances:
        return "is not in this model, which skzi 0.1.0 saved. Fit it again."
    return (
        "needs at least two clusters at fit: pass groups= to fit, or name a column with cluster= "
        "in the constructor."
    )
