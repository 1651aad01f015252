"""The values at which the mean curve is taken, and the columns that move along."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import interpolate, sparse

from .._input.columns import Column
from .._input.containers import series_at
from .._input.labels import factorize
from .._input.vectors import read_vector
from .._runtime.messages import listed

FEW_VALUES = 12
_MAX_CODES = 60
# A few thousand rows are enough to see how one column depends on another.
_ROWS_TO_COMPARE = 2000


@dataclass(frozen=True)
class Sweep:
    """A column, the values that it is set to, and the columns that are computed from it."""

    column: Column
    values: list[Any]
    is_factor: bool
    followers: dict[int, Callable[[float], Any]]  # by position

    def constants(self, value: Any) -> dict[int, Any]:
        """By position, what the columns hold when this one has the value."""
        moved = {position: float(curve(value)) for position, curve in self.followers.items()}
        return moved | {self.column.position: value}


def curve_values(numbers: np.ndarray, may_be_codes: bool, coarse: bool) -> list[Any]:
    """Numbers that span a column closely enough for a smooth curve.

    Whole numbers `may_be_codes` to a Pipeline's encoder, which knows only those that occur.
    """
    distinct = np.unique(numbers)
    is_whole = bool((distinct == np.round(distinct)).all())
    if len(distinct) <= (_MAX_CODES if is_whole and may_be_codes else FEW_VALUES):
        return distinct.tolist()
    # Quantiles add points where a skewed column crowds, which is where its logarithm bends.
    n_even, n_quantiles = (25, 9) if coarse else (51, 21)
    even = np.linspace(distinct[0], distinct[-1], n_even)
    quantiles = np.quantile(numbers, np.linspace(0, 1, n_quantiles) ** 2)
    apart = np.abs(quantiles[:, None] - even).min(axis=1) > 1e-4 * (even[1] - even[0])
    points = np.append(even, quantiles[apart])
    return np.unique(np.round(points) if is_whole else points).tolist()


def series_values(numbers: np.ndarray) -> list[Any]:
    """A low, a middle and a high value of a numeric column."""
    distinct = np.unique(numbers)
    if len(distinct) <= 5:
        return distinct.tolist()
    chosen = np.unique(np.quantile(numbers, [0.1, 0.5, 0.9], method="nearest"))
    if len(chosen) == 1:  # nearly every row has one value
        others = numbers[numbers != chosen[0]]
        chosen = np.union1d(chosen, np.quantile(others, 0.5, method="nearest"))
    return chosen.tolist()


def given_values(column: Column, values: Any, known_levels: Any, argument: str) -> list[Any]:
    """The user's own values, checked. `known_levels` are the model's, if it has any."""
    values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not values:
        raise ValueError(f"{argument} gives no values for {column.name!r}.")
    levels = known_levels or column.levels
    if levels is not None and (unknown := [value for value in values if value not in levels]):
        raise ValueError(
            f"Column {column.name!r} has no level {unknown[0]!r}. Its levels are {listed(levels)}."
        )
    if column.levels is not None:
        return list(dict.fromkeys(values))
    return np.unique(read_vector(values, argument, None)).tolist()


def find_followers(X: Any, column: Column, candidates: list[int]) -> dict[int, Any]:
    """The numeric columns that are smooth functions of this one, such as its square."""
    if sparse.issparse(X):
        return {}
    rows = np.flatnonzero(~column.missing)
    rows = rows[np.argsort(column.values[rows], kind="stable")]
    some = np.unique(np.linspace(0, len(rows) - 1, _ROWS_TO_COMPARE).astype(int))
    x, followers = column.values[rows], {}
    for position in candidates:
        series = series_at(X, position)
        if series.dtype.kind not in "iuf":
            continue
        other = series.to_numpy(dtype=float, na_value=np.nan)[rows]
        if np.isfinite(other).all() and _is_smooth_function(x[some], other[some]):
            distinct, first = np.unique(x, return_index=True)
            followers[position] = _interpolant(distinct, other[first])
    return followers


def _is_smooth_function(x: np.ndarray, other: np.ndarray) -> bool:
    """Whether a spline through every second point passes through the rest; x is sorted."""
    distinct, first, places = np.unique(x, return_index=True, return_inverse=True)
    heights, tolerance = other[first], 1e-3 * other.std()
    # A column that is mostly one value would be matched nearly everywhere by chance.
    varies = len(np.unique(heights)) >= max(3, len(distinct) / 3)
    if len(distinct) < 4 or not varies or np.abs(other - heights[places]).max() > 1e-3 * tolerance:
        return False
    is_knot = np.arange(len(distinct)) % 2 == 0
    is_knot[-1] = True
    spline = interpolate.CubicSpline(distinct[is_knot], heights[is_knot])
    errors = np.abs(spline(distinct[~is_knot]) - heights[~is_knot])
    return bool(np.quantile(errors, 0.8) < tolerance)


def _interpolant(x: np.ndarray, heights: np.ndarray) -> Callable[[float], Any]:
    """A cubic that is exact for a square or a cube; for other functions, one without overshoot."""
    cubic = np.polynomial.Polynomial.fit(x, heights, 3)
    if np.abs(cubic(x) - heights).max() < 1e-6 * heights.std():
        return cubic
    return interpolate.PchipInterpolator(x, heights, extrapolate=False)


def is_handmade_grid(X: Any, column: Column, others: list[int]) -> bool:
    """Whether the rows themselves trace a curve, as when X was built on ``numpy.linspace``.

    The column must run in order, and the `others` must be constant or follow it without noise.
    """
    if sparse.issparse(X) or X.shape[0] < 2:
        return False
    steps = np.diff(column.values)
    if not ((steps > 0).all() or (steps < 0).all()):
        return False
    return not any(is_ragged(factorize(series_at(X, position))[0]) for position in others)


def is_ragged(heights: np.ndarray) -> bool:
    """Whether a sequence turns up and down more often than a curve would."""
    steps = np.diff(heights)
    directions = np.sign(steps[np.abs(steps) > 1e-9 * np.abs(heights).max()])
    return np.count_nonzero(np.diff(directions)) > np.clip(len(heights) // 5, 2, 24)
