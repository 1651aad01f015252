"""From a maximum to estimates in the user's units, their covariances, and what is unidentified."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from .blocks import Data, gram
from .likelihood import Likelihood
from .search import Fit


@dataclass(frozen=True)
class Estimates:
    """Count coefficients, zero coefficients and log(theta), for the model that was asked for.

    Covariances are kept as factors R, with covariance R R': the variance of a prediction is then
    a sum of squares, which neither uncentred columns nor separation can cancel away.
    """

    params: np.ndarray
    factors: dict[str, np.ndarray]  # by cov_type
    known: np.ndarray  # has a standard error
    diverging: np.ndarray
    loglik: float
    n_params: float


def estimate(fit: Fit, asked: Likelihood, clusters: np.ndarray | None) -> Estimates:
    """Report `fit` in the layout of `asked`, whose other parameters are at their boundary."""
    model, point, data = fit.model, fit.ascent.point, fit.model.data
    information = point.information
    factor, flat = _invert(model, information)
    meats = _meats(model, fit.params, clusters)
    factors = {name: factor @ _root(factor.T @ meat @ factor) for name, meat in meats.items()}
    factors["model"] = factor
    if model.negbin and not asked.zero:
        factors["model"] = _invert(model, _expected_information(fit))[0]
    n_params = float(asked.size)
    if model.alpha:
        n_params -= float(model.ridge @ (factor**2).sum(axis=1))

    def to_user(values: np.ndarray) -> np.ndarray:
        parts = [data.count.to_user(values[model.beta])]
        if asked.zero:
            nothing = np.zeros((data.zero.size, *values.shape[1:]))
            parts.append(data.zero.to_user(values[model.gamma] if model.zero else nothing))
        if asked.negbin:
            parts.append(values[-1:] * model.negbin)
        return np.concatenate(parts)

    params, flat_user = to_user(fit.params), to_user(flat)
    scale = np.concatenate(
        [data.count.scale, data.zero.scale if asked.zero else [], [1.0] * asked.negbin]
    )
    loadings = np.abs(flat_user) * scale[:, None] / np.abs(flat).max(axis=0)
    diverging = (loadings > 1e-3).any(axis=1)
    known = to_user(np.eye(model.size)).any(axis=1) & ~diverging
    if asked.zero and not (model.zero and data.zero_weight):
        part = slice(len(data.count.scale), len(params) - asked.negbin)
        params[part], known[part], diverging[part], flat_user[part] = 0, False, False, 0
        params[part.start] = -np.inf
    if asked.negbin:
        params[-1] = np.log(model.theta(fit.params))
    factors = {name: np.hstack([to_user(value), flat_user]) for name, value in factors.items()}
    loglik = fit.value + model.penalty(fit.params)
    return Estimates(params, factors, known, diverging, loglik, n_params)


def estimate_all_zero(data: Data, asked: Likelihood) -> Estimates:
    """The fit to a response of zeros alone: a rate of zero."""
    n_count = len(data.count.scale)
    params = np.zeros(n_count + len(data.zero.scale) * bool(asked.zero) + asked.negbin)
    params[0] = -np.inf
    if asked.zero:
        params[n_count] = np.inf if asked.zero == "hurdle" else -np.inf
    if asked.negbin:
        params[-1] = np.inf
    factors = dict.fromkeys(("model", "sandwich", "cluster"), np.full((len(params), 1), np.nan))
    nothing = np.zeros(len(params), dtype=bool)
    return Estimates(params, factors, nothing, nothing, 0.0, float(asked.size))


def _invert(model: Likelihood, information: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor of the inverse, split into the directions that the data bound and the flat ones.

    Along a flat direction some row's linear predictor can move by hundreds at no cost in
    likelihood. That covers every kind of separation, in either part or across both.
    """
    data, unit = model.data, model.data.unit
    # Huge counts give information whose rounding error would hide a flat direction.
    rounding = max(unit, 1e-8 * information[model.beta, model.beta].diagonal().max())
    parts = [data.count.gram * rounding] + [data.zero.gram * unit] * bool(model.zero)
    metric = linalg.block_diag(*parts, *[[[unit]]] * model.negbin)
    if model.alpha:
        metric += 1e-8 * np.diag(metric.diagonal())
    values, vectors = linalg.eigh(information, metric)
    flat = values < 1e-2
    if flat.any():
        weak = vectors[:, flat].T
        reach = np.abs(weak[:, -1]) ** 2 * unit * model.negbin
        for block in data.blocks:
            reach = np.maximum(reach, rounding * ((weak[:, model.beta] @ block.X) ** 2).max(axis=1))
            if model.zero:
                moves = weak[:, model.gamma] @ block.Z
                reach = np.maximum(reach, unit * (moves**2).max(axis=1))
        flat[flat] = values[flat] <= 1e-5 * reach
    factor = vectors / np.sqrt(np.maximum(np.abs(values), 1e-12))
    return factor[:, ~flat], factor[:, flat]


def _expected_information(fit: Fit) -> np.ndarray:
    """Fisher's information for a plain negative binomial, where mean and theta are orthogonal."""
    model, theta = fit.model, fit.model.theta(fit.params)
    information = np.diag(model.ridge)
    information[-1, -1] = fit.ascent.point.information[-1, -1]
    for block in model.data.blocks:
        mu = np.exp(model.eta(block, fit.params))
        information[:-1, :-1] += gram(block.X, block.weights * mu / (1 + mu / theta), block.X)
    return information


def _meats(
    model: Likelihood, params: np.ndarray, clusters: np.ndarray | None
) -> dict[str, np.ndarray]:
    """Sums of outer products of the scores, by row and by cluster."""
    meat, sums, n_clusters = np.zeros((model.size, model.size)), None, 0
    if clusters is not None:
        used = np.concatenate([block.rows for block in model.data.blocks])
        n_clusters = len(np.unique(clusters[used]))
        sums = np.zeros((clusters.max() + 1, model.size))
    for block, parts in model.scores(params):
        if any(sparse.issparse(part) for part in parts):
            scores = sparse.vstack([sparse.csr_array(part) for part in parts], format="csr")
        else:
            scores = np.vstack(parts)
        meat += gram(scores, block.weights, scores)
        if clusters is not None and sums is not None:
            present, codes = np.unique(clusters[block.rows], return_inverse=True)
            members = sparse.csr_array((block.weights, (codes, np.arange(len(codes)))))
            totals = members @ scores.T
            sums[present] += totals.toarray() if sparse.issparse(totals) else totals
    if sums is None or n_clusters < 2:
        return {"sandwich": meat}
    return {"sandwich": meat, "cluster": sums.T @ sums * n_clusters / (n_clusters - 1)}


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))
