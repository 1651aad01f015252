"""The block permutation test as a function."""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from .._input.containers import is_frame
from .._runtime.docstrings import described_like
from .inference import run_tests
from .reading.inputs import Settings, read_inputs
from .result import BlockPermutationResult
from .selector import BlockPermutationSelector


@described_like(BlockPermutationSelector)
def block_permutation_test(
    X: Any,
    y: Any,
    groups: Any = None,
    sources: Any = None,
    *,
    block: Any = None,
    source: Any = None,
    scheme: str = "auto",
    directed: bool | str = "auto",
    categorical_features: Any = "from_dtype",
    given: Any = None,
    partial: bool = False,
    keep: Any = None,
    discrete_statistic: str = "mean",
    alternative: str = "two-sided",
    n_permutations: int | str = 9999,
    max_permutations: int = 1_000_000,
    alpha: float = 0.05,
    correction: str | None = None,
    pairwise: bool = False,
    keep_null: bool = False,
    n_jobs: int | None = None,
    random_state: Any = None,
    verbose: bool = False,
) -> BlockPermutationResult:
    """Test each factor against a response that is shuffled within blocks, or by source.

    Parameters
    ----------
    X : array or frame of shape (n_rows, n_factors), or one factor of shape (n_rows,)
        Numeric and categorical factors; values may be missing.
    y : array-like of shape (n_rows,)
        The response: numbers, or an ordered categorical.
    groups, sources : array-like of shape (n_rows,), optional
        Each row's block (its receiver) and its source, unless `block` and `source` name columns.
    alpha : float, default=0.05
        Sets only when to warn that there are too few permutations.

    Returns
    -------
    BlockPermutationResult
        With one `statistic` and `pvalue` per factor, and `summary()`.

    Examples
    --------
    Three blocks of three rows have 27 arrangements, so the p-value is exact.

    >>> x = [1, 2, 3, 1, 2, 3, 1, 2, 3]
    >>> y = [0, 0, 1, 0, 0, 1, 0, 0, 1]
    >>> result = block_permutation_test(x, y, list("aaabbbccc"), alternative="greater")
    >>> round(float(result.pvalue[0]) * 27, 9), bool(result.exact[0])
    (1.0, True)
    """
    arguments = locals()
    settings = Settings(**{field.name: arguments[field.name] for field in fields(Settings)})
    if hasattr(X, "to_frame"):
        X = X.to_frame()
    elif not is_frame(X) and np.ndim(X) == 1:
        # The index is made up, so it must not be compared with that of y.
        X = pd.DataFrame({"x0": X}).set_axis(pd.RangeIndex(-len(X), 0))
    return run_tests(read_inputs(None, X, y, groups, sources, settings))
