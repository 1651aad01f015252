"""The shares of y's variance that the terms and the groups explain."""

import numpy as np
import pandas as pd

from ..fitted.model import Model
from ..training.problem import Rows


def variance_explained(model: Model, rows: Rows, shares: np.ndarray) -> pd.Series:
    """Over rows whose groups are not known, and whose `shares` sum to 1."""
    raise NotImplementedError
