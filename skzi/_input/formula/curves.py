"""Transforms of a number that are learned from the training rows: scales, polynomials, splines.

The public functions take the training values and the formula's other arguments.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, PPoly

from ..._runtime.limits import MAX_CURVE_COLUMNS
from ..._runtime.saved import saved
from .functions import FormulaError, numbers
from .sample import Sample


@saved("formula_rescaling")
@dataclass(frozen=True)
class Rescaling:
    centre: float
    unit: float

    def __call__(self, x: Any) -> np.ndarray:
        return np.asarray((numbers(x) - self.centre) / self.unit)


def scale(x: Sample, center: Any = True, scale: Any = True, ddof: int = 1) -> Rescaling:
    centre = x.mean() if center is True else float(center)
    if scale is True:
        # A constant column stays constant, and the fit reports it as such.
        varies = x.values.min() < x.values.max()
        scale = np.sqrt(x.variance(ddof, centre)) if varies else 1.0
    return Rescaling(float(centre), 1.0 if scale is False else float(scale))


def center(x: Sample) -> Rescaling:
    return scale(x, scale=False)


def standardize(x: Sample, center: Any = True, rescale: Any = True, ddof: int = 0) -> Rescaling:
    return scale(x, center, rescale, ddof)


@saved("formula_powers")
@dataclass(frozen=True)
class Powers:
    degree: int

    def __call__(self, x: Any) -> np.ndarray:
        return np.cumprod(np.broadcast_to(numbers(x), (self.degree, len(numbers(x)))), axis=0).T


@saved("formula_polynomials")
@dataclass(frozen=True)
class Polynomials:
    """Orthonormal over the training rows, by the recurrence of three terms."""

    first: float  # the value of the constant polynomial, which is left out
    centres: tuple[float, ...]
    norms: tuple[float, ...]

    def __call__(self, x: Any) -> np.ndarray:
        x = numbers(x)
        out = np.empty((len(x), len(self.norms)), order="F")
        current: Any = self.first
        earlier: Any = 0.0
        for j, (centre, norm) in enumerate(zip(self.centres, self.norms, strict=True)):
            out[:, j] = ((x - centre) * current - earlier) / norm
            current, earlier = out[:, j], norm * current
        return out


def poly(x: Sample, degree: Any = 1, raw: bool = False) -> Powers | Polynomials:
    degree = _whole("the degree", degree, 1)
    if raw:
        return Powers(degree)
    _check_distinct(x.values, degree + 1)
    first, centres, norms = float(x.size**-0.5), [], []
    current, earlier = np.full(len(x.values), first), np.zeros(len(x.values))
    for _ in range(degree):
        centres.append(float(x.total(x.values * current**2)))
        following = (x.values - centres[-1]) * current - earlier
        norms.append(float(np.sqrt(x.total(following**2))))
        current, earlier = following / norms[-1], norms[-1] * current
    return Polynomials(first, tuple(centres), tuple(norms))


@saved("formula_spline")
@dataclass(frozen=True)
class Spline:
    """Piecewise polynomials. The outer pieces go on without end, unless the spline is periodic."""

    breaks: tuple[float, ...]
    coefficients: tuple[Any, ...]  # by falling power, piece and column
    periodic: bool = False

    @classmethod
    def of(cls, pieces: PPoly, periodic: bool = False) -> "Spline":
        nested = tuple(tuple(map(tuple, power)) for power in pieces.c.tolist())
        return cls(tuple(pieces.x.tolist()), nested, periodic)

    def __call__(self, x: Any) -> np.ndarray:
        beyond = "periodic" if self.periodic else True
        pieces = PPoly(np.array(self.coefficients), np.array(self.breaks), extrapolate=beyond)
        return np.asarray(pieces(np.array(numbers(x))))


Curve = Powers | Polynomials | Spline


def bs(
    x: Sample,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    extrapolation: str = "extend",
) -> Spline:
    """B-splines. The last four arguments are Python's spellings of R's."""
    if extrapolation != "extend":
        raise FormulaError("beyond its range a spline always extends its outer pieces")
    degree = _whole("the degree", degree, 1)
    intercept = bool(intercept or include_intercept)
    low, high = _boundary(x.values, Boundary_knots or (lower_bound, upper_bound))
    inner = _inner_knots(x, df, knots, degree + intercept, degree, low, high)
    splines = _b_splines(inner, low, high, degree)
    return Spline.of(_as_pieces(splines, np.eye(len(splines.c))[:, 1 - intercept :]))


def ns(
    x: Sample,
    df: Any = None,
    knots: Any = None,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Spline:
    """Natural cubic splines: the mixtures of B-splines that do not bend at the boundary."""
    if intercept not in (False, True):
        raise FormulaError("intercept must be TRUE or FALSE")
    intercept = bool(intercept)
    low, high = _boundary(x.values, Boundary_knots or (None, None))
    splines = _b_splines(_inner_knots(x, df, knots, 1 + intercept, 3, low, high), low, high, 3)
    kept = np.eye(len(splines.c))[:, 1 - intercept :]
    bends = splines([low, high], nu=2) @ kept
    straight = np.linalg.qr(bends.T, mode="complete")[0][:, 2:]
    return Spline.of(with_straight_ends(_as_pieces(splines, kept @ straight)))


def cr(
    x: Sample,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
) -> Spline:
    """Natural cubic splines: a coefficient is the rise from the first knot to another."""
    places = _all_knots(x.values, df, knots, (lower_bound, upper_bound), constraints, 0)
    values = np.eye(len(places))[:, 1:]
    return Spline.of(with_straight_ends(CubicSpline(places, values, bc_type="natural")))


def cc(
    x: Sample,
    df: Any = None,
    knots: Any = None,
    lower_bound: Any = None,
    upper_bound: Any = None,
    constraints: Any = None,
) -> Spline:
    """As `cr`, but the two ends join smoothly."""
    places = _all_knots(x.values, df, knots, (lower_bound, upper_bound), constraints, 1)
    if len(places) < 3:
        raise FormulaError("it needs a knot between its ends")
    values = np.eye(len(places))[:, 1:-1]
    return Spline.of(CubicSpline(places, values, bc_type="periodic"), periodic=True)


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | float) or not least <= value <= MAX_CURVE_COLUMNS or value % 1:
        raise FormulaError(f"{name} must be a whole number from {least} to {MAX_CURVE_COLUMNS}")
    return int(value)


def _check_distinct(x: np.ndarray, needed: int) -> None:
    # The first rows nearly always settle it.
    if len(np.unique(x[:1000])) < needed and (found := len(np.unique(x))) < needed:
        raise FormulaError(f"it needs {needed} distinct values, but the training rows have {found}")


def _boundary(x: np.ndarray, given: Any) -> tuple[float, float]:
    if np.shape(given) != (2,):
        raise FormulaError("the boundary takes two knots")
    _check_distinct(x, 2)
    low = x.min() if given[0] is None else given[0]
    high = x.max() if given[1] is None else given[1]
    if not -np.inf < low < high < np.inf:
        raise FormulaError("the boundary knots must be finite and rising")
    return float(low), float(high)


def _given_knots(knots: Any, low: float, high: float, further_columns: int) -> np.ndarray:
    """The inner knots. The spline has a column for each, and `further_columns`."""
    inner = np.sort(np.atleast_1d(numbers(knots)))
    if len(inner) + further_columns > MAX_CURVE_COLUMNS:
        raise FormulaError(
            f"its {len(inner)} knots make over {MAX_CURVE_COLUMNS} columns, which is the limit"
        )
    if not ((low < inner) & (inner < high)).all():
        raise FormulaError(
            f"its knots must lie strictly between {low:g} and {high:g}, the ends of the training "
            "values. Move the knots, or set the boundary"
        )
    return inner


def _inner_knots(
    x: Sample, df: Any, knots: Any, least_df: int, degree: int, low: float, high: float
) -> np.ndarray:
    if knots is not None:
        return _given_knots(knots, low, high, least_df)
    count = 0 if df is None else _whole("df", df, least_df) - least_df
    inside = x.where((low <= x.values) & (x.values <= high))
    _check_distinct(inside.values, count + 2)
    shares = np.linspace(0, 1, count + 2)[1:-1]
    inner = inside.quantile(shares)
    # In a column that is mostly one value, the quantiles fall together, or on the boundary.
    repeats = np.unique(inner, return_counts=True)[1]
    if count and (inner[0] == low or inner[-1] == high or repeats.max() > degree):
        inner = np.quantile(np.unique(inside.values), shares)
    return np.asarray(inner)


def _all_knots(
    x: np.ndarray, df: Any, knots: Any, bounds: Any, constraints: Any, repeated: int
) -> np.ndarray:
    """`repeated` is 1 if the last knot is the first again. `df` counts the constant."""
    if constraints not in (None, "center"):
        raise FormulaError("constraints must be 'center' or None")
    low, high = _boundary(x, bounds)
    if knots is not None:
        return np.r_[low, np.unique(_given_knots(knots, low, high, 1 - repeated)), high]
    centred = constraints is not None
    count = _whole("df", df, 2 - centred) + centred + repeated
    values = np.unique(x[(low <= x) & (x <= high)])
    _check_distinct(values, 2)
    return np.r_[low, np.quantile(values, np.linspace(0, 1, count)[1:-1]), high]


def _b_splines(inner: np.ndarray, low: float, high: float, degree: int) -> BSpline:
    knots = np.r_[[low] * (degree + 1), inner, [high] * (degree + 1)]
    return BSpline(knots, np.eye(len(knots) - degree - 1), degree)


def _as_pieces(splines: BSpline, mixtures: np.ndarray) -> PPoly:
    """Taylor's coefficients at the left end of each piece."""
    breaks, factorials = np.unique(splines.t), np.cumprod([1.0, *range(1, splines.k + 1)])
    rising = [splines(breaks[:-1], nu=k) @ mixtures / factorials[k] for k in range(splines.k + 1)]
    return PPoly(np.array(rising[::-1]), breaks)


def with_straight_ends(pieces: PPoly) -> PPoly:
    low, high = pieces.x[[0, -1]]
    width = high - low
    ends = np.zeros((len(pieces.c), 2, pieces.c.shape[2]))
    ends[-2] = pieces([low, high], nu=1)
    ends[-1] = pieces(low) - width * ends[-2, 0], pieces(high)
    coefficients = np.concatenate([ends[:, :1], pieces.c, ends[:, 1:]], axis=1)
    return PPoly(coefficients, np.r_[low - width, pieces.x, high + width])
