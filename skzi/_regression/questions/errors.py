"""Which errors a `cov_type` stands for, and when they cannot be trusted."""

import itertools
from collections.abc import Callable

from ..._runtime.messages import joined, warn
from ..._runtime.params import check_option
from ...exceptions import FewGroupsWarning
from ..fitted.estimates import Estimates
from ..fitted.freedom import SameFreedom
from ..mixed.few_groups import FewGroupsCovariance
from .linear import Uncertainty

COV_TYPES = ("auto", "model", "sandwich", "cluster", "jackknife")
# Below this many clusters the cluster sandwich rejects clearly too often.
FEW_CLUSTERS = 30


def choose_uncertainty(
    estimates: Estimates, cov_type: str, labels: Callable[[], list[tuple[str, str]]]
) -> Uncertainty:
    """The errors that `cov_type` stands for; `labels` can name the parameters in a warning."""
    check_option("cov_type", cov_type, COV_TYPES)
    if cov_type == "auto":
        if isinstance(found := estimates.covariances.get("satterthwaite"), FewGroupsCovariance):
            caption = "Errors: model-based, corrected for few groups; t with Satterthwaite's df."
            return Uncertainty(cov_type, found, estimates.known, caption, found.freedom)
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
        return Uncertainty(cov_type, covariance, known, caption, SameFreedom(df))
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
