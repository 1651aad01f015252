"""The estimates and tests of a table, as labelled series."""

import numpy as np
import pandas as pd

from .inference import Significance
from .measures import global_value
from .smoothing import estimate
from .tables import Contingency
from .variables import Variable


def describe_cells(
    table: Contingency,
    variables: list[Variable],
    tests: Significance,
    measure: str,
    prior: float,
) -> tuple[dict[str, pd.Series], float]:
    """Each quantity by cell, under its name in the summary; and the global value."""
    observed, margins, local = estimate(table, table.counts + prior, measure)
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
