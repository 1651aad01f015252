"""The selector's tests on one screen."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._runtime.reports import cells
from .._runtime.reports.blocks import Block, Facts, Note, Table
from .._runtime.reports.document import Report
from .reading.inputs import Inputs

_SCHEMES = {
    "within": "y is shuffled within blocks",
    "sources": "the sources are relabelled",
    "blocks": "whole blocks are relabelled",
    "free": "all rows are shuffled",
}
_LEGEND = (
    "The effect is Spearman's correlation for a numeric factor, and the root of the between-level "
    "share of variance for a categorical one."
)


def count_inputs(inputs: Inputs) -> dict[str, Any]:
    """What the report says of the data, which the selector does not keep."""
    counted, layout = cells.count_rows(inputs.y), inputs.layout
    if layout.scheme != "free":
        counted["Blocks"] = len(np.unique(layout.blocks))
    if layout.sources is not None:
        counted["Sources"] = len(np.unique(layout.sources))
    return counted


def selector_report(selector: Any) -> Report:
    table = selector.summary()
    table = table.iloc[np.argsort(selector.ranking_[selector._positions], kind="stable")]
    adjusted = ["adjusted"] * (selector.correction is not None)
    rows = []
    for row in table.itertuples():
        tests = [row.pvalue, *[row.pvalue_adjusted] * len(adjusted)]
        shown = [cells.pvalue(value) if row.n_draws else "" for value in tests]
        values = [row.kind, cells.count(row.n), cells.number(row.effect), *shown]
        rows.append([str(row.Index), *values, "yes" if row.selected else "no"])
    blocks: list[Block] = [
        Facts(list(_facts(selector, table))),
        Table(["Factor", "kind", "rows", "effect", "p-value", *adjusted, "selected"], rows),
        Note(_LEGEND),
        _level_pairs(selector.pairwise_),
    ]
    return Report(type(selector).__name__, [*blocks, *cells.warning_notes(selector)])


def _facts(selector: Any, table: Any) -> Iterator[tuple[str, str]]:
    result, counted = selector.result_, getattr(selector, "_counted", {})
    yield "Scheme", f"{result.scheme} ({_SCHEMES[result.scheme]})"
    if not result.directed.all():
        yield "Undirected", f"for {np.sum(~result.directed)} factor(s), by Mantel's test"
    yield from cells.row_facts(counted)
    yield from (
        (name, cells.count(counted[name])) for name in ("Blocks", "Sources") if name in counted
    )
    if adjusters := [*result.given, *["the other factors"] * result.partial]:
        yield "Adjusted for", ", ".join(adjusters)
    if len(draws := result.n_draws[result.n_draws > 0]):
        span = " to ".join(dict.fromkeys(map(cells.count, (draws.min(), draws.max()))))
        is_exact = result.exact[result.n_draws > 0].all()
        yield "Permutations", span + ", which are all that exist" * bool(is_exact)
    yield "Alternative", result.alternative
    yield "Correction", cells.CORRECTIONS[selector.correction]
    yield "Selected", f"{table['selected'].sum()} of {len(table)}, with alpha = {result.alpha:g}"


def _level_pairs(pairs: Any) -> Table:
    rows = [
        [
            f"{row.factor}: {row.level_a} less {row.level_b}",
            cells.significant(row.difference),
            cells.pvalue(row.pvalue),
            cells.pvalue(row.pvalue_adjusted),
        ]
        for row in ([] if pairs is None else pairs.itertuples())
    ]
    return Table(["Pairs of levels", "difference", "p-value", "adjusted"], rows)
