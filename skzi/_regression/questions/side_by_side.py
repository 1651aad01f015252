"""Several fitted regressions in one table."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._runtime.messages import recording
from ..._runtime.reports import cells
from ..._runtime.reports.blocks import Block, Facts, Note, Row, Table
from ..._runtime.reports.document import Report
from . import report
from .comparison import compare_models
from .outcomes import unwrap

_STARS = (0.05, 0.01, 0.001)


def report_models(
    models: Mapping[Any, Any],
    ratios: bool = False,
    *,
    cov_type: str = "auto",
    coverage: float = 0.95,
) -> Report:
    """Set models side by side, with a row for each term.

    Parameters
    ----------
    models : mapping of names to fitted estimators
        Maximum-likelihood regressors, or pipelines or searches that end in one.
    ratios : bool, default=False
        Show exp(coef) above its interval, in place of each coefficient above its standard error.
        Parts whose coefficients are no log ratios, such as a dispersion, stay as they are.
    cov_type : {"auto", "model", "sandwich", "cluster", "jackknife"}, default="auto"
        Which errors to use. "auto" chooses for each model, and the report says what it chose.
    coverage : float, default=0.95
        Confidence level of the intervals.

    Returns
    -------
    Report
        It prints, shows in a notebook, and has `to_html`, `to_markdown` and `to_latex`.

    Examples
    --------
    >>> from skzi import PoissonRegressor, ZIPoissonEM
    >>> from skzi.datasets import make_zero_inflated_counts
    >>> from skzi.stats import report_models
    >>> X, y = make_zero_inflated_counts(random_state=0)
    >>> models = {"plain": PoissonRegressor().fit(X, y), "inflated": ZIPoissonEM().fit(X, y)}
    >>> "|  | plain | inflated |" in report_models(models).to_markdown()
    True
    """
    if not isinstance(models, Mapping) or not models:
        raise ValueError("models must be a dict of fitted models by name, such as {'zip': model}.")
    fitted = {name: _regressor(name, model) for name, model in models.items()}
    report.check_ratios(fitted.values(), ratios)
    tables, columns, descriptions, warnings = [], [], [], []
    for name, model in fitted.items():
        with recording() as warned:
            tables.append(report.estimates(model, ratios, cov_type, coverage))
            columns.append(dict(_column(model, tables[-1], cov_type)))
        (_, law), *facts = report.description(model)
        sentences = [f"{law}.", *(f"{title}: {value}." for title, value in facts)]
        descriptions.append((str(name), " ".join([*sentences, tables[-1].attrs["errors"]])))
        warnings += cells.warning_notes(model, warned, f"{name}, ")
    legend = [
        f"Below each estimate: its (standard error) or its [{100 * coverage:g}% interval].",
        ", ".join(f"{'*' * (k + 1)}p<{limit}" for k, limit in enumerate(_STARS)) + ".",
        *dict.fromkeys(remark for table in tables for remark in report.remarks(table)),
    ]
    blocks: list[Block] = [Table(["", *map(str, fitted)], list(_rows(columns)), centred=True)]
    blocks += [Note(" ".join(legend)), Facts(descriptions), _comparability(fitted)]
    return Report("Models side by side", [*blocks, *warnings])


def _regressor(name: Any, model: Any) -> Any:
    model = unwrap(model, None)[0]
    if not hasattr(model, "term_tests"):
        raise TypeError(f"report_models needs maximum-likelihood fits, which {name!r} is not.")
    return model


@dataclass(frozen=True)
class _Place:
    """A row. Terms share one if they mean the same, however they were spelled."""

    rank: int  # of its section
    heading: str
    meaning: Hashable
    label: str = field(default="", compare=False)


def _factors(model: Any) -> dict[int, frozenset[str]]:
    """By parameter, the full names of the variables that its term is made of."""
    fitted, found = model._model, {}
    for part, design in fitted.designs.items():
        for group in design.groups(model._schema.names):
            for column in group.columns:
                found[fitted.term_slice(part).start + column] = frozenset(group.factors)
    return found


def _stars(pvalue: float) -> str:
    return "*" * sum(pvalue < limit for limit in _STARS)


def _column(model: Any, table: pd.DataFrame, cov_type: str) -> Iterator[tuple[_Place, list[str]]]:
    """One model's cells, of one or two lines each, by their places."""
    factors = _factors(model)
    for row in table.itertuples():
        coef, stderr, low, high = report.numbers(row)
        below = ""
        if row.shown == "coef" and stderr:
            below = f"({stderr})"
        elif low:
            below = f"[{low}, {high}]"
        rank = {model._part_names["mean"].label: 0, "zero": 1}.get(row.part, 2)
        meaning = factors.get(row.Index), frozenset(str(row.term).split(":"))
        heading = report.heading(model, row.part, row.shown)
        yield _Place(rank, heading, meaning, str(row.term)), [coef + _stars(row.pvalue), below]
    for name, edf, test in report.smooths(model, cov_type):
        yield _Place(3, "Smooths: edf", name), [f"{edf:.2f}{_stars(test['pvalue'])}"]
    for name, row in report.components(model):
        yield _Place(3, "Random effects", name), [cells.significant(row.estimate)]
    counted, found = getattr(model, "_counted", {}), model._estimates
    sizes = {"Rows": counted.get("rows"), "Zeros": counted.get("zeros")}
    sizes |= {"Total weight": None if found.sampling else counted.get("weight")}
    sizes |= {f"Groups: {name}": size for name, size in report.groups(model).items()}
    sizes |= {"Blocks": found.n_blocks or None, "Clusters": found.n_clusters or None}
    for name, size in sizes.items():
        if size is not None:
            yield _Place(4, "Data", name), [cells.count(size)]
    yield _Place(5, "Fit", "Parameters"), [cells.count(model.n_params_)]
    for name, value in ("Log-likelihood", model.loglik_), ("AIC", model.aic_), ("BIC", model.bic_):
        yield _Place(5, "Fit", name), ["" if np.isnan(value) else f"{value:.2f}"]


def _rows(columns: list[dict[_Place, list[str]]]) -> Iterator[Row | str]:
    sections: dict[tuple[int, str], dict[_Place, int]] = {}
    for column in columns:
        for place, lines in column.items():
            sections.setdefault((place.rank, place.heading), {})[place] = len(lines)
    for rank, heading in sorted(sections, key=lambda section: section[0]):
        yield heading
        for place, n_lines in sections[rank, heading].items():
            found = [column.get(place, [""] * n_lines) for column in columns]
            first, *others = zip(*found, strict=True)
            yield [place.label or str(place.meaning), *first]
            yield from (["", *line] for line in others if any(line))


def _comparability(fitted: Mapping[Any, Any]) -> Note:
    """Criteria in one row invite a comparison, so say if there can be none."""
    with_criteria = {name: model for name, model in fitted.items() if np.isfinite(model.aic_)}
    if len(with_criteria) < 2:
        return Note("")
    try:
        with recording() as warned:
            compare_models(with_criteria)
    except ValueError as error:
        return Note(str(error), "Do not compare the criteria")
    return Note(" ".join(message for _, message in warned), "Compare the criteria with care")
