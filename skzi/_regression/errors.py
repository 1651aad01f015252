"""The kind of standard errors that a user chose, and the tests and intervals that follow."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from .._runtime.display import plain_table
from .._runtime.messages import joined, warn
from .._runtime.params import check_option
from ..exceptions import FewGroupsWarning
from .covariance import Covariance
from .estimates import Estimates
from .intervals import tails

COV_TYPES = ("auto", "model", "sandwich", "cluster", "jackknife")
# Below this many clusters the cluster sandwich rejects clearly too often.
FEW_CLUSTERS = 30


@dataclass(frozen=True)
class Errors:
    """A covariance, with the reference distribution that goes with it."""

    cov_type: str
    covariance: Covariance
    known: np.ndarray  # which parameters have a standard error
    caption: str
    df: float = np.inf  # of Student's t

    def critical_value(self, coverage: float) -> float:
        upper = tails(coverage)[1]
        return float(special.ndtri(upper) if self.df == np.inf else special.stdtrit(self.df, upper))

    def of(self, gradients: np.ndarray) -> np.ndarray:
        """Standard errors by the delta method; NaN for a quantity that no estimate moves."""
        stderr = self.covariance.errors(gradients)
        return np.where(stderr > 0, stderr, np.nan)

    def pvalues(self, z: np.ndarray) -> np.ndarray:
        lower = -np.abs(z)
        return 2 * (special.ndtr(lower) if self.df == np.inf else special.stdtr(self.df, lower))

    def joint_test(self, values: np.ndarray, gradients: np.ndarray) -> tuple[float, float]:
        """Wald's statistic and its p-value, for the hypothesis that all the values are zero."""
        matrix, size = self.covariance.between(gradients), len(values)
        scale = np.sqrt(matrix.diagonal())
        if size > self.df or not (scale > 0).all():
            return np.nan, np.nan
        variances, axes = np.linalg.eigh(matrix / scale / scale[:, None])
        if variances[0] < 1e-14:
            return np.nan, np.nan  # as with more hypotheses than clusters
        statistic = float(((values / scale) @ axes) ** 2 @ (1 / variances))
        if self.df == np.inf:
            return statistic, float(special.chdtrc(size, statistic))
        # Hotelling's law, as the covariance is itself estimated from few clusters.
        left = self.df - size + 1
        return statistic, float(special.fdtrc(size, left, statistic * left / (size * self.df)))

    def wald_table(
        self, name: str, values: np.ndarray, stderr: np.ndarray, coverage: float, index: pd.Index
    ) -> pd.DataFrame:
        """Estimates, in the column `name`, with stderr, z, pvalue, ci_low and ci_high."""
        margin = self.critical_value(coverage) * stderr
        z = values / np.where(stderr > 0, stderr, np.nan)
        columns = [values, stderr, z, self.pvalues(z), values - margin, values + margin]
        names = [name, "stderr", "z", "pvalue", "ci_low", "ci_high"]
        return self.label(pd.DataFrame(np.column_stack(columns), index, names))

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table, saying in its attrs and in a caption which errors it holds."""
        table = plain_table(table, caption=self.caption)
        table.attrs["cov_type"] = self.cov_type
        return table


def choose_errors(
    estimates: Estimates, cov_type: str, labels: Callable[[], list[tuple[str, str]]]
) -> Errors:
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
    covariance, known, n_clusters = (
        estimates.covariances[cov_type],
        estimates.known,
        estimates.n_clusters,
    )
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
        return Errors(cov_type, covariance, known, caption, df)
    if cov_type == "cluster" and 0 < n_clusters < FEW_CLUSTERS:
        warn(
            f"With {n_clusters} clusters, fewer than {FEW_CLUSTERS}, cov_type='cluster' gives "
            "errors and p-values that are too small. Use cov_type='jackknife'.",
            FewGroupsWarning,
        )
    kinds = {"model": "model-based", "sandwich": "sandwich", "cluster": "cluster sandwich"}
    return Errors(cov_type, covariance, known, f"Errors: {kinds[cov_type]}.")


def _automatic(estimates: Estimates) -> str:
    if estimates.n_clusters > 1:
        return "jackknife"
    if "cluster" in estimates.covariances and estimates.known.any():
        return "cluster"  # release 0.1.0 saved no jackknife
    if estimates.n_clusters == 1:
        warn("All rows are in one cluster, so these errors ignore clusters.", FewGroupsWarning)
    return "sandwich" if estimates.sampling else "model"


def _why_absent(estimates: Estimates, cov_type: str) -> str:
    if estimates.absent_errors:
        return estimates.absent_errors
    if cov_type == "sandwich" or "cluster" in estimates.covariances:
        return "is not in this model, which skzi 0.1.0 saved. Fit it again."
    return (
        "needs at least two clusters at fit: pass groups= to fit, or name a column with cluster= "
        "in the constructor."
    )
