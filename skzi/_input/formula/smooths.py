"""The bases of penalised smooths: `s(x)` and `s(a, b)`, as mgcv spells them.

Each basis is turned so that its penalty is a weighted sum of squares of its coefficients. Its
columns are then orthonormal over the training rows, and run from the straight to the roughest.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.interpolate import CubicSpline, PPoly

from ..._runtime.gathering import cells_of
from ..._runtime.limits import MAX_CURVE_COLUMNS
from ..._runtime.messages import warn
from ..._runtime.saved import saved
from ...exceptions import MisreadInputWarning
from .curves import with_straight_ends
from .functions import FormulaError, numbers

# The default of k, by the number of variables.
_USUAL_K = {1: 10, 2: 30}
# A thin-plate basis is found from this many distinct points, gathered into cells: so many for each
# variable's default k, and for another k in proportion.
_MOST_POINTS, _CELLS = 4000, {1: 80, 2: 450}
# Distances between rows and centres that are held at one time.
_CHUNK = 2**16
# A surface is equally smooth in all directions, which is odd if its spreads differ by this factor.
_UNEQUAL_SPREAD = 30
# Values that differ by less than this share of their range differ only by rounding.
_SAME = 1e-10
# A column with less than this share of the largest mean square is one that the rows cannot see.
_UNSEEN = 1e-12


@saved("smooth_curve")
@dataclass(frozen=True, eq=False)
class Curve:
    """Cubic pieces, which go on as straight lines or else repeat."""

    breaks: np.ndarray
    coefficients: np.ndarray  # by falling power, piece and column
    is_cyclic: bool

    def __call__(self, points: np.ndarray) -> np.ndarray:
        beyond = "periodic" if self.is_cyclic else True
        return np.asarray(PPoly(self.coefficients, self.breaks, extrapolate=beyond)(points[:, 0]))

    def mixed(self, mixture: np.ndarray) -> "Curve":
        return replace(self, coefficients=self.coefficients @ mixture)

    def roughness(self) -> np.ndarray:
        """The integrals of the products of the columns' second derivatives, which are linear."""
        widths = np.diff(self.breaks)[:, None]
        rise, start = 6 * self.coefficients[0] * widths, 2 * self.coefficients[1]
        middle = start + rise / 2
        return (middle * widths).T @ middle + (rise * widths).T @ rise / 12


@saved("smooth_surface")
@dataclass(frozen=True, eq=False)
class Surface:
    """Thin plates: a plane, plus a sum of r² log r in the distances r from some centres."""

    centres: np.ndarray
    weights: np.ndarray  # for 1, the two variables and each centre, by column

    def __call__(self, points: np.ndarray) -> np.ndarray:
        # Stations are often visited again, and a marginal mean puts all rows in one place.
        codes, distinct = pd.factorize(points[:, 0] + 1j * points[:, 1], use_na_sentinel=False)
        points = np.column_stack([distinct.real, distinct.imag])
        out = self.weights[0] + points @ self.weights[1:3]
        step = max(_CHUNK // len(self.centres), 1)
        for rows in (slice(first, first + step) for first in range(0, len(points), step)):
            out[rows] += _plates(points[rows], self.centres) @ self.weights[3:]
        return out[codes]

    def mixed(self, mixture: np.ndarray) -> "Surface":
        return replace(self, weights=self.weights @ mixture)

    def roughness(self) -> np.ndarray:
        """The bending energy."""
        return self.weights[3:].T @ _plates(self.centres, self.centres) @ self.weights[3:]


@saved("smooth")
@dataclass(frozen=True, eq=False)
class Smooth:
    """A learned basis, of variables that are first shifted and scaled."""

    origin: np.ndarray
    unit: float
    basis: Curve | Surface
    roughness: tuple[float, ...]  # by column; 0 for a constant and for a straight line
    has_constant: bool  # as its first column. Else every column has a mean of 0

    def __call__(self, *variables: Any) -> np.ndarray:
        return self.basis(
            (np.column_stack(list(map(numbers, variables))) - self.origin) / self.unit
        )

    @property
    def n_places(self) -> int:
        """How many columns, after any constant, it takes to tell where a row lies."""
        return 1 if isinstance(self.basis, Curve) and not self.basis.is_cyclic else 2


def learn_smooth(
    variables: Sequence[Any],
    counts: np.ndarray | None,
    has_constant: bool,
    k: Any = -1,
    bs: Any = "tp",
    period: Any = None,
) -> tuple[Smooth, np.ndarray]:
    """The smooth of rows with these frequencies, and its columns on them."""
    points = np.column_stack([numbers(each) for each in variables])
    shares = np.ones(len(points)) if counts is None else counts
    shares, size = shares / shares.sum(), _size(k, bs, points.shape[1], period)
    ends = None if period is None else _ends(period)
    if ends is not None:
        # Without rounding, the same month of two years would give two phases.
        phases = np.round((points - ends[0]) / (ends[1] - ends[0]) % 1, 9) % 1
        points = ends[0] + phases * (ends[1] - ends[0])
    distinct = _distinct(points[shares > 0], size)
    origin, spreads = distinct.mean(axis=0), distinct.std(axis=0)
    unit = float(spreads.max())
    points, distinct = (points - origin) / unit, (distinct - origin) / unit
    basis: Curve | Surface
    if bs == "tp":
        basis = _thin_plate(distinct, size)
    elif bs == "cr":
        knots = np.quantile(distinct, np.linspace(0, 1, size))
        basis = _natural(knots, np.column_stack([np.ones(size), knots, np.eye(size)[:, 1:-1]]))
    else:
        places = distinct if ends is None else np.union1d(distinct, (ends - origin) / unit)
        values = np.column_stack([np.ones(size), np.eye(size)[:, 1:-1]])
        pieces = CubicSpline(
            np.quantile(places, np.linspace(0, 1, size)), values, bc_type="periodic"
        )
        basis = Curve(pieces.x, pieces.c, is_cyclic=True)
    if spreads.max() > _UNEQUAL_SPREAD * spreads.min():
        warn(
            "A surface s(a, b) is equally smooth in all directions, but one of its variables "
            f"spreads {spreads.max() / spreads.min():.0f} times as far as the other. Unless both "
            "are distances in the same units, write s(scale(a), scale(b)).",
            MisreadInputWarning,
        )
    columns, n_straight = basis(points), 1 if bs == "cc" else 1 + points.shape[1]
    mixture, roughness = _turned(columns, shares, basis.roughness(), n_straight)
    first = 0 if has_constant else 1
    mixture, roughness = mixture[:, first:], roughness[first:]
    smooth = Smooth(origin, unit, basis.mixed(mixture), tuple(roughness.tolist()), has_constant)
    return smooth, columns @ mixture


# The arguments.


def _size(k: Any, bs: Any, n_variables: int, period: Any) -> int:
    """k, once it is clear that the arguments go together."""
    if bs not in ("tp", "cr", "cc"):
        raise FormulaError(f"bs={bs!r} is not offered. The bases are 'tp', 'cr', 'cc' and 're'")
    if n_variables not in _USUAL_K or (n_variables == 2 and bs != "tp"):
        raise FormulaError("a smooth takes one variable, or with bs='tp' two")
    if period is not None and bs != "cc":
        raise FormulaError("a period needs bs='cc'")
    least, k = (4 if bs == "cc" else n_variables + 2), _USUAL_K[n_variables] if k == -1 else k
    if not isinstance(k, int | float) or not least <= k <= MAX_CURVE_COLUMNS or k % 1:
        raise FormulaError(f"k must be a whole number from {least} to {MAX_CURVE_COLUMNS}")
    return int(k)


def _ends(period: Any) -> np.ndarray:
    ends = numbers(period if isinstance(period, tuple) else (0, period))
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise FormulaError("period must be a positive length, or two rising ends as in c(0, 24)")
    return ends


def _distinct(points: np.ndarray, size: int) -> np.ndarray:
    """In order. They place the knots, so a value that most rows have counts only once."""
    if points.shape[1] == 1:
        values = np.unique(points)
        distinct = values[np.diff(values, prepend=-np.inf) > _SAME * np.ptp(values), None]
    else:
        pairs = np.unique(points[:, 0] + 1j * points[:, 1])
        distinct = np.column_stack([pairs.real, pairs.imag])
    if len(distinct) < size:
        advice = f"Set k={len(distinct)}" if len(distinct) > points.shape[1] + 2 else "Drop the s()"
        raise FormulaError(
            f"with k={size} it needs {size} distinct values, but the training rows have "
            f"{len(distinct)}. {advice}, or make it a factor"
        )
    if points.shape[1] == 2 and not abs(_correlation(distinct)) < 1 - _UNSEEN:
        raise FormulaError("its points lie on one line. Smooth one of the two variables")
    return distinct


def _correlation(points: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.corrcoef(points.T)[0, 1])


# The bases. Each has the constant and any straight lines as its first columns.


def _natural(knots: np.ndarray, values: np.ndarray) -> Curve:
    pieces = with_straight_ends(CubicSpline(knots, values, bc_type="natural"))
    return Curve(pieces.x, pieces.c, is_cyclic=False)


def _plates(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Points by centres: the function of their distance that a thin-plate spline is a sum of."""
    squares = sum((points[:, [j]] - centres[:, j]) ** 2 for j in range(points.shape[1]))
    if points.shape[1] == 1:
        return np.asarray(squares * np.sqrt(squares))
    return np.asarray(squares * np.log(squares + np.finfo(float).tiny))


def _thin_plate(distinct: np.ndarray, size: int) -> Curve | Surface:
    """The best basis of its size (Wood, 2003): the leading eigenvectors of the points' plates.

    Near points are gathered, and count by their number. That gives nearly the same vectors.
    """
    n_variables = distinct.shape[1]
    if len(distinct) > _MOST_POINTS:
        distinct = distinct[np.linspace(0, len(distinct) - 1, _MOST_POINTS).round().astype(int)]
    n_cells = _CELLS[n_variables] * np.sqrt(max(size / _USUAL_K[n_variables], 1))
    cells = cells_of(distinct, max(int(n_cells), 2 * size))
    counts = np.bincount(cells)
    centres = np.column_stack([np.bincount(cells, each) / counts for each in distinct.T])
    order = np.argsort(centres[:, 0])
    centres, roots = centres[order], np.sqrt(counts[order])[:, None]
    plates = _plates(centres, centres)
    values, vectors = linalg.eigh(roots * plates * roots.T, driver="evd")
    leading = roots * vectors[:, np.argsort(-np.abs(values))[:size]]
    # Far from the centres, only weights that are orthogonal to the planes stay near a plane.
    planes = np.column_stack([np.ones(len(centres)), centres])
    weights = leading @ linalg.null_space(planes.T @ leading)
    if n_variables == 1:  # where that is a natural cubic spline, and far cheaper as such
        return _natural(centres[:, 0], np.hstack([planes, plates @ weights]))
    return Surface(centres, linalg.block_diag(np.eye(3), weights))


def _turned(
    columns: np.ndarray, shares: np.ndarray, roughness: np.ndarray, n_straight: int
) -> tuple[np.ndarray, np.ndarray]:
    """The mixture of the columns that the module describes, and the weights of its penalty."""
    gram = (columns.T * shares) @ columns
    straight, rough = slice(n_straight), slice(n_straight, None)
    mixture = np.zeros(gram.shape)
    mixture[straight, straight] = np.linalg.inv(np.linalg.cholesky(gram[straight, straight])).T
    # Taking straight lines from the other columns leaves them as rough as they were.
    lines = np.linalg.solve(gram[straight, straight], gram[straight, rough])
    bent = np.vstack([-lines, np.eye(len(gram) - n_straight)])
    squares, vectors = linalg.eigh(bent.T @ gram @ bent, roughness[rough, rough])
    squares, vectors = np.maximum(squares, _UNSEEN * squares[-1])[::-1], vectors[:, ::-1]
    vectors = bent @ vectors / np.sqrt(squares)
    # The signs are arbitrary, and must not depend on rounding.
    mixture[:, rough] = vectors * np.where(np.cos(np.arange(len(gram))) @ vectors < 0, -1, 1)
    return mixture, np.r_[np.zeros(n_straight), squares[0] / squares]
