"""Every size limit. Each lies above real use, and is checked before the work starts.

docs/input.md lists those that real data may meet.
"""

import numpy as np

# Levels of one feature that is encoded as dummies, and bins of one column.
MAX_LEVELS = 10_000
# Dummies of one factor from which a regression holds them sparse, and eliminates them first.
MANY_LEVELS = 40
# Levels of one factor that are compared two by two.
MAX_PAIRWISE_LEVELS = 200
# Coefficients of one model. The solvers hold several dense square matrices of this order.
MAX_COEFFICIENTS = 5_000
# Clusters times cutpoints or levels of a large factor, up to which cluster errors are computed.
MAX_CLUSTER_CELLS = 30_000_000
# Numbers that a fit keeps for the degrees of freedom of its errors.
MAX_FREEDOM_CELLS = 20_000_000
# Random effects of the groupings that are crossed with the largest one: they form a dense matrix.
MAX_CROSSED_EFFECTS = 5_000
# Pairs of a row and a node in the longest rule that n_quadrature="auto" tries.
MAX_QUADRATURE_CELLS = 20_000_000
# Coefficients of a model with random effects, which couple them all.
MAX_MIXED_COEFFICIENTS = 2_000
# Random intercepts and slopes of a model, and their variances and covariances. The search has a
# direction for each of the latter, and is already slow at these sizes.
MAX_RANDOM_COLUMNS = 60
MAX_VARIANCE_PARAMETERS = 300
# Characters of a formula, and its names, numbers and symbols.
MAX_FORMULA_LENGTH = 250_000
MAX_FORMULA_TOKENS = 50_000
# Brackets, calls and operators inside one another. Python's stack must hold them, also in pickle.
MAX_FORMULA_DEPTH = 120
# Terms and variables that multiplying out a formula goes through: about a third of a second.
MAX_FORMULA_STEPS = 3_000_000
# Columns of one polynomial or spline.
MAX_CURVE_COLUMNS = 200
# Variables of one interaction.
MAX_TERM_VARIABLES = 64
# Values of all the lists of a formula, such as c(1, 2) and seq(0, 10).
MAX_LISTED_VALUES = 100_000
# Cells of a table that is held in full.
MAX_CELLS = 10_000_000
# Cells of a mostly empty contingency table, up to which the empty ones are listed too.
MAX_LISTED_GRID = 20_000
# Steps over all draws of a contingency table: about half a minute on one core.
MAX_TABLE_STEPS = 3e9
# Rows of a contingency table that is drawn: NumPy's limit for hypergeometric draws.
MAX_TABLE_TOTAL = 10**9 - 1
# Products of a table's margins must stay far from underflow.
MIN_LOG10_EXPECTED = -200
# Rows of a bootstrap sample, with weighted rows written out.
MAX_BOOTSTRAP_ROWS = 10_000_000
# The squares and ratios in a count likelihood stay in range up to this count.
MAX_COUNT = 1e30
# The span of a numeric column in a model, and its inverse. Beyond them, the squares of the values
# or of their coefficients leave the floating-point range.
MAX_SPAN = 1e120
# Bytes of stored draws, posterior or null.
MAX_STORED_BYTES = 2 * 1024**3
# Bytes that the dummies of all categorical features may take in a dense design.
MAX_DUMMY_BYTES = 8 * 1024**3


def check_stored(n_values: int, what: str, advice: str) -> None:
    """Raise if this many float64 values are too many to keep."""
    if 8 * n_values > MAX_STORED_BYTES:
        raise ValueError(
            f"{what} would take {8 * n_values / 2**30:.1f} GiB, over the limit of "
            f"{MAX_STORED_BYTES / 2**30:g} GiB. {advice}"
        )


def check_span(name: str, values: np.ndarray) -> None:
    """Raise if a numeric column, NaN aside, is in units too large or too small to compute with."""
    # One pass and a few values clear nearly every column; a column of an array is slow to read.
    with np.errstate(over="ignore", invalid="ignore"):
        if np.ptp(values[:64]) > 1 / MAX_SPAN and values @ values < MAX_SPAN**2:
            return
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if max(-low, high) > MAX_SPAN or 0 < high - low < 1 / MAX_SPAN:
        raise ValueError(
            f"Column {name!r} runs from {low:g} to {high:g}, but its span must lie between "
            f"{1 / MAX_SPAN:g} and {MAX_SPAN:g}. Rescale it, or replace codes for missing values."
        )


def check_coefficients(n: int, advice: str = "Merge rare levels, or use fewer columns.") -> None:
    """Raise if a model has too many coefficients."""
    if n > MAX_COEFFICIENTS:
        raise ValueError(
            f"The model has {n} coefficients; the limit is {MAX_COEFFICIENTS}. {advice}"
        )
