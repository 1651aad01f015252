"""Turn a response and the columns of its factors into panels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._input.columns import Column
from ..by_group import above_baseline, dummies, midranks, renumber
from ..schemes.arrangements import Moves, block_starts, relabel, shuffle_all, shuffle_values
from ..schemes.gaps import fill_gaps
from ..schemes.scope import DETERMINED, EQUAL_BLOCK_MEANS, Y_DETERMINED, Group, Scope, Skipped
from .adjustment import Residuals, residualise
from .panel import Adjusters, Panel


def read_response(y: np.ndarray, on_ranks: bool) -> tuple[np.ndarray, float]:
    """What is compared, with its commonest value at 0 and at most 1 in size; and its unit."""
    values = above_baseline(midranks(y) if on_ranks else y)
    # Squares of very small or very large responses would leave the floating-point range.
    # A power of two keeps ranks exact.
    unit = float(np.ldexp(1.0, np.frexp(np.abs(values).max())[1] - 1))
    return values / unit / 2, 2 * unit


def has_equal_means(scope: Scope, response: np.ndarray) -> bool:
    """Whether whole blocks are moved, and have nothing but rounding to tell them apart."""
    return scope.scheme == "blocks" and bool(np.ptp(scope.by_unit(response)) < 1e-12)


def encode(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray]:
    """By unit, ranks and dummies without the first level; and where each column's part starts."""
    parts = [np.empty((len(scope.by_unit(scope.blocks)), 0))]
    for column in columns:
        values = column.values[scope.rows]
        if column.is_categorical:
            parts.append(scope.by_unit(dummies(renumber(values), column.name)[:, 1:]))
        else:
            parts.append(midranks(scope.by_unit(values))[:, None])
    return np.hstack(parts), np.cumsum([part.shape[1] for part in parts])


def factor_panels(
    group: Group,
    y: np.ndarray,
    numbers: dict[int, int],
    skipped: Skipped,
    *,
    levels_on_ranks: bool,
    partial: bool,
) -> list[Panel]:
    """A panel for the numeric factors and one for the categorical ones, where there are any.

    `numbers` gives each factor's test number by its position in X.
    """
    scope, panels = group.scope, []
    for signed in (True, False):
        columns = [column for column in group.columns if column.is_categorical != signed]
        if not columns:
            continue
        response = read_response(y[scope.rows], on_ranks=signed or levels_on_ranks)[0]
        tests = np.array([numbers[column.position] for column in columns])
        if has_equal_means(scope, response):
            for column in columns:
                skipped.add(EQUAL_BLOCK_MEANS, column)
        elif group.given or partial:
            others = [c for c in group.columns if partial and c.is_categorical == signed]
            given = encode(scope, [*group.given, *others])[0]
            residuals = residualise(scope, response, *encode(scope, columns), given, partial)
            for j in np.flatnonzero(~residuals.testable):
                skipped.add(DETERMINED if residuals.determined[j] else Y_DETERMINED, columns[j])
            if residuals.testable.any():
                panels.append(adjusted_panel(scope, residuals, tests[residuals.testable], signed))
        else:
            design, lengths, starts = (_ranks if signed else _levels)(scope, columns)
            panels.append(
                plain_panel(
                    scope, response, design, lengths, tests=tests, starts=starts, signed=signed
                )
            )
    return panels


def _ranks(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    n_units = len(scope.by_unit(scope.blocks))
    design = np.empty((n_units, len(columns)))
    for j, column in enumerate(columns):
        design[:, j] = midranks(scope.by_unit(column.values[scope.rows])) - (n_units + 1) / 2
    return design, np.sqrt(np.einsum("ij,ij->j", design, design)), np.arange(len(columns) + 1)


def _levels(scope: Scope, columns: Sequence[Column]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    codes = [renumber(scope.by_unit(column.values[scope.rows])) for column in columns]
    counts = [np.bincount(levels) for levels in codes]
    if scope.has_gaps:
        # Filled cells hold parts of several levels, which a code cannot stand for.
        design = np.hstack([dummies(v, c.name) for v, c in zip(codes, columns, strict=True)])
    else:
        design = np.column_stack(codes).astype(np.uint32)
    return design, np.sqrt(np.concatenate(counts)), np.cumsum([0, *map(len, counts)])


# Regressing a moved residual again only rescales its correlation. If that scale varies by less
# than this share from draw to draw, its mean serves for all draws. The p-value then changes by
# about its square, far less than the Monte Carlo error.
_STEADY_SCALE = 0.03
_ALWAYS_REGRESS = 100  # units, up to which every draw is regressed again anyway
_PILOT_DRAWS = (64, 200)
_PILOT_WORK = 10**8


@dataclass(frozen=True)
class _Placed:
    moves: Moves
    design: np.ndarray
    weigh: Callable[[np.ndarray], np.ndarray]  # from values by unit to weights by item


def plain_panel(
    scope: Scope,
    response: np.ndarray,
    design: np.ndarray,
    lengths: np.ndarray,
    *,
    tests: np.ndarray,
    starts: np.ndarray,
    signed: bool,
) -> Panel:
    """Unadjusted tests. `response` is by row, and `design` by unit, as centred columns or dummies.

    `lengths` holds the length of each column.
    """
    precision = scope.precision(response)
    if precision is not None:
        means = scope.by_unit(response)
        response = precision * (means - np.average(means, weights=precision**2))
    response = above_baseline(response)
    centred = response - response.mean()
    if design.dtype.kind == "u":
        sums = np.concatenate([np.bincount(codes, centred) for codes in design.T])
    else:
        sums = centred @ design
    placed = _place(scope, response, design, adjusted=False)
    scale = 1 / (lengths * np.linalg.norm(centred))
    return _assemble(placed, response, sums, scale, tests, starts, signed)


def adjusted_panel(scope: Scope, residuals: Residuals, tests: np.ndarray, signed: bool) -> Panel:
    """Adjusted tests: the factors' residuals move, and are regressed on the adjusters again."""
    response, design = residuals.response, residuals.design
    placed = _place(scope, response, design, adjusted=True)
    sums = response @ design if response.ndim == 1 else np.einsum("ij,ij->j", response, design)
    scale = np.ones(design.shape[1]) / np.linalg.norm(response, axis=0)
    panel = _assemble(placed, response, sums, scale, tests, residuals.starts, signed)
    if not residuals.basis.size:
        return panel

    basis = np.ascontiguousarray(placed.weigh(residuals.basis).T)
    regressed = replace(panel, adjusters=Adjusters(basis, residuals.own))
    # A filled design has no fixed length, so with gaps only the mean scale has a meaning.
    if not scope.has_gaps and (panel.moves.n_exact or len(design) <= _ALWAYS_REGRESS):
        return regressed
    lost = np.hstack([_pilot_losses(tile, scope.has_gaps) for tile in regressed.tiles()])
    sizes = np.diff(panel.starts)
    left = np.maximum(1 - lost.mean(axis=0) / sizes, 0.05)
    if not scope.has_gaps and (lost.std(axis=0) > 2 * _STEADY_SCALE * left).any():
        return regressed
    return replace(panel, scale=scale / np.sqrt(np.repeat(left, sizes)))


def _pilot_losses(panel: Panel, has_gaps: bool) -> np.ndarray:
    """Draws x tests: the squared length that a moved factor loses to the adjusters."""
    # A fixed seed keeps enumerated p-values free of `random_state`.
    rng = np.random.default_rng([0, 3])
    n_draws = int(np.clip(_PILOT_WORK // panel.work, *_PILOT_DRAWS))
    step = min(panel.chunk, 64)
    # The filled design's sums are known up to a constant. In the data as they are, nothing leaks.
    origin = panel.leaks(panel.moves.identity()) if has_gaps else 0
    parts = []
    for _ in range(0, n_draws, step):
        leaks = panel.leaks(panel.moves.draw(step, rng)) - origin
        parts.append(np.add.reduceat(np.square(leaks).sum(axis=0), panel.starts[:-1], axis=1))
    return np.vstack(parts)


def _place(scope: Scope, response: np.ndarray, design: np.ndarray, adjusted: bool) -> _Placed:
    moves: Moves
    has_weight = np.ones(len(response), dtype=bool) if adjusted else response != 0
    if scope.graph is not None and scope.has_gaps:
        filled = fill_gaps(scope.graph, design, has_weight, scope.limit, demeaned=adjusted)
        return _Placed(filled.moves, filled.design, filled.weigh)
    if scope.graph is not None:
        moves, home = relabel(scope.graph, has_weight, scope.limit)
    else:
        if scope.scheme == "blocks":
            moves = shuffle_all(np.array([0, len(response)]), scope.limit)
        elif adjusted:
            moves = shuffle_all(block_starts(scope.blocks), scope.limit, response.ndim == 1)
        else:
            moves = shuffle_values(scope.blocks, response, scope.limit)
        home = moves.home
    return _Placed(moves, design, lambda values: values[home])


def _assemble(
    placed: _Placed,
    response: np.ndarray,
    sums: np.ndarray,
    scale: np.ndarray,
    tests: np.ndarray,
    starts: np.ndarray,
    signed: bool,
) -> Panel:
    """The panel whose own arrangement gives `sums`."""
    weights = np.ascontiguousarray(placed.weigh(response))
    design = np.ascontiguousarray(placed.design)
    offset = np.zeros(len(sums))
    panel = Panel(tests, starts, signed, placed.moves, weights, design, offset, scale, sums * scale)
    # Centring, and all else that no arrangement changes, is this one constant.
    return replace(panel, offset=sums - panel.sums(placed.moves.identity())[0])
