"""Poisson and negative binomial log-probabilities, with their derivatives.

Derivatives are in eta = log(mu) and t = log(theta); theta = inf is the Poisson law. Positive
counts use the saddle-point form, a deviance plus Stirling remainders, because differences of
log-gamma functions lose every digit when the count or theta is large.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

# Linear predictors are clipped here, so that the square of a rate stays finite.
MAX_ETA = 200.0


class Terms(NamedTuple):
    """A log-probability and its first and second derivatives in eta (e) and t."""

    value: Any
    e: Any
    ee: Any
    t: Any = 0.0
    tt: Any = 0.0
    et: Any = 0.0


def stirling(x: Any) -> np.ndarray:
    """The remainder of Stirling's formula for log Gamma(x), and its two derivatives."""
    small = np.minimum(x, 30.0)
    r = 1 / np.maximum(x, 30.0)
    s, log = r * r, np.log(small)
    series = (
        r * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s / 1680))),
        -s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s / 240))),
        r * s * (1 / 6 - s * (1 / 30 - s * (1 / 42 - s / 30))),
    )
    direct = (
        special.gammaln(small) - (small - 0.5) * log + small - 0.5 * np.log(2 * np.pi),
        special.digamma(small) - log + 0.5 / small,
        special.zeta(2, small) - 1 / small - 0.5 / small**2,
    )
    return np.where(x < 30, direct, series)


def saturated_poisson(y: np.ndarray) -> np.ndarray:
    """log Poisson(y; y), for y > 0."""
    large, small = np.maximum(y, 30.0), np.minimum(y, 30.0)
    r = 1 / large
    series = -0.5 * np.log(2 * np.pi * large) - r * (1 / 12 - r * r * (1 / 360 - r * r / 1260))
    return np.where(y < 30, small * np.log(small) - small - special.gammaln(small + 1), series)


def dispersion_terms(y: np.ndarray, theta: float) -> np.ndarray:
    """The part of a negative binomial term that is free of mu, and its derivatives in theta."""
    total = y + theta
    both = stirling(np.append(total, theta))
    out = (both[:, :-1] - both[:, -1:]).reshape(3, *y.shape)
    slope = 0.5 * y / (theta * total)
    out[0] -= 0.5 * np.log1p(y / theta)
    out[1] += slope
    out[2] -= slope * (1 / theta + 1 / total)
    return out


def zero_terms(mu: np.ndarray, theta: float) -> Terms:
    """log P(0)."""
    if theta == np.inf:
        value = -mu
        return Terms(value, value, value)
    p = theta / (mu + theta)
    q = mu / (mu + theta)
    value = -theta * np.log1p(mu / theta)
    e = -theta * q
    return Terms(value, e, e * p, value - e, value - e - e * q, e * q)


def positive_terms(
    y: np.ndarray, log_y: np.ndarray, eta: np.ndarray, mu: np.ndarray, theta: float, shape: Any
) -> Terms:
    """log P(y) less `saturated_poisson`, for y > 0; `shape` is from `dispersion_terms`."""
    if theta == np.inf:
        r = eta - log_y
        return Terms(y * (r - np.expm1(r)), y - mu, -mu)
    total, spread, gap = y + theta, mu + theta, mu - y
    u, q = gap / spread, mu / spread
    log_ratio = _log(spread / total, gap / total)
    value = y * _log(q * total / y, theta * u / y) - theta * log_ratio + shape[0]
    e = -theta * u
    t = theta * (shape[1] + u - log_ratio)
    tt = t + theta**2 * shape[2] + e * e / total
    return Terms(value, e, -total * q * theta / spread, t, tt, e * q)


def truncate(terms: Terms, zero: Terms) -> Terms:
    """Condition on y > 0."""
    positive = -np.expm1(zero.value)
    odds = np.exp(zero.value) / positive
    e, t = zero.e / positive, zero.t / positive
    return Terms(
        terms.value - np.log(positive),
        terms.e + odds * zero.e,
        terms.ee + odds * (zero.ee + e * zero.e),
        terms.t + odds * zero.t,
        terms.tt + odds * (zero.tt + t * zero.t),
        terms.et + odds * (zero.et + e * zero.t),
    )


def logistic(x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """expit(x), expit(-x) and log(1 + exp(x)), each accurate in both tails."""
    # The floor keeps products of these out of the slow subnormal range.
    up, down = np.exp(np.clip(x, -MAX_ETA, 0)), np.exp(-np.clip(x, 0, MAX_ETA))
    total = up + down
    return up / total, down / total, np.maximum(x, 0) + np.log1p(up * down)


def _log(ratio: np.ndarray, less_one: np.ndarray) -> np.ndarray:
    return np.where(less_one > -0.5, np.log1p(np.maximum(less_one, -0.5)), np.log(ratio))
