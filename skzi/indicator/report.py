"""The fitted index on one screen."""

from typing import Any

from .._runtime.reports import cells
from .._runtime.reports.blocks import Block, Facts, Note, Table
from .._runtime.reports.document import Report

_LEGEND = (
    "The coefficients are those of columns scaled to run from 0 to 1. A factor's importance, its "
    "share of the index's spread, stands beside its first term. The indicator on the training "
    "rows is optimistic: bootstrap_indicator corrects it, and gives intervals."
)


def indicator_report(model: Any) -> Report:
    table = model.summary()
    search = f"smoothed by {model.smoothing:g}" if model.smoothing else "exact"
    facts = [
        ("Model", f"the linear index of highest rank correlation with y ({search})"),
        *cells.row_facts(getattr(model, "_counted", {})),
        ("Indicator", cells.number(model.indicator_)),
        ("Spearman's r", cells.number(model.spearman_)),
    ]
    importances = dict(zip(model._schema.names, model.feature_importances_, strict=True))
    rows = []
    for term, factor, coef in table.itertuples():
        importance = cells.number(importances.pop(factor)) if factor in importances else ""
        rows.append([str(term), cells.significant(coef), importance])
    blocks: list[Block] = [Facts(facts), Table(["Term", "coef", "importance"], rows), Note(_LEGEND)]
    return Report(type(model).__name__, [*blocks, *cells.warning_notes(model)])
