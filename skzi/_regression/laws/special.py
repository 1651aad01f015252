"""Functions that several laws need, accurate over the whole range of a linear predictor."""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

# Linear predictors are clipped here, so that the square of their exponential stays finite.
MAX_ETA = 200.0
# The same for the log of a dispersion or a precision.
MAX_LOG_DISPERSION = 60.0
BELOW_ONE = float(np.nextafter(1, 0))
HALF_LOG_TWO_PI = 0.5 * float(np.log(2 * np.pi))

# Beyond this size of log(x), `log_gamma_rest` is linear in it, to rounding.
_REACH = 40
_CELLS_PER_UNIT = 128
# From here on, Stirling's series is exact to rounding.
_SHIFT = 10.0
# Its coefficients of 1/x, 1/x³, ..., for the remainder and for its two scaled derivatives.
_ORDERS = np.arange(2, 16, 2)
_SERIES = special.bernoulli(14)[_ORDERS] / np.array([_ORDERS * (_ORDERS - 1), -_ORDERS, [1] * 7])


def clipped(eta: Any, limit: float = MAX_ETA) -> Any:
    """`eta` within ±limit. numpy.clip costs several times as much on short vectors."""
    return np.minimum(np.maximum(eta, -limit), limit)


def log1p(x: Any) -> Any:
    """log(1 + x) for a finite x > -1, as accurate as NumPy's, and on most processors faster."""
    rounded = 1 + x
    return np.log(rounded) + (x - (rounded - 1)) / rounded


def logistic(x: Any) -> tuple[Any, Any]:
    """expit(x) and expit(-x). The clip keeps their products out of the slow subnormal range."""
    odds = np.exp(clipped(x))
    rest = 1 / (1 + odds)
    return odds * rest, rest


def logistic_and_softplus(x: Any) -> tuple[Any, Any, Any]:
    """`logistic`, and log(1 + exp(x)) to within 1e-16, which is all that a sum of them keeps."""
    odds = np.exp(clipped(x))
    rest = 1 / (1 + odds)
    return odds * rest, rest, np.maximum(-np.log(rest), x)


def logistic_and_logs(x: Any, limit: float = MAX_ETA) -> tuple[Any, Any, Any, Any]:
    """expit(x) and expit(-x), and their logs, each to full relative accuracy."""
    x = clipped(x, limit)
    odds = np.exp(x)
    rest = 1 / (1 + odds)
    shared = log1p(np.minimum(odds, 1 / odds))
    return odds * rest, rest, np.minimum(x, 0) - shared, -np.maximum(x, 0) - shared


def below_tangent(log_ratio: Any) -> Any:
    """log(r) - (r - 1), from log(r): the term of a deviance, in which rounding errors cancel."""
    return log_ratio - np.expm1(log_ratio)


def stirling(x: Any) -> np.ndarray:
    """The remainder of Stirling's formula for log Gamma(x), and its two derivatives."""
    value, slope, curvature = _remainders(x)
    return np.array([value, slope / x, curvature / x / x])


def log_gamma_rest(x: Any) -> tuple[Any, Any, Any]:
    """g(x) = log Gamma(x) - x log(x) + x, then x g'(x) and x² g''(x), to about 1e-13.

    All three stay small for any x. A likelihood that is written with them, and with a deviance
    for the terms in x log(x), keeps its digits when a shape parameter is huge or tiny.
    """
    return log_gamma_rest_of_exp(np.log(x))


def log_gamma_rest_of_exp(log_x: Any) -> tuple[Any, Any, Any]:
    """`log_gamma_rest` from log(x), by cubic pieces: a third of the cost of the formulas."""
    within = np.fmin(np.fmax(log_x, -_REACH), _REACH)
    place = within * _CELLS_PER_UNIT
    start = np.floor(place)
    cells = start.astype(np.intp) + _REACH * _CELLS_PER_UNIT
    coefficients, offset = _cubic_pieces().take(cells, axis=-1, mode="clip"), place - start
    out = coefficients[3] * offset
    for power in (2, 1):
        out += coefficients[power]
        out *= offset
    out += coefficients[0]
    value, slope, curvature = out
    return value + slope * (log_x - within), slope, curvature


@cache
def _cubic_pieces() -> np.ndarray:
    """Powers by the three functions by cells: cubics through the ends and two inner points."""
    nodes = np.array([0, 0.25, 0.75, 1])
    starts = np.arange(-_REACH * _CELLS_PER_UNIT, _REACH * _CELLS_PER_UNIT + 1)
    log_x = (starts + nodes[:, None]) / _CELLS_PER_UNIT
    value, slope, curvature = _remainders(np.exp(log_x))
    exact = np.stack([value + HALF_LOG_TWO_PI - log_x / 2, slope - 0.5, curvature + 0.5], axis=1)
    # From each cell's first value, so that a large constant costs the other powers no digits.
    pieces = np.tensordot(np.linalg.inv(np.vander(nodes, increasing=True)), exact - exact[0], 1)
    pieces[0] = exact[0]
    return pieces


def _remainders(x: Any) -> tuple[Any, Any, Any]:
    """Stirling's remainder R(x), then x R'(x) and x² R''(x).

    The three share most of their work, and together cost a fraction of SciPy's trigamma alone.
    """
    small = np.less(x, _SHIFT)
    series = _series(x + _SHIFT * small)
    if not small.any():
        return series
    if small.all():
        return _shifted_back(x, *series)
    value, slope, curvature = _shifted_back(np.minimum(x, _SHIFT), *series)
    return (
        np.where(small, value, series[0]),
        np.where(small, slope, series[1]),
        np.where(small, curvature, series[2]),
    )


def _series(x: Any) -> tuple[Any, Any, Any]:
    """`_remainders` by their asymptotic series, for x of at least `_SHIFT`."""
    inverse = 1 / np.ravel(x)
    square = inverse * inverse
    powers = np.empty((_SERIES.shape[1], len(inverse)))
    powers[0] = inverse
    for k in range(1, len(powers)):
        np.multiply(powers[k - 1], square, out=powers[k])
    value, slope, curvature = (_SERIES @ powers).reshape(3, *np.shape(x))
    return value, slope, curvature


def _shifted_back(x: Any, value: Any, slope: Any, curvature: Any) -> tuple[Any, Any, Any]:
    """`_remainders` at x from those at x + 10, by Gamma(x + 1) = x Gamma(x)."""
    # The ten factors x, ..., x + 9 pair up as (x + k)(x + 9 - k) = x (x + 9) + k (9 - k).
    first_pair = x * (x + 9)
    product = inverses = 1 / first_pair
    squares = inverses * inverses
    for constant in (8, 14, 18, 20):
        inverse = 1 / (first_pair + constant)
        product, inverses = product * inverse, inverses + inverse
        squares += inverse * inverse
    shifted, pair_slope = x + _SHIFT, 2 * x + 9
    share = x / shifted
    log_share = np.log(share)
    value = value + np.log(product) + _SHIFT * (np.log(shifted) - 1) - (x - 0.5) * log_share
    slope = share * (slope - 0.5) + 0.5 - x * (log_share + pair_slope * inverses)
    reciprocal_squares = pair_slope * pair_slope * squares - 2 * inverses
    curvature = share * (share * (curvature + 0.5) - _SHIFT) - 0.5 + x * x * reciprocal_squares
    return value, slope, curvature
