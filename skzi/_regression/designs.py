"""From a table to the rows of every part."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._input.design import Design, Encoding
from .._input.formula.design import FormulaDesign
from .._input.table import Table
from .sample import Part, Rows


def learn_design(table: Table, features: Any, argument: str) -> Design:
    """The design of the columns that a `*_features` argument chooses."""
    return Design.learn(table.select(features, argument))


def encode(
    designs: Mapping[str, Encoding],
    table: Table,
    known: Mapping[str, np.ndarray],
    absorbed: bool = False,
    checked: bool = True,
) -> Rows:
    """Every part's design on a table.

    An "exposure" among the `known` quantities becomes an offset of the mean part. `absorbed` says
    that cutpoints take the place of that part's intercept.
    """
    known = dict(known)
    exposure = known.pop("exposure", None)
    done: list[tuple[Encoding, Any]] = []
    parts = {}
    for name, design in designs.items():
        # Parts that differ in their offsets alone still share their matrix.
        fixed = design.without_offsets if isinstance(design, FormulaDesign) else design
        encoded = next((result for other, result in done if other is fixed or other == fixed), None)
        if encoded is None:
            encoded = fixed.encode(table, checked)
            done.append((fixed, encoded))
        matrix, offset = encoded
        if isinstance(design, FormulaDesign):
            offset = design.offset(table, checked)
        if name == "mean" and exposure is not None:
            with np.errstate(divide="ignore"):
                offset = np.log(exposure) + (0 if offset is None else offset)
        intercept = design.has_intercept and not (absorbed and name == "mean")
        parts[name] = Part(matrix, intercept, offset)
    return Rows(table.n_rows, parts, known)
