"""The jackknife's degrees of freedom, from the clusters' leverages (Bell and McCaffrey, 2002).

In units that make the information I, let L be one cluster's share of it, and N = L (I - L)⁻¹. If
the model holds, the changes of a quantity w without clusters g and h have the covariance
-w'N_g N_h w, and each the variance w'N_g w. That gives the mean and the variance of the sum of
their squares. Only the large eigenvalues of each L are kept, and the rest is spread evenly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._runtime.limits import MAX_FREEDOM_CELLS
from ..._runtime.saved import saved
from .. import tolerances
from .covariance import CHUNK, Covariance, Units
from .freedom import degrees_of, joint_freedom
from .jackknife import Jackknife

# The clusters, and the constants of a law, whose leverages are looked at.
_MOST_CLUSTERS, _MOST_CONSTANTS = 200, 30
# The jackknife overstates a variance, and the degrees of freedom give that back at the 5% level.
# Beyond this factor, that of two equal clusters, it would rest on the rows being independent.
_MOST_BIAS = 2.0


class _Moments(NamedTuple):
    """Of the jackknife's covariance, for each of some sets of quantities."""

    bias: np.ndarray  # its mean over the true covariance
    of_trace: np.ndarray  # as for `joint_freedom`
    of_entries: np.ndarray


@saved("cluster_leverages")
@dataclass(frozen=True)
class Leverages:
    """A `Freedom`. Its size does not grow with the number of clusters."""

    n_clusters: int
    basis: np.ndarray  # a factor of the model's covariance, but for a factor with many levels
    values: np.ndarray  # the eigenvalues, cluster after cluster; 1 where one cluster holds all
    vectors: np.ndarray  # in rows
    starts: np.ndarray  # each cluster's first
    # By parameter, for such a factor: a level's own standard error, and for a variance of 1 the
    # jackknife's mean and half its variance. The mean is 0 for a level in one cluster.
    level_errors: np.ndarray
    level_means: np.ndarray
    level_squares: np.ndarray

    def of_each(self, gradients: np.ndarray | None) -> np.ndarray:
        size = len(self.basis if gradients is None else gradients)
        step = max(CHUNK // max(self.vectors.shape[1] * len(self.starts), len(self.values), 1), 1)
        degrees = np.empty(size)
        for chunk in (slice(first, first + step) for first in range(0, size, step)):
            if gradients is None:
                levels = self.level_errors, self.level_means, self.level_squares
                errors, means, squares = (each[chunk, None, None] for each in levels)
                moments = self._moments(self.basis[chunk, None], errors, means, squares)
            else:
                moments = self._moments(*self._split(gradients[chunk, None]))
            degrees[chunk] = self._degrees(moments)
        return degrees

    def of_all(self, gradients: np.ndarray) -> tuple[float, float]:
        if len(gradients) == 1:
            return 1.0, float(self.of_each(gradients)[0])
        if len(gradients) >= self.n_clusters:
            return np.nan, np.nan
        # Orthonormal combinations, so that uncentred columns cost no digits.
        dense, levels, *of_levels = self._split(gradients)
        axes = np.linalg.qr(np.hstack([dense, levels]).T)[0].T
        if len(axes) < len(gradients):  # as for many of a law's constants
            return np.nan, np.nan
        dense, levels = np.split(axes[None], [dense.shape[1]], axis=2)
        bias, of_trace, of_entries = (each[0] for each in self._moments(dense, levels, *of_levels))
        divisor, degrees = joint_freedom(len(gradients), of_trace, of_entries)
        return divisor / bias, degrees

    def lost_shares(self, gradients: np.ndarray) -> np.ndarray:
        """How much of each quantity's variance lies where one cluster alone has a say."""
        dense, levels, means, _ = self._split(gradients)
        lost = ((dense @ self.vectors[self.values == 1].T) ** 2).sum(1) + levels**2 @ (means == 0)
        return lost / ((dense**2).sum(axis=1) + (levels**2).sum(axis=1) + tolerances.LEAST_POSITIVE)

    def _split(self, gradients: np.ndarray) -> tuple[np.ndarray, ...]:
        """The arguments of `_moments`."""
        levels = np.flatnonzero(self.level_errors)
        of_levels = gradients[..., levels] * self.level_errors[levels]
        means, squares = self.level_means[levels], self.level_squares[levels]
        return gradients @ self.basis, of_levels, means, squares

    def _degrees(self, moments: _Moments) -> np.ndarray:
        upper, most = 0.975, self.n_clusters - 1
        critical = special.stdtrit(degrees_of(moments.of_trace), upper) / np.sqrt(moments.bias)
        is_fewer = critical > special.stdtrit(most, upper) * (1 + tolerances.JACKKNIFE_RESIDUAL)
        degrees = np.full(len(critical), float(most))
        degrees[is_fewer] = special.stdtridf(upper, critical[is_fewer])
        return degrees

    def _moments(
        self, dense: np.ndarray, levels: np.ndarray, means: np.ndarray, squares: np.ndarray
    ) -> _Moments:
        """`dense` and `levels` are sets by quantities by the columns of `basis`, or by levels."""
        n_clusters, ratios = self.n_clusters, _ratios(self.values)
        along = dense @ self.vectors.T
        rest = _products(dense, 1.0) - _products(along, self.values)
        mean = _products(along, ratios) + _products(levels, means)
        mean += rest * n_clusters / (n_clusters - 1)
        true = _products(dense, 1.0) - _products(along, self.values == 1)
        true += _products(levels, means > 0)
        # From here on, in units that make the mean the identity.
        values, vectors = np.linalg.eigh(np.nan_to_num(mean))
        units = (
            vectors.swapaxes(-1, -2)
            / np.sqrt(np.maximum(values, tolerances.LEAST_POSITIVE))[..., None]
        )
        along, levels, size = units @ along, units @ levels, dense.shape[1]
        each = units @ rest @ units.swapaxes(-1, -2) / (n_clusters - 1)
        true_size = (
            _trace(units @ true @ units.swapaxes(-1, -2)) * (n_clusters / (n_clusters - 1)) / size
        )
        bias = 1 / np.clip(true_size, 1 / _MOST_BIAS, 1)

        of_levels = 2 * ((levels**2).sum(axis=1, keepdims=True) ** 2 * squares).sum(axis=(1, 2))
        # The rest acts as if it came from equal clusters, of which one pays for their mean.
        n_others = n_clusters - 1 - len(self.starts)
        sums = of_levels + n_others * _sums_of(each[:, None])
        owns = [slice(*ends) for ends in zip(self.starts, [*self.starts[1:], None], strict=False)]
        pulls = np.empty((len(dense), len(owns), *dense.shape[1:]))
        for number, own in enumerate(owns):
            pulls[:, number] = (along[..., own] * ratios[own]) @ self.vectors[own]
        stacked = pulls.reshape(len(dense), len(owns) * size, dense.shape[2])
        for number, own in enumerate(owns):
            blocks = (stacked @ pulls[:, number].swapaxes(-1, -2)).reshape(
                len(dense), len(owns), size, size
            )
            blocks[:, number] = _products(along[..., own], ratios[own]) + each
            sums += _sums_of(blocks)
        return _Moments(bias, *sums)


def _sums_of(blocks: np.ndarray) -> np.ndarray:
    """What covariances between pairs of clusters add to `of_trace` and to `of_entries`."""
    of_entries = _trace(blocks) ** 2 + (blocks * blocks.swapaxes(-1, -2)).sum(axis=(2, 3))
    return np.array([2 * (blocks**2).sum(axis=(1, 2, 3)), of_entries.sum(axis=1)])


def _products(rows: np.ndarray, weights: np.ndarray | float) -> np.ndarray:
    return (rows * weights) @ rows.swapaxes(-1, -2)


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)


def _ratios(leverages: np.ndarray) -> np.ndarray:
    """The eigenvalues of N. A direction that is lost with its cluster gets no step."""
    return np.divide(leverages, 1 - leverages, out=np.zeros_like(leverages), where=leverages < 1)


def _tidied(leverages: np.ndarray) -> np.ndarray:
    """Exactly 1 if all is lost. Where a likelihood is not concave, they may lie beyond 0 and 1."""
    is_lost = np.abs(leverages - 1) < tolerances.LOST_LENGTH
    return np.where(is_lost, 1.0, np.clip(leverages, 0, 1 - tolerances.LITTLE_INFORMATION))


def leverages_of(jackknife: Jackknife, units: Units) -> Leverages:
    basis, layout = jackknife.inverse.factor, jackknife.layout
    if layout.constants.replace_intercept and "constants" not in layout.where:
        # The factor leaves out the constants' own errors. If they are many, their common shift is
        # the one that terms lean on.
        positions = layout.positions["constants"]
        own = np.zeros((layout.size, len(positions) if len(positions) <= _MOST_CONSTANTS else 1))
        own[positions] = np.eye(len(positions)) if own.shape[1] > 1 else 1
        values, vectors = np.linalg.eigh(own.T @ jackknife.information.dot(own))
        is_bounded = values > tolerances.NO_CURVATURE
        basis = np.hstack([basis, own @ vectors[:, is_bounded] / np.sqrt(values[is_bounded])])
    width = max(basis.shape[1], 1)
    shares = jackknife.largest_shares(basis, min(_MOST_CLUSTERS, MAX_FREEDOM_CELLS // width**2))
    values, vectors = np.linalg.eigh(shares)
    if values.min(initial=0) < -tolerances.LEAST_LEVERAGE:
        # Zeros can give a cluster negative information, which makes the others' shares look larger
        # than they are. It counts by its size.
        sizes = _products(vectors, np.abs(values)[:, None])
        whole = np.linalg.cholesky(np.eye(width) + (sizes - shares).sum(axis=0))
        units_of_whole = np.linalg.inv(whole).T
        basis = basis @ units_of_whole
        values, vectors = np.linalg.eigh(units_of_whole.T @ sizes @ units_of_whole)
    most = max(MAX_FREEDOM_CELLS // (10 * width), width)
    least = np.sort(values, axis=None)[::-1][most:].max(initial=tolerances.LEAST_LEVERAGE)
    owners, kept = np.nonzero(values > least)
    starts = np.unique(owners, return_index=True)[1]

    errors, means, squares = np.zeros((3, units.size))
    for part in layout.with_levels:
        positions = layout.positions[part][layout.positions[part] >= layout.n_border]
        ratios = _ratios(shares := _tidied(jackknife.level_shares(positions)))
        ratios[(shares == 1).any(axis=1)] = 0
        places, total = units.places[positions], (ratios**2).sum(axis=1)
        errors[places] = units.rescale_variances(jackknife.inverse.cheap_diagonal())[places] ** 0.5
        means[places] = ratios.sum(axis=1)
        squares[places] = total + total**2 - (ratios**4).sum(axis=1)
    return Leverages(
        jackknife.n_clusters,
        units.to_user(basis),
        _tidied(values[owners, kept]),
        vectors[owners, :, kept],
        starts,
        errors,
        means,
        squares,
    )


@saved("jackknife_covariance")
@dataclass(frozen=True)
class JackknifeCovariance:
    """A `Covariance` that gives no error to what rests mostly on one cluster."""

    changes: Covariance
    leverages: Leverages

    def _has_error(self, gradients: np.ndarray) -> np.ndarray:
        return np.where(self.leverages.lost_shares(gradients) > tolerances.MOSTLY_LOST, np.nan, 1.0)

    def between(self, gradients: np.ndarray) -> np.ndarray:
        has_error = self._has_error(gradients)
        return self.changes.between(gradients) * np.outer(has_error, has_error)

    def errors(self, gradients: np.ndarray) -> np.ndarray:
        return self.changes.errors(gradients) * self._has_error(gradients)

    def parameter_errors(self) -> np.ndarray:
        return self.changes.parameter_errors()
