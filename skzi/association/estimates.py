"""The estimates of a table's cells under any Dirichlet prior, and their values for new rows."""

import numpy as np
import pandas as pd

from .._input.columns import MISSING, Column
from .._input.labels import KnownLabels
from .._runtime.limits import check_stored
from .._runtime.messages import joined, warn
from ..exceptions import BoundaryWarning, UnseenLevelWarning
from .measures import Margins, global_value, local_values
from .null import Significance
from .tables import Contingency, find, margins_of, margins_of_empty, totals
from .variables import Variable


def _estimate(
    table: Contingency, counts: np.ndarray, measure: str
) -> tuple[np.ndarray, Margins, np.ndarray]:
    """Probabilities, margins and local values from smoothed or drawn counts."""
    margins = margins_of(table, counts)
    observed = counts / margins.size
    # Pseudo-counts are not observations, so they do not enlarge chi-squared residuals.
    margins = margins._replace(size=totals(table.ids(), table.counts))
    return observed, margins, local_values(measure, observed, margins)


def credible_bounds(
    table: Contingency, prior: float, measure: str, ends: list[float], n_draws: int, seed: int
) -> np.ndarray:
    """The posterior quantiles `ends` of the local values, as quantiles x cells."""
    n_cells = len(table.cells)
    check_stored(n_draws * n_cells, f"{n_draws:,} draws of {n_cells:,} cells", "Lower n_draws.")
    rng = np.random.default_rng(seed)
    draws, step = np.empty((n_draws, n_cells)), max(1_000_000 // n_cells, 1)
    for batch in np.split(draws, range(step, n_draws, step)):
        # Gamma variates are Dirichlet once normalised; tiny shapes can underflow to zero.
        counts = np.maximum(rng.standard_gamma(table.counts + prior, batch.shape), 1e-100)
        batch[:] = _estimate(table, counts, measure)[2]
    return np.quantile(draws, ends, axis=0, method="inverted_cdf", overwrite_input=True)


def describe_cells(
    table: Contingency,
    variables: list[Variable],
    tests: Significance,
    measure: str,
    prior: float,
) -> tuple[dict[str, pd.Series], float]:
    """Each quantity by cell, under its name in the summary; and the global value."""
    observed, margins, local = _estimate(table, table.counts + prior, measure)
    total = table.counts.sum()
    index = pd.MultiIndex(
        levels=[pd.Index(variable.levels, tupleize_cols=False) for variable in variables],
        codes=list(table.cells.T),
        names=table.names,
    ).remove_unused_levels()
    whole = total < 2**53 and (table.counts % 1 == 0).all()
    values = {
        "count": table.counts.astype(np.int64 if whole else np.float64),
        "observed": observed,
        "expected": margins.expected,
        "local": local,
        "residual": tests.residuals,
        "pvalue": tests.pvalues,
        "pvalue_adjusted": tests.adjusted,
    }
    cells = {name: pd.Series(column, index, name=name) for name, column in values.items()}
    return cells, float(global_value(measure, observed * margins.size, margins, total))


def look_up(
    columns: list[Column],
    variables: list[Variable],
    table: Contingency,
    values: np.ndarray,
    measure: str,
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's local value, from the listed cells' `values`; and its listed cell, or -1."""
    by_position = {column.position: column for column in columns}
    columns = [by_position[variable.position] for variable in variables]
    codes = np.array([v.encode(c) for v, c in zip(variables, columns, strict=True)]).T
    complete, known = (codes != MISSING).all(axis=1), (codes >= 0).all(axis=1)
    cell = np.full(len(codes), -1)
    cell[known] = find(table.cells, codes[known])
    local = np.where(cell >= 0, values[cell], np.where(complete, 0.0, np.nan))
    unseen = complete & (cell < 0)
    if not table.is_complete and (unseen & known).any():
        rows = np.flatnonzero(unseen & known)
        margins = margins_of_empty(table, codes[rows])
        possible = margins.expected > 0
        local[rows[possible]] = local_values(measure, np.zeros(1), margins)[possible]
        unseen[rows[possible]] = False
    if unseen.any():
        examples, hint = [], ""
        for j, (variable, column) in enumerate(zip(variables, columns, strict=True)):
            if len(new := np.setdiff1d(codes[unseen, j], table.cells[:, j])):
                value = column.unseen[0] if new[0] < 0 else variable.levels[new[0]]
                examples.append(f"{value!r} in column {variable.name!r}")
                hint = hint or KnownLabels(variable.levels).hint(column.unseen)
        where = f", such as {joined(examples)}," if examples else " in their stratum,"
        warn(
            f"{unseen.sum()} row(s) have a level or bin unseen in fit{where} and get 0.{hint}",
            UnseenLevelWarning,
        )
    if np.isinf(local).any():
        warn(
            f"{np.isinf(local).sum()} row(s) fall in cells that were empty in fit, where pmi "
            "is -inf. Set prior, or use measure='npmi'.",
            BoundaryWarning,
        )
    return local, cell
