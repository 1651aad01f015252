"""A fitted regression on one screen."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._input.formula.design import FormulaDesign
from ..._input.formula.syntax import parse, quoted
from ..._input.names import locate
from ..._runtime.messages import joined, recording
from ..._runtime.params import check_bool
from ..._runtime.reports import cells
from ..._runtime.reports.blocks import Block, Facts, Note, Row, Table
from ..._runtime.reports.document import Report
from ..tolerances import MOST_FREEDOM
from .tables import is_shown

# A law may have a constant for every value of y. More than this many are left to summary().
MOST_CONSTANTS = 12
# Of a formula that is made up from a list of columns.
_MOST_TERMS = 12


def model_report(model: Any, ratios: bool, cov_type: str, coverage: float) -> Report:
    check_ratios([model], ratios)
    with recording() as warned:
        table = estimates(model, ratios, cov_type, coverage)
        curves = _smooths(model, cov_type)
    blocks: list[Block] = [Facts([*description(model), *_data_facts(model), *_fit_facts(model)])]
    for name, rows in table.groupby("shown", sort=False):
        blocks.append(_coefficients(model, rows, name, coverage))
    blocks += [curves, _components(model), Note(" ".join([table.attrs["errors"], *remarks(table)]))]
    return Report(type(model).__name__, [*blocks, *cells.warning_notes(model, warned)])


def check_ratios(models: Collection[Any], ratios: bool) -> None:
    """Refuse to show ratios if none of the models has any."""
    check_bool("ratios", ratios)
    if ratios and not any(part.has_ratios for m in models for part in m._part_names.values()):
        names = joined(dict.fromkeys(type(model).__name__ for model in models))
        raise ValueError(f"The coefficients of {names} are not logs of ratios. Use ratios=False.")


def estimates(model: Any, ratios: bool, cov_type: str, coverage: float) -> pd.DataFrame:
    """The summary as a report shows it. The column `shown` says if `coef` holds a ratio."""
    check_is_fitted(model)
    with_ratios = [each.label for each in model._part_names.values() if each.has_ratios]
    summary = model._summary_in_full(cov_type, coverage)
    table = pd.DataFrame(summary).reset_index()[is_shown(model._model)].copy()
    # Where the data bound a coefficient on one side only, the solver stopped at no special value.
    is_low, is_high = np.isneginf(table["ci_low"]), np.isposinf(table["ci_high"])
    table["one_sided"] = (is_low != is_high) & table["stderr"].isna()
    table["coef"] = table["coef"].mask(table["one_sided"], np.where(is_low, -np.inf, np.inf))
    is_ratio = table["part"].isin(with_ratios if ratios else [])
    with np.errstate(over="ignore"):
        for column in "coef", "ci_low", "ci_high":
            table[column] = table[column].mask(is_ratio, np.exp(table[column]))
    table["shown"] = np.where(is_ratio, "ratio", "coef")
    is_constant = table["part"] == model._model.law.constants.label
    n_left_out = int(is_constant.sum()) if is_constant.sum() > MOST_CONSTANTS else 0
    table = table[~is_constant] if n_left_out else table
    errors = " ".join(summary.attrs["caption"].splitlines())
    if n_left_out:
        label = model._model.law.constants.label
        errors += f" summary() has the {n_left_out:,} rows of the part {label!r}."
    table.attrs = {"errors": errors}
    return table


def remarks(table: pd.DataFrame) -> Iterator[str]:
    """What the empty cells of these `estimates` mean."""
    if table["one_sided"].any():
        yield (
            "Where an interval is open at one end, the data bound the term on one side only. It "
            "has no standard error, and its p-value is from the likelihood ratio."
        )
    if (table["stderr"].isna() & table["pvalue"].isna() & ~table["one_sided"]).any():
        yield "A term without a test is redundant, at a boundary, or not determined by the data."


def numbers(row: Any) -> list[str]:
    """The coef, stderr and interval of one of the `estimates`, with the digits that they need."""
    values = row.coef, row.stderr, row.ci_low, row.ci_high
    if row.shown == "coef":
        return [cells.number(value, cells.decimals_for(row.stderr)) for value in values]
    # Ratios span orders of magnitude, and a small one must not read as zero.
    decimals = min(cells.decimals_for((row.ci_high - row.ci_low) / 4), cells.MOST_DECIMALS)
    return [
        f"{value:.2g}" if value < 0.01 else cells.number(value, decimals - 3 * (value >= 1000))
        for value in values
    ]


def heading(model: Any, label: str, shown: str) -> str:
    """A part's name, and what its coefficients add up to."""
    title = "Coefficients" if label == "coef" else f"{label.capitalize()} part"
    for part in model._part_names.values():
        if part.label == label and part.log_of:
            scale = f"ratios of {part.log_of}" if shown == "ratio" else f"log of {part.log_of}"
            return f"{title}: {scale}"
    constants = model._model.law.constants
    if label == constants.label:
        return label.capitalize() + "s" * constants.replace_intercept
    return title


def description(model: Any) -> list[tuple[str, str]]:
    """As it was at the fit, unless an older file lacks it."""
    return getattr(model, "_description", None) or describe(model)


def describe(model: Any) -> list[tuple[str, str]]:
    """The law, each part's formula, and whatever else defines the model."""
    facts = [("Law", model._law_name)]
    for part in model._model.designs:
        names = model._part_names[part]
        formula = _formula(model, part)
        if part != "dispersion" or formula != "~ 1":
            title = "Formula" if part == "mean" else f"{names.label.capitalize()} formula"
            facts.append((title, formula))
    for role in ("exposure", "trials"):
        if role in model._schema.metadata:
            facts.append((role.capitalize(), model._schema.names[model._schema.metadata[role]]))
        elif role == "exposure" and role in getattr(model, "_given_roles", ()):
            facts.append(("Exposure", "given to fit"))
    if model._components:
        n_nodes = model.n_quadrature_
        method = f"adaptive quadrature on {n_nodes} nodes"
        facts.append(("Integration", "Laplace's approximation" if n_nodes == 1 else method))
    if model._record.penalised:
        facts.append(("Penalty", f"ridge, alpha = {model.alpha:g}"))
    return facts


def _formula(model: Any, part: str) -> str:
    """As the user wrote it, or else made from the part's terms."""
    written = getattr(model, f"{model._part_names[part].prefix}formula", None)
    design, names = model._model.designs[part], model._schema.names
    sides = () if model.formula is None else parse(model.formula, "formula").sides
    if part == "zero" and len(sides) > 1:
        pieces = [str(sides[1])]
    elif written is None:
        terms = [group.name for group in design.groups(names)]
        if len(terms) > _MOST_TERMS + 1:
            terms[_MOST_TERMS:] = [f"{len(terms) - _MOST_TERMS:,} more terms"]
        if isinstance(design, FormulaDesign):
            terms += [offset.label for offset in design.offsets]
        pieces = terms if design.has_intercept else ["0", *terms]
    else:
        pieces = [str(parse(written, "formula").sides[0])]
    if part == "mean" and model.random is not None:
        grouped = locate(model.random, names, model._schema.labels, "random")
        pieces += [f"(1 | {quoted(names[j])})" for j in grouped]
    left = model._response_name if part == "mean" else ""
    if written is not None and (response := parse(written, "formula").response) is not None:
        left = str(response)
    return f"{left} ~ {' + '.join(pieces) or '1'}".strip()


def groups(model: Any) -> dict[str, int]:
    """By grouping, its number of levels."""
    return {term.name: term.n_levels for _, term in model._record.random}


def _data_facts(model: Any) -> Iterator[tuple[str, str]]:
    counted, found = getattr(model, "_counted", {}), model._estimates
    yield from cells.row_facts(counted)
    if found.sampling:
        yield "Weights", "sampling"
    elif "weight" in counted:
        yield "Weights", f"frequencies, {cells.count(counted['weight'])} in all"
    if sizes := groups(model):
        yield "Groups", ", ".join(f"{name} ({size:,})" for name, size in sizes.items())
    for name, size in ("Blocks", found.n_blocks), ("Clusters", found.n_clusters):
        if size:
            yield name, cells.count(size)


def _fit_facts(model: Any) -> Iterator[tuple[str, str]]:
    dispersion = model._model.designs.get("dispersion")
    if dispersion is not None and not len(dispersion.names):
        name = model._part_names["dispersion"].lone_intercept.removeprefix("log_")
        yield name.capitalize(), cells.significant(getattr(model, f"{name}_", np.nan))
    size = f"{model.loglik_:.2f} with {cells.count(model.n_params_)} parameters"
    if model._estimates.sampling:
        yield "Log-likelihood", f"{size}; weighted, so there is no AIC"
    else:
        yield "Log-likelihood", size
        yield "AIC", f"{model.aic_:.2f} (BIC {model.bic_:.2f})"
    if not model.converged_:
        yield "Converged", "no"


def _coefficients(model: Any, table: pd.DataFrame, shown: str, coverage: float) -> Table:
    has_df = "df" in table and table["df"].notna().any()
    errors = [] if shown == "ratio" else ["stderr", "t" if has_df else "z"]
    header = ["", shown, *errors, *["df"] * int(has_df), "p-value"]
    rows: list[Row | str] = []
    for label, part in table.groupby("part", sort=False):
        rows.append(heading(model, label, shown))
        for row in part.itertuples():
            coef, stderr, *ends = numbers(row)
            line = [str(row.term), coef]
            if errors:
                line += [stderr, cells.number(row.z, 2)]
            if has_df:
                df = cells.number(row.df, 1 if row.df < 100 else 0)
                line.append(f">{df}" if row.df >= MOST_FREEDOM else df)
            rows.append([*line, cells.pvalue(row.pvalue), *ends])
    return Table([*header, *cells.interval_titles(coverage)], rows)


def smooths(model: Any, cov_type: str) -> Iterator[tuple[str, float, Any]]:
    """Each smooth's name, its effective degrees of freedom, and its test."""
    if model._estimates.smooths:
        tests = model.term_tests(cov_type=cov_type)
        for (label, name), edf in model.smooths_["edf"].items():
            part = "" if label == model._part_names["mean"].label else f", {label} part"
            yield f"{name}{part}", edf, tests.loc[label, name]


def _smooths(model: Any, cov_type: str) -> Table:
    rows = [
        [
            name,
            f"{edf:.2f}",
            cells.number(test["statistic"], 2),
            f"{test['df']:.0f}",
            cells.pvalue(test["pvalue"]),
        ]
        for name, edf, test in smooths(model, cov_type)
    ]
    return Table(["Smooths", "edf", "statistic", "df", "p-value"], list(rows))


def components(model: Any) -> Iterator[tuple[str, Any]]:
    """Each standard deviation and correlation of the random effects, after its name."""
    if model._components:
        for row in model.variance_components_.reset_index().itertuples():
            part = "" if row.part == model._part_names["mean"].label else f", {row.part} part"
            yield f"{row.group}{part}: {row.term}", row


def _components(model: Any) -> Table:
    rows = []
    for name, row in components(model):
        digits = cells.decimals_for(row.stderr, row.ci_high)
        values = row.estimate, row.stderr, row.ci_low, row.ci_high
        rows.append([name, *(cells.number(value, digits) for value in values)])
    return Table(["Random effects", "estimate", "stderr", *cells.interval_titles(0.95)], rows)
