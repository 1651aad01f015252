"""Estimates under a symmetric Dirichlet prior on the cells."""

import numpy as np

from .._resampling.batches import batch_sizes
from .._runtime.limits import MAX_LISTED_GRID, check_stored
from .measures import Margins, local_values
from .tables import Contingency, blame, margins_of, totals


def check_prior_fits(table: Contingency, prior: float) -> None:
    """Raise if there is a prior, and the table does not list the empty cells that it adds to."""
    if prior and not table.is_complete:
        raise ValueError(
            f"prior adds to every cell, but {table.n_possible:.3g} mostly empty cells are "
            f"beyond the limit of {MAX_LISTED_GRID:,}. {blame(table)}"
        )


def estimate(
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
    draws, start = np.empty((n_draws, n_cells)), 0
    for size in batch_sizes(n_draws, max(1_000_000 // n_cells, 1)):
        # Gamma variates are Dirichlet once normalised; tiny shapes can underflow to zero.
        counts = np.maximum(rng.standard_gamma(table.counts + prior, (size, n_cells)), 1e-100)
        draws[start : start + size] = estimate(table, counts, measure)[2]
        start += size
    return np.quantile(draws, ends, axis=0, method="inverted_cdf", overwrite_input=True)
