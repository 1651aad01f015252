"""Roberts' zero-inflated Poisson without covariates."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from .._regression.questions.linear import critical_value
from .._regression.training.per_row import read_frequencies
from .._runtime.messages import warn
from .._runtime.params import check_int, check_option, check_real
from ..exceptions import BoundaryWarning, NotConvergedWarning
from .inputs import read_counts, table_without_features
from .poisson import saturated_poisson


@dataclass(frozen=True)
class ZIPResult:
    """The outcome of `fit_zip`.

    Attributes
    ----------
    rate, zero_inflation : float
        The Poisson mean lambda, and the probability phi of a structural zero.
    rate_interval, zero_inflation_interval : tuple of float
        Profile-likelihood confidence intervals.
    loglik : float
        The maximum of the log-likelihood.
    mean, mean_bias, mean_mse : float
        The plain mean, and its bias and mean squared error as an estimate of lambda.
    n_iter : int
        EM iterations.
    converged : bool
        Whether EM reached its tolerance.
    """

    rate: float
    zero_inflation: float
    rate_interval: tuple[float, float]
    zero_inflation_interval: tuple[float, float]
    loglik: float
    mean: float
    mean_bias: float
    mean_mse: float
    n_iter: int
    converged: bool


def fit_zip(
    y: Any,
    sample_weight: Any = None,
    *,
    coverage: float = 0.95,
    solver: str = "em",
    max_iter: int = 1_000_000,
    tol: float = 1e-10,
) -> ZIPResult:
    """Estimate a Poisson rate and a share of structural zeros.

    Parameters
    ----------
    y : array-like of shape (n_samples,)
        Counts.
    sample_weight : array-like of shape (n_samples,), default=None
        How often each count occurred.
    coverage : float, default=0.95
        Confidence level of the intervals.
    solver : {"em", "closed-form"}, default="em"
        Roberts' EM algorithm, or the same maximum through Lambert's W.
    max_iter : int, default=1_000_000
        Most EM iterations. Each takes constant time.
    tol : float, default=1e-10
        EM stops when phi, and the rate in relative terms, change by less than this.

    Returns
    -------
    ZIPResult

    Examples
    --------
    >>> from skzi.stats import fit_zip
    >>> result = fit_zip([0, 1, 2, 3, 4], sample_weight=[168, 32, 16, 6, 1])
    >>> round(result.rate, 3), round(result.zero_inflation, 3)
    (0.972, 0.603)
    """
    drop = critical_value(coverage) ** 2 / 2
    check_option("solver", solver, ("em", "closed-form"))
    check_int("max_iter", max_iter, 1)
    check_real("tol", tol, 0)
    table = table_without_features(y)
    counts, weights = read_counts(y, table), read_frequencies(sample_weight, table)
    positive = counts > 0
    zeros, others = float(weights[~positive].sum()), float(weights[positive].sum())
    n, total = zeros + others, float(weights @ counts)
    if not total:
        warn(
            "y is all zero: the rate is reported as 0, but any rate fits with phi = 1.",
            BoundaryWarning,
        )
        return ZIPResult(0.0, 0.0, (0.0, math.inf), (0.0, 1.0), 0.0, 0.0, 0.0, 0.0, 0, True)
    mean, positive_mean = total / n, total / others
    rate, phi, n_iter, converged = mean, 0.0, 0, True
    if zeros / n <= math.exp(-mean):
        warn(
            "y has no more zeros than a Poisson law expects: phi is at its boundary, 0.",
            BoundaryWarning,
        )
    elif solver == "em":
        rate, phi, n_iter, converged = _em(zeros, n, total, max_iter, tol)
        if not converged:
            message = f"EM did not converge in {n_iter} iteration(s). Use solver='closed-form'."
            warn(message, NotConvergedWarning)
    else:
        rate = positive_mean + float(
            special.lambertw(-positive_mean * math.exp(-positive_mean)).real
        )
        phi = max(1 - mean / rate, 0.0)

    def loglik(rate: float, phi: float) -> float:
        # Less the terms free of the parameters, which would swamp it when counts are large.
        r = math.log(rate / positive_mean)
        log_zero = np.logaddexp(math.log(phi) if phi else -math.inf, math.log1p(-phi) - rate)
        return float(zeros * log_zero + others * math.log1p(-phi) + total * (r - math.expm1(r)))

    def rate_profile(log_rate: float) -> float:
        rate = math.exp(log_rate)
        return loglik(rate, max(1 + others / n / math.expm1(-rate), 0.0))

    def phi_profile(phi: float) -> float:
        bounds = math.log(mean), math.log(positive_mean)
        best = optimize.minimize_scalar(
            lambda x: -loglik(math.exp(x), phi), bounds=bounds, options={"xatol": 1e-10}
        )
        return max(-best.fun, loglik(positive_mean, phi))

    top, at = loglik(rate, phi), math.log(rate)
    low, high = _interval(rate_profile, at, (at - 50, at + 50), top - drop)
    seen, r = counts[positive], np.log(counts[positive] / positive_mean)
    constant = weights[positive] @ (saturated_poisson(seen) - seen * (r + np.expm1(-r)))
    return ZIPResult(
        rate=rate,
        zero_inflation=phi,
        rate_interval=(math.exp(low), math.exp(high)),
        zero_inflation_interval=_interval(phi_profile, phi, (0.0, 1 - 1e-15), top - drop),
        loglik=top + float(constant),
        mean=mean,
        mean_bias=0.0 - phi * rate,
        mean_mse=(phi * rate) ** 2 + rate * (1 - phi) * (1 + phi * rate) / n,
        n_iter=n_iter,
        converged=converged,
    )


def _em(
    zeros: float, n: float, total: float, max_iter: int, tol: float
) -> tuple[float, float, int, bool]:
    """All zeros share one posterior, so an iteration needs only three sums."""
    rate, phi = total / (n - zeros), zeros / n
    for n_iter in range(1, max_iter + 1):
        structural = zeros * phi / (phi + (1 - phi) * math.exp(-rate))
        old_rate, old_phi = rate, phi
        rate, phi = total / (n - structural), structural / n
        if abs(rate - old_rate) <= tol * rate and abs(phi - old_phi) <= tol:
            return rate, phi, n_iter, True
    return rate, phi, max_iter, False


def _interval(
    profile: Callable[[float], float], at: float, limits: tuple[float, float], level: float
) -> tuple[float, float]:
    """Where `profile` falls to `level` on each side of `at`, or the limit if it does not."""
    low, high = (
        end if profile(end) >= level else optimize.brentq(lambda x: profile(x) - level, at, end)
        for end in limits
    )
    return float(low), float(high)
