"""The sampler's posterior on one screen."""

from collections.abc import Iterator
from typing import Any

from .._regression.questions.report import MOST_CONSTANTS
from .._runtime.reports import cells
from .._runtime.reports.blocks import Block, Facts, Note, Row, Table
from .._runtime.reports.document import Report

_N_MODELS = 5


def posterior_report(model: Any, coverage: float) -> Report:
    table, note = model.summary(coverage), "The intervals are credible intervals with equal tails."
    if len(model.cutpoints_) > MOST_CONSTANTS:
        table = table.iloc[: len(model.coef_)]
        note += f" summary() has the {len(model.cutpoints_):,} cutpoints."
    rows: list[Row | str] = []
    for part, terms in table.groupby(level="part", sort=False):
        rows.append("Coefficients" if part == "coef" else "Cutpoints")
        for row in terms.itertuples():
            digits = cells.decimals_for(row.sd)
            values = [cells.number(x, digits) for x in (row.mean, row.sd, row.ci_low, row.ci_high)]
            values += [cells.number(row.inclusion, 2), cells.number(row.ess_bulk, 0)]
            rows.append([str(row.Index[1]), *values, cells.number(row.r_hat, 2)])
    header = ["", "mean", "sd", *cells.interval_titles(coverage), "included", "ESS", "R-hat"]
    best = [
        [" + ".join(row.features) or "no term", cells.number(row.probability)]
        for row in (model.top_models(_N_MODELS).itertuples() if model.select else ())
    ]
    blocks: list[Block] = [Facts(list(_facts(model))), Table(header, rows), Note(note)]
    blocks.append(Table(["Most probable models", "probability"], best))
    return Report(type(model).__name__, [*blocks, *cells.warning_notes(model)])


def _facts(model: Any) -> Iterator[tuple[str, str]]:
    averaged = ", averaged over models" * bool(model.select)
    yield "Law", f"Bayesian ordinal probit, {len(model.levels_):,} levels{averaged}"
    terms = " + ".join(term.name for term in model._terms()) or "1"
    yield "Formula", " ".join(model.formula.split()) if model.formula else f"~ {terms}"
    yield from cells.row_facts(getattr(model, "_counted", {}))
    priors = f"normal with variance {model.prior_variance:g} for standardised columns; "
    priors += f"cutpoints {model.cutpoint_prior}"
    yield "Priors", priors + f"; inclusion {model.inclusion_prior}" * bool(model.select)
    n_chains, n_draws = model.cutpoint_draws_.shape[:2]
    yield (
        "Draws",
        f"{n_draws:,} in each of {n_chains} chain(s), after {model.n_warmup:,} to warm up",
    )
    yield "Converged", "yes" if model.converged_ else "no"
