"""From the user's options, X, y and labels to all that the tests need."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..._input.columns import Column
from ..._input.containers import open_training
from ..._input.names import locate
from ..._input.table import Schema, Table, read_table
from ..._input.vectors import read_series, read_target
from ..._resampling.batches import root_entropy
from ..._resampling.pvalues import ALTERNATIVES, CORRECTIONS
from ..._resampling.ranks import tie_rounded, tie_unless_harmless
from ..._runtime.limits import MAX_PAIRWISE_LEVELS, check_stored
from ..._runtime.params import check_bool, check_int, check_option, check_real
from ..by_group import leaders, live_rows
from .layout import Layout, read_layout
from .misreads import ADD_ZEROS, warn_if_source_is_a_factor, warn_if_zeros_are_left_out

SCHEMES = ("auto", "within", "sources", "blocks", "free")

# Under "auto", enumerating is worth up to this many statistics, and always the usual 9,999 draws.
_ENUMERATED_CELLS = 10**6
_USUAL_DRAWS = 9999


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The arguments of `BlockPermutationSelector` that decide the tests."""

    block: Any = None
    source: Any = None
    scheme: str = "auto"
    directed: bool | str = "auto"
    categorical_features: Any = "from_dtype"
    given: Any = None
    partial: bool = False
    keep: Any = None
    discrete_statistic: str = "mean"
    alternative: str = "two-sided"
    n_permutations: int | str = _USUAL_DRAWS
    max_permutations: int = 1_000_000
    alpha: float = 0.05
    correction: str | None = None
    pairwise: bool = False
    keep_null: bool = False
    n_jobs: int | None = None
    random_state: Any = None
    verbose: bool = False

    def __post_init__(self) -> None:
        check_option("scheme", self.scheme, SCHEMES)
        if not isinstance(self.directed, bool | np.bool_) and not _is_auto(self.directed):
            raise ValueError(f"directed must be 'auto', True or False; got {self.directed!r}.")
        check_option("discrete_statistic", self.discrete_statistic, ("mean", "rank"))
        check_option("alternative", self.alternative, ALTERNATIVES)
        check_option("correction", self.correction, CORRECTIONS)
        count = self.n_permutations
        is_count = isinstance(count, Integral) and not isinstance(count, bool) and int(count) >= 1
        if not (is_count or self.sequential):
            raise ValueError(
                f"n_permutations must be an integer of at least 1, or 'auto'; got {count!r}."
            )
        check_int("max_permutations", self.max_permutations, 1)
        check_real("alpha", self.alpha, 0, 1, closed="right")
        for name in ("partial", "pairwise", "keep_null"):
            check_bool(name, getattr(self, name))
        if self.sequential and self.correction == "maxt":
            raise ValueError(
                "correction='maxt' needs every factor in every draw, but n_permutations='auto' "
                "stops each factor at its own time. Give n_permutations a number, or use "
                "correction='holm' or 'bh'."
            )

    @property
    def sequential(self) -> bool:
        """Whether each test stops once its p-value is known well enough."""
        return _is_auto(self.n_permutations)

    @property
    def budget(self) -> int:
        """The most draws that one test gets."""
        return int(self.max_permutations if self.sequential else self.n_permutations)

    def enumeration_limit(self, n_factors: int) -> int:
        """The most arrangements that are enumerated rather than drawn."""
        if not self.sequential:
            return self.budget
        return min(self.budget, max(_ENUMERATED_CELLS // n_factors, _USUAL_DRAWS))


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


@dataclass(frozen=True)
class Inputs:
    """The user's data, by the part that each column plays, and the options that apply to them."""

    schema: Schema
    factors: list[Column]
    given: list[Column]
    passed_on: list[int]  # positions of the columns in `given` and `keep`
    y: np.ndarray
    layout: Layout
    settings: Settings
    seed: int


def read_inputs(
    estimator: Any, X: Any, y: Any, groups: Any, sources: Any, settings: Settings
) -> Inputs:
    """Read and check the training data. `estimator` is None for the function."""
    table, given, kept = _read_table(estimator, X, settings)
    y, is_ordinal = _read_response(y, table)
    factors = [column for column in table.columns if column.position not in given]
    if not factors:
        others = "block, source, given and keep" if given or kept else "block and source"
        raise ValueError(f"X has no factor to test: it holds only the {others} columns.")
    _check_sizes(factors, settings)
    layout = read_layout(table, y, groups, sources, settings.scheme, settings.directed)
    settings = replace(settings, scheme=layout.scheme)
    warn_if_source_is_a_factor(factors, _declared(settings.categorical_features, table), layout)
    if is_ordinal:
        # The codes of ordered levels have no distances between them.
        settings = replace(settings, discrete_statistic="rank")
    else:
        warn_if_zeros_are_left_out(y, layout)

    live_blocks = np.where(live_rows(y, leaders(layout.blocks)), layout.blocks, -1)

    def tie(column: Column) -> Column:
        if column.is_categorical:
            return column
        if given or settings.partial:
            # An adjustment can leave nothing of a factor but its rounding.
            values = tie_rounded(column.values)
        else:
            values = tie_unless_harmless(column.values, layout.blocks, live_blocks)
        return column if values is column.values else replace(column, values=values)

    factors = [tie(column) for column in factors]
    adjusters = [tie(column) for column in table.columns if column.position in given]
    seed = root_entropy(settings.random_state)
    return Inputs(table.schema, factors, adjusters, given + kept, y, layout, settings, seed)


def _read_table(estimator: Any, X: Any, settings: Settings) -> tuple[Table, list[int], list[int]]:
    """X, and the positions of the columns in `given` and in `keep`."""
    opened, use = open_training(estimator, X, min_rows=2), None
    given = [] if settings.given is None else opened.locate(settings.given, "given")
    kept = [] if settings.keep is None else opened.locate(settings.keep, "keep")
    if kept:
        # A column that is only passed on may hold anything, so it is not read.
        is_read = np.ones(len(opened.names), dtype=bool)
        is_read[kept] = False
        is_read[given] = True
        use = {"X": is_read}
    table = read_table(
        opened,
        categorical_features=settings.categorical_features,
        metadata={"block": settings.block, "source": settings.source},
        allow_missing=True,
        use=use,
    )
    for role, position in table.schema.metadata.items():
        if position in given:
            raise ValueError(
                f"given names the {role} column {table.schema.names[position]!r}, which the "
                "scheme already allows for. To pass it on to the next step, name it in keep."
            )
    return table, given, kept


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
    response = tie_rounded(read_target(y, table))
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


def _check_sizes(columns: list[Column], settings: Settings) -> None:
    if settings.keep_null and not settings.sequential:
        check_stored(
            settings.budget * len(columns),
            "The draws of keep_null=True",
            "Lower n_permutations, or test fewer factors.",
        )
    for column in columns:
        if settings.pairwise and len(column.levels or ()) > MAX_PAIRWISE_LEVELS:
            raise ValueError(
                f"Column {column.name!r} has {len(column.levels or ())} levels, and pairwise=True "
                f"allows {MAX_PAIRWISE_LEVELS}. Merge levels or drop the column."
            )
