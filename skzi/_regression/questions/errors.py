"""Which errors a `cov_type` stands for, and when they cannot be trusted."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._runtime.messages import joined, warn
from ..._runtime.params import check_option
from ...exceptions import FewGroupsWarning
from ..fitted.covariance import Covariance
from ..fitted.estimates import Estimates
from ..fitted.freedom import SameFreedom
from ..fitted.leverage import JackknifeCovariance
from ..mixed.few_groups import FewGroupsCovariance
from .linear import Uncertainty

COV_TYPES = ("auto", "model", "sandwich", "cluster", "jackknife")
# Below this many clusters the cluster sandwich rejects clearly too often.
FEW_CLUSTERS = 30
# With fewer degrees of freedom the jackknife does not hold its level, nor the cluster sandwich.
FEW_FOR_JACKKNIFE, FEW_FOR_CLUSTER = 2.5, 12
# A sandwich error below this share of a sound one comes from rows that the fit has used up.
SHRUNKEN, FAR_SHRUNKEN = 0.85, 0.6

Labels = Callable[[], list[tuple[str, str]]]
# From gradients, or None for the parameters, to which of the quantities are in doubt.
Doubt = Callable[[np.ndarray | None], np.ndarray]


def choose_uncertainty(estimates: Estimates, cov_type: str, labels: Labels) -> Uncertainty:
    """The errors that `cov_type` stands for; `labels` can name the parameters in a warning."""
    check_option("cov_type", cov_type, COV_TYPES)
    covariances, known = estimates.covariances, estimates.known
    if cov_type == "auto":
        if isinstance(found := covariances.get("satterthwaite"), FewGroupsCovariance):
            caption = "Errors: model-based, corrected for few groups; t with Satterthwaite's df."
            return Uncertainty(cov_type, found, known, caption, found.freedom)
        if "leverage" in covariances:
            return _sandwich_with_leverage(estimates, labels)
        cov_type = _automatic(estimates)
    if cov_type == "model" and estimates.sampling:
        raise ValueError(
            "cov_type='model' needs a true likelihood, which sampling weights do not give. Use "
            "'auto'."
        )
    if cov_type not in covariances:
        raise ValueError(f"cov_type={cov_type!r} {_why_absent(estimates, cov_type)}")
    if cov_type == "model":
        return Uncertainty(cov_type, covariances[cov_type], known, "Errors: model-based.")
    robust = {"sandwich": _sandwich, "cluster": _cluster_sandwich, "jackknife": _jackknife}
    return robust[cov_type](estimates, labels)


def _jackknife(estimates: Estimates, labels: Labels) -> Uncertainty:
    covariance, known = estimates.covariances["jackknife"], estimates.known
    if estimates.lost is not None and (lost := estimates.lost & known).any():
        warn(
            f"A single cluster determines {_named(labels, lost)}, so their errors cannot be "
            "estimated from the variation between clusters, and are NaN. The errors of effects and "
            "means that rest on these terms are NaN or too small; those of other terms hold.",
            FewGroupsWarning,
        )
        known = known & ~lost
    n_clusters = estimates.n_clusters or estimates.n_blocks
    caption = f"Errors: jackknife over {n_clusters} clusters, t with"
    if not isinstance(covariance, JackknifeCovariance):  # as earlier releases saved it
        caption = f"{caption} {n_clusters - 1} degrees of freedom."
        return Uncertainty("jackknife", covariance, known, caption, SameFreedom(n_clusters - 1))
    leverages = covariance.leverages
    watched = _Watched(
        covariance,
        lambda gradients: leverages.of_each(gradients) < FEW_FOR_JACKKNIFE,
        "Two or three clusters hold nearly all that is known of {}. No test can then hold its "
        "level whatever the clusters' variances: it rejects too seldom if they are alike, and too "
        "often if not. Random effects assume that they are alike, and have more power.",
        known,
        labels,
    )
    return Uncertainty(
        "jackknife", watched, known, f"{caption} df from their leverages.", leverages
    )


def _cluster_sandwich(estimates: Estimates, labels: Labels) -> Uncertainty:
    covariance, jackknife = estimates.covariances["cluster"], estimates.covariances.get("jackknife")
    n_clusters, known = estimates.n_clusters or estimates.n_blocks, estimates.known
    too_small = "cov_type='cluster' gives errors and p-values that are too small"
    if 0 < n_clusters < FEW_CLUSTERS:
        warn(
            f"With {n_clusters} clusters, fewer than {FEW_CLUSTERS}, {too_small}. Use "
            "cov_type='jackknife'.",
            FewGroupsWarning,
        )
    elif isinstance(jackknife, JackknifeCovariance):

        def rests_on_few(gradients: np.ndarray | None) -> np.ndarray:
            lost = estimates.lost if gradients is None else np.isnan(jackknife.errors(gradients))
            return (jackknife.leverages.of_each(gradients) < FEW_FOR_CLUSTER) | np.asarray(lost)

        message = f"Few clusters bear on {{}}, where {too_small}. Use cov_type='jackknife'."
        covariance = _Watched(covariance, rests_on_few, message, known, labels)
    return Uncertainty("cluster", covariance, known, "Errors: cluster sandwich.")


def _sandwich(estimates: Estimates, labels: Labels) -> Uncertainty:
    covariance, known = estimates.covariances["sandwich"], estimates.known
    advice = "jackknife" if estimates.n_blocks else "auto"
    if 0 < estimates.n_blocks < FEW_CLUSTERS:
        warn(
            f"With {estimates.n_blocks} block(s), fewer than {FEW_CLUSTERS}, sandwich errors and "
            f"their p-values are too small. Use cov_type={advice!r}.",
            FewGroupsWarning,
        )
    else:
        message = (
            "The sandwich errors of {} are too small, as happens where few rows bear on a "
            f"result and the fit passes close to them. Use cov_type={advice!r}."
        )
        doubt = _shrunken_sandwich(estimates, SHRUNKEN)
        covariance = _Watched(covariance, doubt, message, known, labels)
    return Uncertainty("sandwich", covariance, known, "Errors: sandwich.")


def _sandwich_with_leverage(estimates: Estimates, labels: Labels) -> Uncertainty:
    covariance = _Watched(
        estimates.covariances["leverage"],
        _shrunken_sandwich(estimates, FAR_SHRUNKEN),
        "Too few rows bear on {} to show how much they vary. Their errors rest on the model's "
        "variance, and their tests are rough. Merge rare levels.",
        estimates.known,
        labels,
    )
    caption = "Errors: sandwich, allowing for leverage."
    return Uncertainty("sandwich", covariance, estimates.known, caption)


def _shrunken_sandwich(estimates: Estimates, share: float) -> Doubt:
    """Where the plain sandwich is below this share of the errors that allow for leverage."""
    plain, sound = estimates.covariances["sandwich"], estimates.covariances.get("leverage")
    if sound is None:
        # The model's errors are a rougher measure, and may all be too large.
        sound, known = estimates.covariances["model"], estimates.known
        usual = (plain.parameter_errors()[known] / sound.parameter_errors()[known]).max(initial=0)
        share = FAR_SHRUNKEN**2 * (usual if estimates.sampling else min(usual, 1))

    def is_shrunken(gradients: np.ndarray | None) -> np.ndarray:
        if gradients is None:
            return plain.parameter_errors() < share * sound.parameter_errors()
        return plain.errors(gradients) < share * sound.errors(gradients)

    return is_shrunken


@dataclass(frozen=True)
class _Watched:
    """A `Covariance` that warns when it is asked for an error that cannot be trusted."""

    covariance: Covariance
    doubt: Doubt
    message: str  # with a place for what is in doubt
    known: np.ndarray
    labels: Labels

    def between(self, gradients: np.ndarray) -> np.ndarray:
        matrix = self.covariance.between(gradients)
        self._watch(gradients, matrix.diagonal())
        return matrix

    def errors(self, gradients: np.ndarray) -> np.ndarray:
        errors = self.covariance.errors(gradients)
        self._watch(gradients, errors)
        return errors

    def parameter_errors(self) -> np.ndarray:
        if (in_doubt := self.doubt(None) & self.known).any():
            warn(self.message.format(_named(self.labels, in_doubt)), FewGroupsWarning)
        return self.covariance.parameter_errors()

    def _watch(self, gradients: np.ndarray, errors: np.ndarray) -> None:
        gradients = gradients[~np.isnan(errors) & gradients[:, self.known].any(axis=1)]
        if (in_doubt := self.doubt(gradients)).any():
            behind = gradients[in_doubt].any(axis=0) & self.doubt(None) & self.known
            names = f" (see {_named(self.labels, behind)})" if behind.any() else ""
            warn(self.message.format(f"some of these results{names}"), FewGroupsWarning)


def _named(labels: Labels, which: np.ndarray) -> str:
    terms = itertools.compress(labels(), which)
    return joined((f"{term!r} ({part} part)" for part, term in terms), 6)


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
