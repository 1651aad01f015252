"""Read X and y for the tests: which columns are factors, and which are passed on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.containers import as_container
from .._input.names import ArrayNames, locate
from .._input.table import Table, read_fit
from .._input.vectors import read_series, read_target
from .misreads import ADD_ZEROS
from .settings import Settings


@dataclass(frozen=True)
class Inputs:
    """The user's data, by the part that each column plays."""

    table: Table
    factors: list[Column]
    given: list[Column]
    passed_on: list[int]  # positions of the columns in `given` and `keep`
    declared: set[int]  # positions of the columns in `categorical_features`
    y: np.ndarray
    is_ordinal: bool  # y has an order, but no scale


def read_inputs(estimator: Any, X: Any, y: Any, settings: Settings) -> Inputs:
    """Read the training data. `estimator` is None for the function."""
    given, kept, use = [], [], None
    if settings.given is not None or settings.keep is not None:
        X, labels = as_container(X, estimator, min_rows=2)
        names = ArrayNames(X.shape[1]) if labels is None else tuple(map(str, labels))
        given, kept = (
            [] if spec is None else locate(spec, names, labels, argument)
            for argument, spec in (("given", settings.given), ("keep", settings.keep))
        )
        # A column that is only passed on may hold anything, so it is not read.
        is_read = np.ones(len(names), dtype=bool)
        is_read[kept] = False
        is_read[given] = True
        use = {"X": is_read}
    table = read_fit(
        estimator,
        X,
        categorical_features=settings.categorical_features,
        metadata={"block": settings.block, "source": settings.source},
        allow_missing=True,
        min_rows=2,
        use=use,
    )
    for role, position in table.schema.metadata.items():
        if position in given:
            raise ValueError(
                f"given names the {role} column {table.schema.names[position]!r}, which the "
                "scheme already allows for. To pass it on to the next step, name it in keep."
            )
    response, is_ordinal = _read_response(y, table)
    factors = [column for column in table.columns if column.position not in given]
    if not factors:
        others = "block, source, given and keep" if given or kept else "block and source"
        raise ValueError(f"X has no factor to test: it holds only the {others} columns.")
    adjusters = [column for column in table.columns if column.position in given]
    declared = _declared(settings.categorical_features, table)
    return Inputs(table, factors, adjusters, given + kept, declared, response, is_ordinal)


def _read_response(y: Any, table: Table) -> tuple[np.ndarray, bool]:
    is_ordinal = False
    if y is not None and not isinstance(y, np.ndarray | list | tuple):
        y = read_series(y, "y", table)
        if isinstance(y.dtype, pd.CategoricalDtype):
            levels = y.cat.categories
            is_numeric = pd.api.types.infer_dtype(levels) not in ("string", "mixed", "interval")
            is_ordinal = y.cat.ordered and not (is_numeric and levels.is_monotonic_increasing)
            if is_ordinal:
                y = y.cat.codes.where(y.notna()).rename(y.name)
            elif not is_numeric:
                raise ValueError(
                    "y must be numeric, or a categorical with an order. Give it one with "
                    "pandas.Categorical(y, categories=[...], ordered=True), lowest first."
                )
    response = read_target(y, table)
    if (response == response[0]).all():
        hint = f" {ADD_ZEROS}" if response[0] > 0 and not is_ordinal else ""
        value = "" if is_ordinal else f" (every value is {response[0]:g})"
        raise ValueError(f"y is constant{value}, so no factor can be tested.{hint}")
    return response, bool(is_ordinal)


def _declared(spec: Any, table: Table) -> set[int]:
    if spec is None or (isinstance(spec, str) and spec == "from_dtype"):
        return set()
    names, labels = table.schema.names, table.schema.labels
    if labels is not None:
        # Reading X has already warned of the names that it lacks.
        keys, present = spec if pd.api.types.is_list_like(spec) else [spec], set(labels)
        spec = [key for key in keys if key in present or not isinstance(key, str)]
    return set(locate(spec, names, labels, "categorical_features"))
