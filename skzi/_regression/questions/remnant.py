"""What a separated fit keeps of its data, so that its likelihood can be profiled later.

Equal rows are merged, and if few are left the likelihood is exact. Otherwise the separated rows
are thinned, those whose predictors are least well known stay too, and a quadratic stands for the
rest. So the size is bounded, however many rows there were.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._runtime.saved import saved
from .. import tolerances
from ..fitted.covariance import Units
from ..fitted.fit import Fit
from ..mixed.likelihood import MixedLikelihood
from ..solve.batches import Basis, Batch, Data
from ..solve.bordered import Bordered, Inverse
from ..solve.likelihood import Layout
from ..training.problem import RandomRows

# The rows that are kept, unless there are so many sets of separated rows that each needs its few.
KEPT_ROWS, FEW_ROWS = 500, 3
# Directions whose moves are worked out at once.
_DIRECTIONS = 64
_ROWS_PER_PARAMETER = 2


@saved("remnant")
@dataclass(frozen=True, eq=False)
class Remnant:
    """Some rows in the solver's units, and the maximum of all."""

    batches: list[Batch]
    bases: dict[str, Basis]
    n_levels: int
    # By part and row, its share in a set of rows that a flat direction moves together; else 0.
    shares: dict[str, np.ndarray]
    units: Units
    params: np.ndarray
    information: Bordered | None  # of all the rows; None if they are all here
    random: tuple[RandomRows, ...] = ()
    effects_to_user: np.ndarray | None = None
    n_nodes: int = 1


def remnant_of(fit: Fit, separated: np.ndarray) -> Remnant | None:
    """For a fit whose `separated` parameters diverge; None if no small form of it exists."""
    maximum, data, problem = fit.maximum, fit.data, fit.merged
    layout, flat = maximum.likelihood.layout, maximum.inverses[1]
    is_moved = {
        part: variances * data.unit > tolerances.FLAT_LEVEL_VARIANCE
        for part, variances in _predictor_variances(layout, flat)
    }
    is_separated = np.any(list(is_moved.values()), axis=0)
    # With so few rows, a likelihood ratio has no known law.
    is_saturated = data.total_weight < _ROWS_PER_PARAMETER * layout.size
    if problem.settings.penalty or is_saturated or not is_separated.any():
        return None
    sets = np.where(is_separated, _sets_of_rows(fit, separated), -1)
    cells = _cells(fit)
    weights = _merged_weights(data, cells)
    is_whole = np.count_nonzero(weights) <= KEPT_ROWS
    if not is_whole:
        # The non-zero rows of a block have no likelihood without each other.
        is_tied = (data.y > 0) & (problem.blocks is not None)
        if (is_tied & is_separated).any() or sets.max() > KEPT_ROWS + 4 * layout.size:
            return None
        others = np.flatnonzero((weights > 0) & ~is_separated & ~is_tied)
        thinned = _thinned(fit, weights, sets, is_moved)
        room = max(KEPT_ROWS - np.count_nonzero(thinned), KEPT_ROWS // 2)
        chosen = _least_known(fit, others, cells, is_separated)[:room]
        thinned[chosen] = weights[chosen]
        weights = thinned

    ends = np.cumsum([len(batch.rows) for batch in data.batches])[:-1]
    chosen_by_batch = [np.flatnonzero(each) for each in np.split(weights, ends)]
    few = data.subsample(problem.law, chosen_by_batch, len(data.batches))
    places = np.empty(problem.rows.n_rows, dtype=np.intp)
    places[data.rows] = np.arange(data.n_rows)
    kept, batches, first = places[few.rows], [], 0
    for batch in few.batches:
        rows = np.arange(first, first := first + len(batch.rows))
        batches.append(replace(batch, rows=rows, weights=weights[kept[rows]]))
    shares = {}
    for part, moved in is_moved.items():
        own, codes = weights[kept] * moved[kept], sets[kept] + 1
        shares[part] = own / (np.bincount(codes, own)[codes] + tolerances.LEAST_POSITIVE)
    information = None if is_whole else maximum.point.information
    remnant = Remnant(
        batches, data.bases, data.n_levels, shares, fit.units, maximum.point.params, information
    )
    if not isinstance(mixed := maximum.likelihood, MixedLikelihood) or not mixed.structure.terms:
        return remnant
    random = tuple(_on_rows(term, few.rows) for term in mixed.structure.terms)
    to_user = mixed.structure.to_user
    return replace(remnant, random=random, effects_to_user=to_user, n_nodes=mixed.n_nodes)


# From here on, a vector by row is in the order of the batches.


def _predictor_variances(layout: Layout, inverse: Inverse) -> Iterator[tuple[str, np.ndarray]]:
    """Each part, and the variance that a covariance of the parameters gives its predictor."""
    of_levels, n_border = inverse.cheap_diagonal(), layout.n_border
    for part in layout.parts:
        is_absorbed = part == "mean" and layout.constants.replace_intercept
        by_batch = []
        for batch, predictors in zip(layout.data.batches, layout.predictors, strict=True):
            own, variances = predictors[part], np.zeros(len(batch.rows))
            # Such constants can follow the predictor, which then changes nothing.
            followers = [p for name, p in predictors.items() if name not in layout.parts]
            for first in range(0, inverse.factor.shape[1], _DIRECTIONS):
                directions = inverse.factor[:, first : first + _DIRECTIONS].T
                moves = own.linear(directions, n_border)
                if is_absorbed:
                    n_read = sum(p.linear(np.ones(layout.size), n_border) for p in followers)
                    moves = moves - sum(p.linear(directions, n_border) for p in followers) / n_read
                variances += (moves**2).sum(axis=0)
            if own.cells is not None:
                variances += of_levels[n_border + own.cells] * own.loadings**2
            by_batch.append(variances)
        yield part, np.concatenate(by_batch)


def _codes(columns: list[np.ndarray]) -> np.ndarray:
    """The same number for rows that agree in all the columns."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def _sets_of_rows(fit: Fit, separated: np.ndarray) -> np.ndarray:
    """Codes of the rows that have the same diverging terms, such as those of one level."""
    rng, keys = np.random.default_rng(0), []
    for part in fit.maximum.law.parts:
        columns = np.flatnonzero(separated[fit.model.term_slice(part)])
        is_present = fit.merged.rows.parts[part].matrix[:, columns] != 0
        keys.append((is_present @ rng.integers(2**40, size=len(columns)))[fit.data.rows])
    return _codes(keys)


def _cells(fit: Fit) -> np.ndarray:
    """Codes of the rows that are equal but for y. No two rows of a block count as equal."""
    data, layout, rows = fit.data, fit.maximum.likelihood.layout, fit.merged.rows
    if fit.merged.blocks is not None:
        return np.arange(data.n_rows)
    probe = layout.whole_eta(np.random.default_rng(0).normal(size=layout.size))
    keys = [np.round(probe[part], tolerances.MERGED_DECIMALS) for part in layout.parts]
    keys = [*filter(np.ndim, keys), *(values[data.rows] for values in rows.known.values())]
    for term in rows.random:
        keys += [term.codes[data.rows], *term.covariates[:, data.rows]]
    return _codes(keys)


def _merged_weights(data: Data, cells: np.ndarray) -> np.ndarray:
    """The first of several equal rows gets the weight of all, and the others none."""
    codes, weights = _codes([cells, data.y]), np.zeros(data.n_rows)
    weights[np.unique(codes, return_index=True)[1]] = np.bincount(codes, data.weights)
    return weights


def _thinned(
    fit: Fit, weights: np.ndarray, sets: np.ndarray, is_moved: dict[str, np.ndarray]
) -> np.ndarray:
    """Weights under which a few rows of each separated set stand for all.

    A row stands for its neighbours in y and in the predictors. Its weight keeps the sum of their
    scores, and so the loss with which the likelihood starts to fall.
    """
    data, likelihood, params = fit.data, fit.maximum.likelihood, fit.maximum.params
    derivatives = [(batch, rows.first) for _, batch, rows in likelihood.by_batch(params)]
    scores = np.full(data.n_rows, tolerances.NEARLY_NOTHING)
    for part, moved in is_moved.items():
        by_batch = [np.broadcast_to(first.get(part, 0.0), len(b.rows)) for b, first in derivatives]
        scores += np.abs(np.concatenate(by_batch)) * moved
    y, rows = data.y, np.flatnonzero((weights > 0) & (sets >= 0))
    strata = _codes([sets[rows], likelihood.law.kinds(y[rows])])
    order = np.lexsort((rows, scores[rows].astype(np.float32), y[rows], strata))
    quota = max(KEPT_ROWS // 2 // (strata.max() + 1), FEW_ROWS)
    thinned = np.zeros(data.n_rows)
    for members in np.split(rows[order], np.cumsum(np.bincount(strata))[:-1]):
        if len(members) <= quota:
            thinned[members] = weights[members]
            continue
        sizes = weights[members] * scores[members]
        shares = (sizes / sizes.sum() + weights[members] / weights[members].sum()) / 2
        bins = ((np.cumsum(shares) - shares / 2) * quota).astype(np.intp)
        for inside in np.split(np.arange(len(members)), np.flatnonzero(np.diff(bins)) + 1):
            running = np.cumsum(sizes[inside])
            middle = members[inside[np.searchsorted(running, running[-1] / 2)]]
            thinned[middle] = running[-1] / scores[middle]
    return thinned


def _least_known(
    fit: Fit, rows: np.ndarray, cells: np.ndarray, is_separated: np.ndarray
) -> np.ndarray:
    """These rows, from those that a quadratic would describe worst. Their y has no say in that."""
    layout, bounded = fit.maximum.likelihood.layout, fit.maximum.inverses[0]
    lots = np.random.default_rng(0).random((2, len(cells)))
    rows = rows[np.lexsort((lots[0, rows], lots[1, cells[rows]]))]
    doubts = sum(variances[rows] for _, variances in _predictor_variances(layout, bounded))
    for term in fit.merged.rows.random:
        # What the separated rows say depends on the effects of their groups.
        codes = term.codes[fit.data.rows]
        ranks = pd.Series(codes[rows]).groupby(codes[rows]).cumcount()
        ranks = ranks.groupby(cells[rows]).transform("min").to_numpy()
        doubts = doubts + np.isin(codes[rows], codes[is_separated]) / (1 + ranks)
    # Rounded, so that the choice does not depend on how the columns are coded.
    steps = np.round(100 * np.log(doubts + tolerances.LEAST_POSITIVE))
    return rows[np.argsort(-steps, kind="stable")]


def _on_rows(term: RandomRows, rows: np.ndarray) -> RandomRows:
    codes, present = pd.factorize(term.codes[rows])
    return replace(term, n_levels=len(present), codes=codes, covariates=term.covariates[:, rows])
