"""Turn a response and the columns of its factors into panels."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import joblib
import numpy as np

from ..._input.columns import Column
from ..._resampling.ranks import midranks
from ..._runtime.limits import check_stored
from ..by_group import renumber
from ..reading.inputs import Inputs
from ..schemes.arrangements import Moves, Placed, block_starts, relabel, shuffle_all, shuffle_values
from ..schemes.gaps import fill_gaps
from ..schemes.scope import (
    DETERMINED,
    EQUAL_BLOCK_MEANS,
    Y_DETERMINED,
    Group,
    Scope,
    Skipped,
    group_factors,
)
from .adjustment import Residuals, residualise
from .panel import Panel
from .pooling import pool

# Regressing a moved residual again only rescales its correlation. If that scale varies by less
# than this share from draw to draw, its mean serves for all draws. The p-value then changes by
# about its square, far less than the Monte Carlo error.
_STEADY_SCALE = 0.03
_ALWAYS_REGRESS = 100  # units, up to which every draw is regressed again anyway
_PILOT_DRAWS = (64, 200)
_PILOT_WORK = 10**8
# With gaps only the mean scale serves, so a test gets a longer pilot if that mean is this unsure.
_UNSURE_SCALE, _LONG_PILOT_DRAWS = 0.01, 4000
# The range of block means that rounding can make, also of shares in single precision.
_EQUAL_MEANS = 2e-7


def build_panels(inputs: Inputs) -> tuple[list[Panel], list[Group], Skipped]:
    """The panels of all factors that can be tested. A test's number is its column's position."""
    skipped: Skipped = defaultdict(list)
    groups = group_factors(inputs, skipped)
    built = []
    for group in groups:
        found = [_factor_panel(group, signed, inputs, skipped) for signed in (True, False)]
        panels = [panel for panel in found if panel is not None]
        # Panels share their draws if they hold the very same moves.
        if len(panels) == 2 and joblib.hash(panels[0].moves) == joblib.hash(panels[1].moves):
            panels[1] = replace(panels[1], moves=panels[0].moves)
        built += [(panel, group.scope.rows) for panel in panels]
    return pool(built, inputs.layout), groups, skipped


def _factor_panel(group: Group, signed: bool, inputs: Inputs, skipped: Skipped) -> Panel | None:
    """The panel of a group's numeric factors if `signed`, and else of its categorical ones."""
    scope, settings, y = group.scope, inputs.settings, inputs.y
    columns = [column for column in group.columns if column.is_categorical != signed]
    if not columns:
        return None
    response = scaled_response(y[scope.rows], signed or settings.discrete_statistic == "rank")[0]
    if has_equal_means(scope, response):
        skipped[EQUAL_BLOCK_MEANS] += [column.name for column in columns]
        return None
    tests = np.array([column.position for column in columns])
    if not (group.given or settings.partial):
        design, starts = (_ranks if signed else _levels)(scope, columns)
        return replace(plain_panel(scope, response, design, starts), tests=tests, signed=signed)

    others = [c for c in group.columns if settings.partial and c.is_categorical == signed]
    given = encode(scope, [*group.given, *others])[0]
    residuals = residualise(scope, response, *encode(scope, columns), given, settings.partial)
    for j in np.flatnonzero(~residuals.testable):
        skipped[DETERMINED if residuals.determined[j] else Y_DETERMINED].append(columns[j].name)
    if not residuals.testable.any():
        return None
    return replace(adjusted_panel(scope, residuals), tests=tests[residuals.testable], signed=signed)


def scaled_response(y: np.ndarray, on_ranks: bool) -> tuple[np.ndarray, float]:
    """What is compared, with its commonest value at 0 and at most 1 in size; and its unit."""
    values = _above_baseline(midranks(y) if on_ranks else y)
    # Squares of very small or very large responses would leave the floating-point range.
    # A power of two keeps ranks exact.
    unit = float(np.ldexp(1.0, np.frexp(np.abs(values).max())[1] - 1))
    return values / unit / 2, 2 * unit


def _above_baseline(y: np.ndarray) -> np.ndarray:
    """Subtract the commonest value, so that the rows that hold it drop out of every sum."""
    values, counts = np.unique(y, return_counts=True)
    return y - values[counts.argmax()]


def has_equal_means(scope: Scope, response: np.ndarray) -> bool:
    """Whether whole blocks are moved, and have nothing but rounding to tell them apart."""
    return scope.scheme == "blocks" and bool(np.ptp(scope.by_unit(response)) < _EQUAL_MEANS)


def encode(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """By unit, ranks and dummies without the first level; and where each column's part starts."""
    parts = [np.empty((len(scope.by_unit(scope.blocks)), 0))]
    for column in columns:
        values = column.values[scope.rows]
        if column.is_categorical:
            parts.append(scope.by_unit(_dummies(renumber(values), column.name)[:, 1:]))
        else:
            parts.append(midranks(scope.by_unit(values))[:, None])
    return np.hstack(parts), np.cumsum([part.shape[1] for part in parts])


def _ranks(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """Centred ranks. Unlike `encode`, this never holds a large table twice."""
    n_units = len(scope.by_unit(scope.blocks))
    design = np.empty((n_units, len(columns)))
    for j, column in enumerate(columns):
        design[:, j] = midranks(scope.by_unit(column.values[scope.rows])) - (n_units + 1) / 2
    return design, np.arange(len(columns) + 1)


def _levels(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    codes = [renumber(scope.by_unit(column.values[scope.rows])) for column in columns]
    starts = np.cumsum([0, *(levels.max() + 1 for levels in codes)])
    if scope.has_gaps:
        # Filled cells hold parts of several levels, which a code cannot stand for.
        return np.hstack([_dummies(v, c.name) for v, c in zip(codes, columns, strict=True)]), starts
    return np.column_stack(codes).astype(np.uint32), starts


def _dummies(codes: np.ndarray, name: str) -> np.ndarray:
    """A column of zeros and ones for each code."""
    n_levels = int(codes.max()) + 1
    advice = "Merge levels, or drop the column."
    check_stored(len(codes) * n_levels, f"The {n_levels} levels of column {name!r}", advice)
    return (codes[:, None] == np.arange(n_levels)).astype(np.float64)


def plain_panel(
    scope: Scope, response: np.ndarray, design: np.ndarray, starts: np.ndarray
) -> Panel:
    """Unadjusted tests. `response` is by row, and `design` by unit: centred, dummies or codes."""
    precision = scope.precision(response)
    if precision is not None:
        means = scope.by_unit(response)
        response = precision * (means - np.average(means, weights=precision**2))
    response = _above_baseline(response)
    centred = response - response.mean()
    if design.dtype.kind == "u":
        sums = np.concatenate([np.bincount(codes, centred) for codes in design.T])
        squares = np.concatenate([np.bincount(codes) for codes in design.T])
    else:
        sums, squares = centred @ design, np.einsum("ij,ij->j", design, design)
    placed = _place(scope, response, design, adjusted=False)
    scale = 1 / (np.sqrt(squares) * np.linalg.norm(centred))
    return _assemble(placed, response, sums, scale, starts)


def adjusted_panel(scope: Scope, residuals: Residuals) -> Panel:
    """Adjusted tests: the factors' residuals move, and are regressed on the adjusters again."""
    response, design = residuals.response, residuals.design
    placed = _, _, weigh = _place(scope, response, design, adjusted=True)
    sums = response @ design if response.ndim == 1 else np.einsum("ij,ij->j", response, design)
    scale = np.ones(design.shape[1]) / np.linalg.norm(response, axis=0)
    panel = _assemble(placed, response, sums, scale, residuals.starts)
    if not residuals.basis.size:
        return panel

    basis = np.ascontiguousarray(weigh(residuals.basis).T)
    regressed = replace(panel, basis=basis, own=residuals.own)
    if scope.has_gaps:
        # A filled design has no fixed length, so only the mean scale has a meaning.
        left, spread = _pilot(regressed, max(_PILOT_DRAWS), has_gaps=True)
        is_unsure = spread / np.sqrt(max(_PILOT_DRAWS)) > _UNSURE_SCALE * left
        if is_unsure.any():
            left[is_unsure] = _pilot(regressed.take(is_unsure), _LONG_PILOT_DRAWS, True)[0]
    elif panel.moves.n_exact or len(design) <= _ALWAYS_REGRESS:
        return regressed
    else:
        work = np.mean([tile.work for tile in regressed.tiles()])
        n_draws = int(np.clip(_PILOT_WORK // work, *_PILOT_DRAWS))
        left, spread = _pilot(regressed, n_draws, has_gaps=False)
        if (spread > 2 * _STEADY_SCALE * left).any():
            return regressed
    return replace(panel, scale=scale / np.sqrt(np.repeat(left, np.diff(panel.starts))))


def _pilot(panel: Panel, n_draws: int, has_gaps: bool) -> tuple[np.ndarray, np.ndarray]:
    """By test: the mean share of a moved factor that the adjusters leave, and its spread."""
    tiles, step = panel.tiles(), min(panel.chunk, 64)
    # Enumerated p-values must not depend on `random_state`.
    rng = np.random.default_rng([0, 3])
    # The filled design's sums are known up to a constant. In the data as they are, nothing leaks.
    origins = [tile.leaks(panel.moves.identity()) if has_gaps else 0 for tile in tiles]
    parts = []
    for _ in range(0, n_draws, step):
        draws = panel.moves.draw(step, rng)
        leaks = (tile.leaks(draws) - origin for tile, origin in zip(tiles, origins, strict=True))
        parts.append(np.hstack([np.square(leak).sum(axis=0) for leak in leaks]))
    lost = np.add.reduceat(np.vstack(parts), panel.starts[:-1], axis=1)
    return np.maximum(1 - lost.mean(axis=0) / np.diff(panel.starts), 0.05), lost.std(axis=0)


def _place(scope: Scope, response: np.ndarray, design: np.ndarray, adjusted: bool) -> Placed:
    moves: Moves
    if scope.graph is not None:
        has_weight = np.ones(len(response), dtype=bool) if adjusted else response != 0
        if scope.has_gaps:
            return fill_gaps(scope.graph, design, has_weight, scope.limit, demeaned=adjusted)
        moves, home = relabel(scope.graph, has_weight, scope.limit)
    else:
        if scope.scheme == "blocks":
            moves = shuffle_all(np.array([0, len(response)]), scope.limit)
        elif adjusted:
            moves = shuffle_all(block_starts(scope.blocks), scope.limit, response.ndim == 1)
        else:
            moves = shuffle_values(scope.blocks, response, scope.limit)
        home = moves.home
    return moves, design, lambda values: values[home]


def _assemble(
    placed: Placed, response: np.ndarray, sums: np.ndarray, scale: np.ndarray, starts: np.ndarray
) -> Panel:
    """The panel whose own arrangement gives `sums`. Its tests are signed, and numbered from 0."""
    moves, design, weigh = placed
    weights, design = np.ascontiguousarray(weigh(response)), np.ascontiguousarray(design)
    tests, offset = np.arange(len(starts) - 1), np.zeros(len(sums))
    panel = Panel(tests, starts, True, moves, weights, design, offset, scale, sums * scale)
    # Centring, and all else that no arrangement changes, is this one constant.
    return replace(panel, offset=sums - panel.sums(moves.identity())[0])
