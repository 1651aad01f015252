"""What a fit has found of each smooth: how flexible it is, and whether its basis sufficed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import rankdata

from ..._input.formula.design import SmoothTerm, smooths_of
from ..._runtime.gathering import cells_of
from ..._runtime.saved import saved
from .. import tolerances
from ..solve.search import Maximum
from ..training.problem import Problem, as_dense

# The check of a basis looks at this many rows, in this many cells for each of its columns.
_MOST_ROWS, _CELLS_PER_COLUMN = 10_000, 4


@saved("fitted_smooth")
@dataclass(frozen=True)
class FittedSmooth:
    """One curve or surface."""

    part: str
    name: str
    columns: tuple[int, ...]  # of the part's design
    edf: float  # effective degrees of freedom; 0 if the fit has left its part out
    smoothing: float  # the penalty's strength; infinite for a straight line
    rank: float  # the degrees of freedom of its test, which allow for the bias of smoothing
    size: float  # the root mean square of its values in the rows
    # Its product with the coefficients is as long as the curve is over the rows, each weighted by
    # its information. So a stretch of zeros, where the curve is anyone's guess, hardly counts.
    root: np.ndarray


def fitted_smooths(problem: Problem, maximum: Maximum) -> Iterator[FittedSmooth]:
    for part, design in problem.designs.items():
        for term in smooths_of(design):
            if part in maximum.law.parts:
                yield _fitted(maximum, part, term)
            else:
                nothing = np.zeros((0, len(term.columns)))
                yield FittedSmooth(part, term.name, term.columns, 0.0, np.nan, 0.0, 0.0, nothing)


def _fitted(maximum: Maximum, part: str, term: SmoothTerm) -> FittedSmooth:
    layout, penalty = maximum.likelihood.layout, maximum.likelihood.penalty
    forms, basis = maximum.likelihood.settings.penalty, layout.data.bases[part]
    strength = next(f.strength for f in forms if (f.part, f.columns) == (part, term.penalised))
    places = np.flatnonzero(np.isin(basis.border - 1, term.columns))
    positions, kept = layout.positions[part][places], basis.border[places]

    # 1 - F is the covariance times the penalty. The edf is tr(F), and the rank tr(2F - F²).
    factor = maximum.inverses[0].factor
    penalised = penalty.dot(factor)
    its_rows, its_columns = factor[positions] @ penalised.T, factor @ penalised[positions].T
    edf = max(len(places) - float(np.trace(its_rows[:, positions])), 0.0)
    rank = max(len(places) - float(np.sum(its_rows * its_columns.T)), 0.0)

    params = maximum.params[positions]
    size = float(np.sqrt(abs(params @ basis.gram[np.ix_(places, places)] @ params)))
    information = maximum.information.border[np.ix_(positions, positions)]
    values, vectors = np.linalg.eigh(information - np.diag(penalty.of_smooths[positions]))
    root = np.zeros((len(places), len(term.columns)))
    root[:, kept - 1 - term.columns[0]] = (np.sqrt(abs(values)) * vectors).T * basis.scale[kept]
    return FittedSmooth(part, term.name, term.columns, edf, strength, rank, size, root)


def misses_structure(problem: Problem, part: str, term: SmoothTerm, by_row: np.ndarray) -> bool:
    """Whether the scores of near rows agree, as they do where a curve cannot follow the data.

    `by_row` holds the rows' scores in the part, and their information.
    """
    rows = np.flatnonzero(problem.informative())
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    leading = list(term.columns[: term.smooth.has_constant + term.smooth.n_places])
    places: np.ndarray = as_dense(problem.rows.parts[part].matrix[:, leading][rows])
    # With by=, the columns are multiplied by a dummy, or by a number that the first then shows.
    multiplier = places[:, 0] if term.smooth.has_constant else np.where(places.any(axis=1), 1, 0)
    # Rows that a separation has settled have tiny scores of one sign, whatever k is.
    is_used = (multiplier != 0) & (np.abs(by_row[1, rows]) > tolerances.FLAT)
    rows, multiplier = rows[is_used], multiplier[is_used]
    places = places[is_used, int(term.smooth.has_constant) :] / multiplier[:, None]
    weights, scores = problem.weights[rows], by_row[0, rows] * multiplier
    information = weights * np.abs(by_row[1, rows]) * multiplier**2
    squared = weights if problem.squared_weights is None else problem.squared_weights[rows]
    if not len(rows) or not (dispersion := squared @ scores**2 / information.sum()) > 0:
        return False
    _, first, codes = np.unique(places.round(9), axis=0, return_index=True, return_inverse=True)
    # By rank, or most rows of a skewed column would share one cell.
    ranks = rankdata(places[first], axis=0)
    cells = cells_of(ranks, _CELLS_PER_COLUMN * len(term.columns))[codes.ravel()]
    # Sparse scores are skewed, so a cell gets the larger of the model's variance and its own.
    variances = np.maximum(
        dispersion * np.bincount(cells, information), np.bincount(cells, squared * scores**2)
    )
    statistic = np.sum(np.bincount(cells, weights * scores) ** 2 / variances)
    misfit = (statistic - len(variances)) * dispersion / information.sum()
    is_clear = special.chdtrc(len(variances), statistic) < tolerances.CLEAR_MISFIT
    return bool(is_clear and misfit * np.mean(multiplier**2) > tolerances.LEAST_MISFIT**2)
