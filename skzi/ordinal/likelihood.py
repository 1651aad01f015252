"""The ordinal probit likelihood and its derivatives."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)


def log_interval(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """log P(low < Z <= high) for a standard normal Z, accurate far into both tails."""
    # Mirror into the lower tail, where the distribution function keeps its digits.
    flip = low > -high
    a, b = np.where(flip, -high, low), np.where(flip, -low, high)
    top = special.log_ndtr(b)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        out = top + np.log(-np.expm1(np.minimum(special.log_ndtr(a) - top, 0.0)))
    return np.where(np.isneginf(top), -np.inf, out)


def pad(cutpoints: np.ndarray) -> np.ndarray:
    """Add -inf and inf along the last axis: level k lies between entries k and k + 1."""
    edge = np.full((*cutpoints.shape[:-1], 1), np.inf)
    return np.concatenate([-edge, cutpoints, edge], axis=-1)


@dataclass(frozen=True)
class Curvature:
    """The negative Hessian [[A, B], [B', D]] in cutpoints and coefficients, factorised.

    A is tridiagonal, so nothing here is quadratic in the number of levels.
    """

    bands: np.ndarray  # A, in SciPy's upper banded form
    root: np.ndarray  # its Cholesky factor, in the same form
    coupling: np.ndarray  # inv(A) B
    schur: np.ndarray  # D - B' inv(A) B

    def coef_covariance(self) -> np.ndarray:
        values, vectors = np.linalg.eigh(self.schur)
        # Under separation the curvature vanishes, and rounding can make it negative.
        floor = max(1e-15 * values.max(initial=0.0), 1e-100)
        return (vectors / np.maximum(np.abs(values), floor)) @ vectors.T

    def solve(self, by_cut: np.ndarray, by_coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reduced = by_coef - self.coupling.T @ by_cut
        try:
            root = np.linalg.cholesky(self.schur)
            # Older SciPy cannot solve an empty system.
            coef = linalg.cho_solve((root, True), reduced) if reduced.size else reduced
        except (np.linalg.LinAlgError, ValueError):
            coef = self.coef_covariance() @ reduced
        return linalg.cho_solve_banded((self.root, False), by_cut) - self.coupling @ coef, coef

    def conditional_cut_variance(self) -> np.ndarray:
        """The diagonal of inv(A), from the pivots of an elimination in each direction."""
        mirrored = np.array([np.roll(self.bands[0, ::-1], 1), self.bands[1, ::-1]])
        backward = linalg.cholesky_banded(mirrored)[1, ::-1]
        return 1 / (self.root[1] ** 2 + backward**2 - self.bands[1])


@dataclass(frozen=True)
class Objective:
    """Log-likelihood - sum(ridge * coef**2) / 2 + barrier * sum(log(cutpoint spacings)).

    It is concave. With ``barrier=1`` it is the log posterior density of the log spacings.
    """

    X: np.ndarray
    codes: np.ndarray
    weights: np.ndarray
    ridge: np.ndarray
    barrier: float = 0.0

    def _bounds(self, cuts: np.ndarray, coef: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges, eta = pad(cuts), self.X @ coef
        return edges[self.codes] - eta, edges[self.codes + 1] - eta

    def loglik(self, cuts: np.ndarray, coef: np.ndarray) -> float:
        return float(self.weights @ log_interval(*self._bounds(cuts, coef)))

    def value(self, cuts: np.ndarray, coef: np.ndarray) -> float:
        gaps = np.diff(cuts)
        if not (gaps > 0).all():
            return -np.inf
        prior = self.barrier * np.log(gaps).sum() - 0.5 * self.ridge @ coef**2
        return self.loglik(cuts, coef) + float(prior)

    def derivatives(
        self, cuts: np.ndarray, coef: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Curvature]:
        """The gradient by cutpoints, the gradient by coefficients, and the curvature."""
        X, codes, w = self.X, self.codes, self.weights
        n, n_levels = len(codes), len(cuts) + 1
        a, b = self._bounds(cuts, coef)
        log_scale = log_interval(a, b) + _LOG_ROOT_2PI
        # The density at each bound over the interval's probability; zero at an infinite bound.
        ra, rb = np.exp(-0.5 * a * a - log_scale), np.exp(-0.5 * b * b - log_scale)
        a, b = np.where(np.isinf(a), 0.0, a), np.where(np.isinf(b), 0.0, b)
        shift = ra - rb

        def by_level(values: np.ndarray) -> np.ndarray:
            return np.bincount(codes, w * values, n_levels)

        by_cut = by_level(rb)[:-1] - by_level(ra)[1:]
        by_coef = X.T @ (w * shift) - self.ridge * coef
        bands = np.zeros((2, n_levels - 1))
        bands[1] = by_level(rb * (rb + b))[:-1] + by_level(ra * (ra - a))[1:]
        bands[0, 1:] = -by_level(ra * rb)[1:-1]
        if self.barrier:
            inverse = 1 / np.diff(cuts)
            by_cut[1:] += self.barrier * inverse
            by_cut[:-1] -= self.barrier * inverse
            bands[1, 1:] += self.barrier * inverse**2
            bands[1, :-1] += self.barrier * inverse**2
            bands[0, 1:] -= self.barrier * inverse**2
        # A cutpoint in a wide gap between two levels has no curvature at all.
        bands[1] += 1e-14 * (bands[1] + w.sum())

        low, high = w * ra * (shift - a), w * rb * (b - shift)
        # Each row touches the two cutpoints around its level.
        rows = np.column_stack([codes, codes + 1]).ravel()
        touches = sparse.csc_array(
            (np.column_stack([low, high]).ravel(), rows, np.arange(0, 2 * n + 1, 2)),
            shape=(n_levels + 1, n),
        )
        cross = -(touches @ X)[1:-1]
        scaled = X * np.sqrt(np.maximum(low + high, 0.0))[:, None]
        root = linalg.cholesky_banded(bands)
        coupling = linalg.cho_solve_banded((root, False), cross) if cross.size else cross
        schur = scaled.T @ scaled + np.diag(self.ridge) - cross.T @ coupling
        return by_cut, by_coef, Curvature(bands, root, coupling, schur)
