"""Maximum likelihood by Newton steps that are linear in the rows and in the levels."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .likelihood import Curvature, Objective

# A last step that moves a latent mean this far, and gains nothing, is heading to infinity.
_RUNAWAY_STEP = 0.02


@dataclass(frozen=True)
class Mode:
    """Where the Newton steps ended."""

    cuts: np.ndarray
    coef: np.ndarray
    curvature: Curvature
    n_iter: int
    converged: bool
    runaway: bool


@dataclass(frozen=True)
class ProbitFit:
    """A fit in the units of X. Standard errors are NaN where `aliased`."""

    cuts: np.ndarray
    coef: np.ndarray
    cut_stderr: np.ndarray
    coef_stderr: np.ndarray
    aliased: np.ndarray
    rank: int
    loglik: float
    n_iter: int
    converged: bool
    separated: bool


def standardize(X: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Columns of mean 0 and variance 1, with the means and scales. Constants become zero."""
    share = weights / weights.sum()
    size = np.abs(X).max(axis=0)
    size[size == 0] = 1.0
    Z = X / size  # so that squares neither overflow nor vanish
    constant = np.ptp(Z, axis=0) <= 4 * np.finfo(float).eps
    mean = share @ Z
    Z -= mean
    Z[:, constant] = 0.0
    scale = np.where(constant, 1.0, np.sqrt(share @ Z**2))
    Z /= scale
    return Z, mean * size, scale * size


def maximize(objective: Objective, max_iter: int = 100, tol: float = 1e-12) -> Mode:
    """Climb from the marginal frequencies until the Newton decrement per row is below `tol`."""
    counts = np.bincount(objective.codes, objective.weights)
    total = counts.sum()
    below, above = np.cumsum(counts)[:-1], np.cumsum(counts[::-1])[-2::-1]
    cuts = np.where(below < above, 1, -1) * special.ndtri(np.minimum(below, above) / total)
    coef = np.zeros(objective.X.shape[1])
    value = objective.value(cuts, coef)
    if not np.isfinite(value):
        raise ValueError(
            "A level of y has too small a share of sample_weight to place its cutpoints. "
            "Give its rows a weight of zero."
        )
    n_iter, converged, stalled = 0, False, False
    while n_iter < max_iter and not (converged or stalled):
        n_iter += 1
        by_cut, by_coef, curvature = objective.derivatives(cuts, coef)
        d_cut, d_coef = curvature.solve(by_cut, by_coef)
        decrement = by_cut @ d_cut + by_coef @ d_coef
        converged = bool(decrement <= tol * total)
        for step in 0.5 ** np.arange(50):
            trial = cuts + step * d_cut, coef + step * d_coef
            reached = objective.value(*trial)
            # The slack is the rounding error of the objective.
            if reached >= value + 1e-4 * step * decrement - 1e-13 * abs(value):
                (cuts, coef), value = trial, reached
                break
        else:
            stalled = True
    flat = stalled or decrement <= 1e-9 * total
    runaway = bool(flat and np.abs(objective.X @ d_coef).max() > _RUNAWAY_STEP)
    return Mode(cuts, coef, objective.derivatives(cuts, coef)[2], n_iter, converged, runaway)


def fit_probit(
    X: np.ndarray, codes: np.ndarray, weights: np.ndarray, alpha: float, max_iter: int, tol: float
) -> ProbitFit:
    """Maximise the log-likelihood less alpha / 2 times the squared standardised coefficients."""
    Z, mean, scale = standardize(X, weights)
    # Work on whitened principal components: collinear columns then get the least-norm answer.
    variances, axes = np.linalg.eigh(Z.T @ (Z * (weights / weights.sum())[:, None]))
    kept = variances > 1e-13 * variances.max(initial=0.0)
    basis = axes[:, kept] / np.sqrt(variances[kept])
    objective = Objective(Z @ basis, codes, weights, alpha / variances[kept])
    mode = maximize(objective, max_iter, tol)

    null = axes[:, ~kept]
    covariance = mode.curvature.coef_covariance()
    to_coef = basis / scale[:, None]
    # Undoing the centring moves every cutpoint by mean @ coef.
    to_cut = mean @ to_coef - mode.curvature.coupling
    coef_variance = ((basis @ covariance) * basis).sum(axis=1)
    cut_variance = ((to_cut @ covariance) * to_cut).sum(axis=1)
    cut_variance += mode.curvature.conditional_cut_variance()
    aliased = ((null**2).sum(axis=1) > 1e-8) & (alpha == 0)
    coef = to_coef @ mode.coef
    return ProbitFit(
        cuts=mode.cuts + mean @ coef,
        coef=coef,
        cut_stderr=np.sqrt(np.abs(cut_variance)),
        coef_stderr=np.where(aliased, np.nan, np.sqrt(np.abs(coef_variance)) / scale),
        aliased=aliased,
        rank=int(kept.sum()),
        loglik=objective.loglik(mode.cuts, mode.coef),
        n_iter=mode.n_iter,
        converged=mode.converged,
        separated=mode.runaway and alpha == 0,
    )
