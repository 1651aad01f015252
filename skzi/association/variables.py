"""How a column becomes level codes. Bins are closed on the right, and the first on both sides."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import MISSING, Column
from .._runtime.limits import MAX_LEVELS, check_span
from .._runtime.messages import joined, warn
from .._runtime.saved import saved
from ..exceptions import BinningWarning

# The edge that ends the negative values, so that zero can have a bin of its own.
_BELOW_ZERO = -np.finfo(np.float64).tiny
# Repeated zeros are a mass from this share on, or from one bin's share if that is smaller.
_ZERO_SHARE = 0.05
# Up to so many whole numbers are a scale or codes, such as 0 to 10 or the months. Fractions must
# be fewer, as doses are.
_FEW_WHOLE, _FEW_FRACTIONS = 12, 6


@saved("variable")
@dataclass(frozen=True)
class Variable:
    """How one column of X becomes codes into `levels`."""

    name: str
    position: int
    levels: tuple[Any, ...]
    edges: np.ndarray | None

    def encode(self, column: Column) -> np.ndarray:
        if self.edges is None:
            return column.values
        return np.where(column.missing, MISSING, assign(column.values, self.edges))


def learn_edges(
    values: np.ndarray, weights: np.ndarray, bins: Any, binning: str, name: str
) -> np.ndarray:
    """Edges from a number of bins, or the user's edges after checking them."""
    low, high = values.min(), values.max()
    if np.iterable(bins) and not isinstance(bins, str):
        return _check_edges(bins, low, high, name)
    if not isinstance(bins, Integral) or not 2 <= int(bins) <= MAX_LEVELS:
        raise ValueError(
            f"bins for column {name!r} must be an integer from 2 to {MAX_LEVELS}, or a list of "
            f"edges; got {bins!r}."
        )
    if binning == "quantile":
        return _quantile_edges(values, weights, int(bins))
    check_span(name, values)
    # Rounded, so that a value of 0.9 is not put above an edge of 0.8999999999999999.
    inner = np.array([float(f"{x:.15g}") for x in np.linspace(low, high, int(bins) + 1)[1:-1]])
    return np.r_[low, np.unique(inner[(inner > low) & (inner < high)]), high]


def assign(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each value's bin; values beyond the edges go to the end bins."""
    return np.searchsorted(edges[1:-1], values, side="left")


def has_few_values(values: np.ndarray, n_observations: float) -> bool:
    """Whether the numbers are a few that recur, as ratings, codes and doses do."""
    # The first rows settle it for a measurement.
    if len(pd.unique(values[:1000])) > _FEW_WHOLE:
        return False
    distinct = pd.unique(values)
    if (distinct % 1).any():
        return len(distinct) <= min(_FEW_FRACTIONS, n_observations / 5)
    return len(distinct) <= min(_FEW_WHOLE, n_observations / 2)


def warn_if_merged(values: np.ndarray, weights: np.ndarray, edges: np.ndarray, name: str) -> None:
    """Warn if a column has only a few values, and some of them share a bin."""
    if not has_few_values(values, weights.sum()):
        return
    distinct = np.sort(pd.unique(values))
    bins = assign(distinct, edges)
    if np.bincount(bins).max() > 1:
        merged = distinct[bins == np.bincount(bins).argmax()]
        warn(
            f"Column {name!r} has only {len(distinct)} different values, and binning merges some, "
            f"such as {joined(f'{value:.15g}' for value in merged)}. To keep them apart, name it "
            f"in categorical_features. To bin it, name it in bins, as in bins={{{name!r}: 4}}.",
            BinningWarning,
        )


def bin_labels(edges: np.ndarray) -> tuple[str, ...]:
    """Intervals as text, with enough digits to tell the edges apart."""
    shown = np.where(edges == _BELOW_ZERO, 0.0, edges) + 0.0
    for digits in range(4, 18):
        text = [_format(edge, digits) for edge in shown]
        if len(set(text)) == len(set(shown)):
            break
    labels = []
    for i, (low, high) in enumerate(zip(text[:-1], text[1:], strict=True)):
        left = "[" if i == 0 else "("
        right = ")" if edges[i + 1] == _BELOW_ZERO else "]"
        labels.append(low if low == high else f"{left}{low}, {high}{right}")
    return tuple(labels)


def _format(edge: float, digits: int) -> str:
    return f"{edge:.0f}" if 10**digits <= abs(edge) < 1e15 else f"{edge:.{digits}g}"


def _check_edges(bins: Any, low: float, high: float, name: str) -> np.ndarray:
    shown = f"The bin edges for column {name!r}"
    try:
        edges = np.array(bins, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{shown} must be a list of numbers; got {bins!r}.") from None
    if edges.ndim != 1 or len(edges) < 3:
        raise ValueError(f"{shown} must be at least three numbers, ends included; got {bins!r}.")
    if not (edges[1:] > edges[:-1]).all():
        raise ValueError(f"{shown} must be sorted, without repeats or NaN; got {edges.tolist()}.")
    if low < edges[0] or high > edges[-1]:
        raise ValueError(
            f"{shown} span {edges[0]} to {edges[-1]} and miss data, which span {low} to {high}. "
            "Widen the outer edges; -inf and inf are allowed."
        )
    return edges


def _quantile_edges(values: np.ndarray, weights: np.ndarray, bins: int) -> np.ndarray:
    distinct, inverse = np.unique(values, return_inverse=True)
    mass = np.bincount(inverse, weights)
    zeros = mass[distinct == 0].sum()
    if zeros < min(_ZERO_SHARE, 1 / bins) * mass.sum() or zeros <= weights.min():
        return np.r_[distinct[0], _upper_edges(distinct, mass, bins)]
    below, above = distinct < 0, distinct > 0
    n_below = 0
    if below.any():
        share = round((bins - 1) * mass[below].sum() / mass[below | above].sum())
        share = max(min(share, bins - 1 - above.any()), bins - 1 - above.sum(), 1)
        n_below = min(share, below.sum())
    negative = _upper_edges(distinct[below], mass[below], n_below)
    positive = _upper_edges(distinct[above], mass[above], max(bins - 1 - n_below, 1))
    if negative:
        negative[-1] = _BELOW_ZERO
    return np.r_[distinct[0], negative, 0.0, positive]


def _upper_edges(distinct: np.ndarray, mass: np.ndarray, bins: int) -> list[float]:
    """Each bin takes its share of what is left, so that ties never cost a bin."""
    cumulative = np.cumsum(mass)
    edges, last, used = [], -1, 0.0
    for left in range(min(bins, len(distinct)), 0, -1):
        target = used + (cumulative[-1] - used) / left
        found = int(np.searchsorted(cumulative, target * (1 - 1e-12)))
        last = min(max(found, last + 1), len(distinct) - left) if left > 1 else len(distinct) - 1
        used = cumulative[last]
        edges.append(distinct[last])
    return edges
