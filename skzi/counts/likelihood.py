"""The log-likelihood of every count model, with its gradient and information matrix.

Parameters are the count coefficients, then the zero coefficients if there is a zero part, then
log(theta) for a negative binomial.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .blocks import Block, Data, gram
from .densities import (
    MAX_ETA,
    Terms,
    dispersion_terms,
    logistic,
    positive_terms,
    truncate,
    zero_terms,
)

MAX_LOG_THETA = 60.0


class Point(NamedTuple):
    """The objective at some parameters; `information` is minus its Hessian."""

    params: np.ndarray
    value: float
    gradient: np.ndarray
    information: np.ndarray


class Rows(NamedTuple):
    """Each row's log-likelihood, with derivatives in the count part and the zero logit (z)."""

    value: Any
    terms: Terms | None
    z: Any = None
    zz: Any = None
    ze: Any = None
    zt: Any = None


class Likelihood:
    """Weighted log-likelihood less ``alpha * total weight * |slopes|^2 / 2``.

    `zero` is None, "inflated" or "hurdle".
    """

    def __init__(self, data: Data, zero: str | None, negbin: bool, alpha: float = 0.0) -> None:
        self.data, self.zero, self.negbin, self.alpha = data, zero, negbin, alpha
        self.beta = slice(0, data.count.size)
        self.gamma = slice(data.count.size, data.count.size + (data.zero.size if zero else 0))
        self.size = self.gamma.stop + negbin
        self.ridge = np.zeros(self.size)
        for part in (self.beta, self.gamma):
            self.ridge[part][1:] = alpha * data.total_weight

    def join(self, beta: np.ndarray, gamma: np.ndarray, log_theta: float) -> np.ndarray:
        """The parameter vector, from which the parts that this model lacks are left out."""
        return np.concatenate([beta, gamma if self.zero else [], [log_theta] * self.negbin])

    def theta(self, params: np.ndarray) -> float:
        if not self.negbin:
            return np.inf
        return float(np.exp(min(max(params[-1], -MAX_LOG_THETA), MAX_LOG_THETA)))

    def eta(self, block: Block, params: np.ndarray) -> np.ndarray:
        return np.clip(params[self.beta] @ block.X + block.offset, -MAX_ETA, MAX_ETA)

    def penalty(self, params: np.ndarray) -> float:
        return float(self.ridge @ params**2) / 2

    def posteriors(self, params: np.ndarray) -> list[Any]:
        """The E step: by block of zeros, the chances that each is structural and that it is not."""
        return [
            None
            if block.positive
            else logistic(
                params[self.gamma] @ block.Z
                - zero_terms(np.exp(self.eta(block, params)), self.theta(params)).value
            )[:2]
            for block in self.data.blocks
        ]

    def evaluate(self, params: np.ndarray, posteriors: list[Any] | None = None) -> Point:
        """The objective; given `posteriors`, the complete-data objective of the M step."""
        beta, gamma = self.beta, self.gamma
        value, gradient = -self.penalty(params), -self.ridge * params
        hessian = np.zeros((self.size, self.size))
        for i, block in enumerate(self.data.blocks):
            rows = self._rows(block, params, posteriors[i] if posteriors else None)
            X, Z, w, count = block.X, block.Z, block.weights, rows.terms
            value += w @ rows.value + block.constant
            if count is not None:
                gradient[beta] += X @ (w * count.e)
                hessian[beta, beta] += gram(X, w * count.ee, X)
                if self.negbin:
                    gradient[-1] += w @ count.t
                    hessian[-1, -1] += w @ count.tt
                    hessian[-1, beta] += X @ (w * count.et)
            if self.zero:
                gradient[gamma] += Z @ (w * rows.z)
                hessian[gamma, gamma] += gram(Z, w * rows.zz, Z)
            if rows.ze is not None:
                hessian[gamma, beta] += gram(Z, w * rows.ze, X)
                if self.negbin:
                    hessian[-1, gamma] += Z @ (w * rows.zt)
        hessian[beta, gamma] = hessian[gamma, beta].T
        hessian[:, -1] = hessian[-1]
        return Point(params, float(value), gradient, np.diag(self.ridge) - hessian)

    def scores(self, params: np.ndarray) -> Iterator[tuple[Block, list[Any]]]:
        """Each block with its rows' unweighted scores, as one terms-by-rows matrix per part."""
        for block in self.data.blocks:
            rows = self._rows(block, params, None)
            nothing = np.zeros(len(block.rows))
            parts = [block.X * (rows.terms.e if rows.terms else nothing)]
            if self.zero:
                parts.append(block.Z * rows.z)
            if self.negbin:
                parts.append((rows.terms.t if rows.terms else nothing)[None, :])
            yield block, parts

    def _rows(self, block: Block, params: np.ndarray, posterior: Any) -> Rows:
        count = None
        if block.positive or self.zero != "hurdle":
            count = self._count_terms(block, params)
            if not self.zero:
                return Rows(count.value, count)
        logit = params[self.gamma] @ block.Z
        phi, rest, softplus = logistic(logit)
        curvature = -phi * rest
        if count is None:
            return Rows(logit - softplus, None, rest, curvature)
        if block.positive:
            return Rows(count.value - softplus, count, -phi, curvature)
        if posterior is not None:
            structural, sampled = posterior
            value = structural * logit + sampled * count.value - softplus
            weighted = Terms(*(sampled * term for term in count))
            return Rows(value, weighted, structural * rest - sampled * phi, curvature)
        structural, sampled, _ = logistic(logit - count.value)
        # log(phi + (1 - phi) P(0)), from whichever of its two terms is the larger.
        value = np.maximum(logit, count.value) - np.log(np.maximum(structural, sampled)) - softplus
        # Where P(0) underflows, the floor on `sampled` must not meet the huge derivatives.
        sampled[logit - count.value > MAX_ETA] = 0
        # The unknown origin of a zero takes this variance off the complete-data information.
        both = structural * sampled
        ze, zt = -both * count.e, None
        mixed = Terms(value, sampled * count.e, sampled * count.ee - ze * count.e)
        if self.negbin:
            zt = -both * count.t
            mixed = mixed._replace(
                t=sampled * count.t,
                tt=sampled * count.tt - zt * count.t,
                et=sampled * count.et - ze * count.t,
            )
        return Rows(value, mixed, structural * rest - sampled * phi, both + curvature, ze, zt)

    def _count_terms(self, block: Block, params: np.ndarray) -> Terms:
        eta, theta = self.eta(block, params), self.theta(params)
        mu = np.exp(eta)
        if not block.positive:
            return zero_terms(mu, theta)
        shape = dispersion_terms(block.distinct, theta).take(block.codes, 1) if self.negbin else 0
        terms = positive_terms(block.y, block.log_y, eta, mu, theta, shape)
        return truncate(terms, zero_terms(mu, theta)) if self.zero == "hurdle" else terms
