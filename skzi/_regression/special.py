"""Functions that several laws need, accurate over the whole range of a linear predictor."""

from typing import Any

import numpy as np
from scipy import special

# Linear predictors are clipped here, so that the square of their exponential stays finite.
MAX_ETA = 200.0
# The same for the log of a dispersion or a precision.
MAX_LOG_DISPERSION = 60.0


def clipped(eta: Any, limit: float = MAX_ETA) -> Any:
    """`eta` within ±limit. numpy.clip costs several times as much on short vectors."""
    return np.minimum(np.maximum(eta, -limit), limit)


def logistic(x: Any) -> tuple[Any, Any]:
    """expit(x) and expit(-x). The clip keeps their products out of the slow subnormal range."""
    odds = np.exp(clipped(x))
    rest = 1 / (1 + odds)
    return odds * rest, rest


def logistic_and_softplus(x: Any) -> tuple[Any, Any, Any]:
    """`logistic`, and log(1 + exp(x))."""
    odds = np.exp(clipped(x))
    rest = 1 / (1 + odds)
    return odds * rest, rest, np.maximum(np.log1p(odds), x)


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
