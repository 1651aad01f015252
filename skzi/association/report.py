"""A table's associations on one screen."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._runtime.reports import cells
from .._runtime.reports.blocks import Block, Facts, Note, Table
from .._runtime.reports.document import Report

_MOST_CELLS = 40


def association_report(model: Any) -> Report:
    table, left_out = model.summary(), ""
    if len(table) > _MOST_CELLS:
        # A rare cell has an extreme value by chance, so the test goes first where there is one.
        keys = [-table["local"].abs(), *([table["pvalue"]] if "pvalue" in table else [])]
        first = "smallest p-values" if "pvalue" in table else "largest local values, of either sign"
        left_out = (
            f"These are the {_MOST_CELLS} cells with the {first}. summary() has {len(table):,}."
        )
        table = table.iloc[np.sort(np.lexsort(keys)[:_MOST_CELLS])]
    columns = {"count": map(cells.count, table["count"])}
    columns["local"] = map(cells.number, table["local"])
    if "ci_low" in table:
        for title, end in zip(cells.interval_titles(0.95), ("ci_low", "ci_high"), strict=True):
            columns[title] = map(cells.number, table[end])
    if "pvalue" in table:
        columns["p-value"] = map(cells.pvalue, table["pvalue"])
        if model.correction is not None:
            columns["adjusted"] = map(cells.pvalue, table["pvalue_adjusted"])
    labels = [", ".join(map(str, levels)) for levels in table.index]
    header = [", ".join(map(str, table.index.names)), *columns]
    rows = list(zip(labels, *columns.values(), strict=True))
    blocks: list[Block] = [Facts(list(_facts(model))), Table(header, rows), Note(left_out)]
    return Report(type(model).__name__, [*blocks, *cells.warning_notes(model)])


def _facts(model: Any) -> Iterator[tuple[str, str]]:
    table = model._table
    yield "Measure", model.measure + f", with a prior of {model.prior:g}" * bool(model.prior)
    yield "Columns", ", ".join(table.names[: table.n_variables])
    if given := table.names[table.n_variables :]:
        yield "Given", ", ".join(given)
    dropped = f"; {model.n_dropped_:,} dropped for missing values" if model.n_dropped_ else ""
    yield "Rows", cells.count(table.counts.sum()) + dropped
    yield "Cells", cells.count(model.n_cells_)
    yield "Global association", cells.significant(model.global_association_)
    if model.method_ is not None:
        yield "Global p-value", f"{cells.pvalue(model.global_pvalue_)} ({model.global_test_})"
        yield "Tests of cells", f"{model.method_}, {model.alternative}"
        yield "Correction", cells.CORRECTIONS[model.correction]
