"""The shares of y's variance that the terms and the groups explain."""

import numpy as np
import pandas as pd

from ..._runtime.messages import warn
from ...exceptions import ResponseWarning
from ..fitted.model import Model
from ..mixed.averaged import Averaged
from ..training.problem import Rows


def variance_explained(model: Model, rows: Rows, shares: np.ndarray) -> pd.Series:
    """Over rows whose groups are not known, and whose `shares` sum to 1."""
    distribution, used = model.distribution(rows), shares > 0
    law, shares = getattr(distribution, "law", None), shares[used]
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(law, Averaged):
            by_row = np.where(rows.certain_zeros(), 0.0, law.variances(distribution.eta))
        else:
            by_row = np.array([np.zeros(rows.n_rows), distribution.variance()])
        means = distribution.mean()[used]
        of_terms = shares @ (means - shares @ means) ** 2
        of_groups, of_rows = by_row[:, used] @ shares
    total = of_terms + of_groups + of_rows
    values = [np.nan] * 3
    if 0 < total < np.inf:
        icc = of_groups / (of_groups + of_rows) if of_groups else 0.0
        values = [of_terms / total, (of_terms + of_groups) / total, icc]
    elif not np.isnan(means).any():
        variance = "no variance" if total == 0 else "an infinite variance"
        warn(f"Under this model y has {variance}, so there are no shares of it.", ResponseWarning)
    return pd.Series(values, ["r2_marginal", "r2_conditional", "icc"])
