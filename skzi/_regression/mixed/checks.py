"""What a model with random effects refuses before its fit, and warns of after it."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np

from ..._input.random_terms import RandomTerm
from ..._runtime.limits import MAX_MIXED_COEFFICIENTS, MAX_QUADRATURE_CELLS, check_stored
from ..._runtime.messages import joined, warn
from ...exceptions import (
    BoundaryWarning,
    FewGroupsWarning,
    NotConvergedWarning,
    RedundantColumnWarning,
    SeparationWarning,
)
from .. import tolerances
from ..training.problem import Problem, RandomRows, RandomTerms, Rows
from .blocks import MAX_WIDTH, allows_full_quadrature
from .few_groups import coefficients_between, off_boundary
from .likelihood import SOUND_VARIANCE, MixedMaximum
from .structure import same_groups

MAX_NODES = 100
# With fewer levels a variance is hardly estimated at all.
FEW_LEVELS, FEW_LEVELS_FOR_SLOPES = 6, 7
# With fewer, the intervals of a standard deviation covered only 80%.
FEW_REPEATS = 10
# A correction of fewer standard errors leaves less than half of one.
LARGE_CORRECTION = 2.0


def check_random_effects(problem: Problem) -> None:
    """Refuse the options that have no meaning with random effects, and unfit terms."""
    rows, n_nodes = problem.rows, problem.settings.n_nodes
    if n_nodes is not None and n_nodes > 1:
        _check_nodes(rows, n_nodes)
    if problem.settings.solver == "em":
        raise ValueError("solver='em' cannot fit random effects. Use solver='auto'.")
    if problem.squared_weights is not None:
        raise ValueError(
            "weight_type='sampling' cannot be combined with random effects, whose likelihood "
            "would need a weight for each group too. Use cluster= in place of the random effects."
        )
    if problem.clusters is not None:
        raise ValueError(
            "Cluster-robust errors (cluster=, or groups= in fit) cannot be combined with random "
            "effects, which already allow for dependence within groups. Use one or the other."
        )
    _check_terms(problem)


def _check_nodes(rows: Rows, n_nodes: int) -> None:
    if n_nodes > MAX_NODES:
        raise ValueError(f"n_quadrature must be at most {MAX_NODES}; got {n_nodes}.")
    if not allows_full_quadrature(rows.random):
        raise ValueError(
            f"n_quadrature={n_nodes} needs a single grouping with at most {MAX_WIDTH} effects over "
            "all parts, such as (1 + x | site). Use 'auto', which corrects Laplace's approximation "
            "by quadrature, or 1, which is that approximation alone."
        )
    width = sum(term.width for term in rows.random)
    if width > 1 and n_nodes**width * rows.n_rows > 10 * MAX_QUADRATURE_CELLS:
        raise ValueError(
            f"n_quadrature={n_nodes} with {width} effects needs {n_nodes**width} nodes for each of "
            f"{rows.n_rows} rows; the limit is {10 * MAX_QUADRATURE_CELLS} in all. Use 'auto'."
        )


def _check_terms(problem: Problem) -> None:
    """Refuse terms whose variances the rows with weight and exposure cannot tell."""
    used, parts = problem.informative(), problem.rows.parts.values()
    constants = problem.law.constants
    size = constants.size + sum(part.intercept + part.matrix.shape[1] for part in parts)
    if size > MAX_MIXED_COEFFICIENTS:
        also, advice = (
            (f" and {constants.label}s", ", round y") if constants.are_banded else ("", "")
        )
        raise ValueError(
            f"The model has {size} coefficients{also}; with random effects the limit is "
            f"{MAX_MIXED_COEFFICIENTS}. Make a factor with many levels a grouping{advice}, or use "
            "fewer columns."
        )
    terms = problem.rows.random if used.all() else problem.rows.take(np.flatnonzero(used)).random
    n_effects = sum(term.n_levels * term.width for term in terms)
    what = f"{n_effects} random effects with {size} coefficients"
    check_stored(n_effects * size, what, "Use fewer columns, or merge levels.")
    for term, (_, source) in zip(terms, problem.random, strict=True):
        _check_term(term, source)
    for one, other in combinations(terms, 2):
        if one.part == other.part and same_groups(one.codes, other.codes):
            if _is_collinear(np.vstack([one.covariates, other.covariates])):
                raise ValueError(
                    f"Two random terms, by {one.name!r} and by {other.name!r}, have the same "
                    "groups and an effect in common, so their variances cannot be told apart. "
                    "Drop one, or leave its intercept out as in (0 + x | g)."
                )
    if len(terms) > 2:
        _check_classes(terms)


def _check_classes(terms: Sequence[RandomRows]) -> None:
    """Effects that are constant within groups add up, so each needs groups of its own kind."""
    between = [term for term in terms if term.width == 1 and _is_between(term, term.covariates[0])]
    for one in between:
        alike = [
            each.covariates
            for each in between
            if each.part == one.part and same_groups(one.codes, each.codes)
        ]
        if len(alike) > 1 and _is_collinear(np.vstack(alike)):
            raise ValueError(
                f"The variances by {one.name!r} cannot be told apart: with one for each class of "
                f"groups, there is none left for all groups. Drop (1 | {one.name})."
            )


def _is_between(term: RandomRows, values: np.ndarray) -> bool:
    """Whether a covariate is constant within every level."""
    of_level = np.zeros(term.n_levels)
    of_level[term.codes] = values
    within = np.abs(values - of_level[term.codes]).max()
    return bool(within <= tolerances.INNER_ROUNDING * np.abs(values).max())


def _check_term(term: RandomRows, source: RandomTerm) -> None:
    if term.codes.min() == term.codes.max():
        raise ValueError(
            f"The grouping {term.name!r} has only one level"
            f"{' with weight and exposure' * (term.n_levels > 1)}, so the variance between its "
            "levels cannot be estimated. Drop the random term."
        )
    skipped = int(source.design.has_intercept)
    for name, values in zip(source.design.names, term.covariates[skipped:], strict=True):
        # A dummy by itself gives the groups that have it a variance of their own.
        is_lone_dummy = term.width == 1 and np.isin(values, (0, 1)).all()
        has_groups = is_lone_dummy and len(np.unique(term.codes[values > 0])) > 1
        if _is_between(term, values) and not has_groups:
            raise ValueError(
                f"{name!r} is constant within every level of {term.name!r}, so its slope cannot "
                "vary between them. Keep it as a fixed term, and take it out of the random one. "
                "For a variance in each class of two or more groups, write "
                f"diag(0 + class | {term.name})."
            )
    if term.width > 1 and _is_collinear(term.covariates):
        raise ValueError(
            f"The random effects of {term.name!r} ({joined(map(repr, source.effect_names))}) are "
            "collinear. Drop one of them."
        )


def _is_collinear(covariates: np.ndarray) -> bool:
    scaled = covariates / np.abs(covariates).max(axis=1, keepdims=True)
    values = np.linalg.svd(scaled, compute_uv=False)
    return len(values) < len(covariates) or bool(
        values[-1] <= tolerances.COLLINEAR_EFFECTS * values[0]
    )


def warn_of_random_effects(
    problem: Problem, maximum: MixedMaximum, labels: Mapping[str, str]
) -> None:
    """Report what is doubtful in a fit; `labels` are those of its parts."""
    _warn_of_the_integral(maximum, problem.settings.n_nodes)
    _warn_of_variances(maximum, problem.random, labels)
    _warn_of_few_groups(problem)


def _warn_of_the_integral(maximum: MixedMaximum, asked: int | None) -> None:
    """Report that the effects could not be integrated out well, and what was done about it."""
    likelihood = maximum.likelihood
    cause = (
        "Laplace's approximation has no maximum here, as happens when small groups with only zeros "
        "meet a large variance."
    )
    remedy = "Use n_quadrature='auto'." if asked else "Use a hurdle model, or a single grouping."
    if maximum.spiked:
        message = (
            f"The fit did not converge, and its estimates and errors are rough. {cause} {remedy}"
        )
    elif asked and likelihood.n_nodes > asked:
        message = (
            f"{cause} The model was fitted with n_quadrature={likelihood.n_nodes} instead, and "
            "that fit is valid. Use n_quadrature='auto' in every model that you compare it with."
        )
    elif likelihood.can_spike and maximum.integral.mode.variances.max(initial=0) > SOUND_VARIANCE:
        message = (
            "Laplace's approximation is poor here, so the estimates and errors are rough: the "
            f"zeros of some groups may as well come from the zero part as from a low mean. {remedy}"
        )
    elif maximum.is_rough and not any(maximum.undetermined):
        message = (
            f"The estimates still changed as the quadrature grew to {likelihood.n_nodes} nodes, so "
            "they and their errors are rough. This happens with a very large variance between "
            "small groups. Use fewer random effects."
        )
    elif maximum.inexact_correction > LARGE_CORRECTION:
        message = (
            f"Laplace's approximation errs by about {maximum.inexact_correction:.0f} standard "
            "errors here, as it does with many small groups. With nested or crossed groupings, or "
            f"over {MAX_WIDTH} effects, quadrature corrects only most of that. The estimates may "
            "still be off by a standard error or two, and a variance is most likely too small. "
            f"A single grouping with up to {MAX_WIDTH} effects is integrated exactly."
        )
    else:
        return
    warn(message, NotConvergedWarning)


def _warn_of_variances(
    maximum: MixedMaximum, random: RandomTerms, labels: Mapping[str, str]
) -> None:
    """Report each term whose covariance matrix is not determined, or is singular."""
    kept = [(part, term) for part, term in random if part in maximum.law.parts]
    root = maximum.structure.root(maximum.point.params)
    for number, (part, term) in enumerate(kept):
        slots = maximum.structure.slots_of[number]
        where = f"{term.name!r}" + f" ({labels[part]} part)" * (len(labels) > 1)
        effects = joined(map(repr, term.effect_names))
        sizes = np.linalg.svd(root[slots, slots], compute_uv=False)
        if maximum.has_single_rows(number):
            warn(
                f"Every level of {where} has at most a single row that bears on it, so the data "
                f"cannot tell the variance of {effects} from that of y itself. Its value is "
                "arbitrary, and may stretch the coefficients. Drop the random term.",
                RedundantColumnWarning,
            )
        elif maximum.undetermined[number]:
            warn(
                f"The data do not determine the variance of {effects} between the levels of "
                f"{where}, as when the rows of each level are all alike, or too few for its "
                "effects. Its value is arbitrary, and may stretch the coefficients. Drop the "
                "random term, or use cluster= in its place.",
                SeparationWarning,
            )
        elif (n_repeats := _repeated_amounts(maximum, number)) < FEW_REPEATS:
            warn(
                f"Only {n_repeats:g} positive value(s) of y share a level of {where} with an "
                f"earlier one. So the variance of {effects} can hardly be told from the spread of "
                "y itself, and its interval may be far too narrow. Consider dropping the term.",
                FewGroupsWarning,
            )
        elif not sizes[0] and _is_used_up(maximum, number):
            warn(
                f"The fixed terms give each level of {where} a value of its own, so the data "
                f"cannot tell the variance of {effects} between them, and those terms get hardly "
                "any degrees of freedom. Keep the grouping either fixed or random.",
                RedundantColumnWarning,
            )
        elif not sizes[0]:
            warn(
                f"The variance of {effects} between the levels of {where} is at its boundary, 0: "
                "they differ no more than chance explains. The fit is valid, and is that of the "
                "model without this term.",
                BoundaryWarning,
            )
        elif sizes[-1] < tolerances.SINGULAR_COVARIANCE * sizes[0]:
            warn(
                f"The random effects of {where} ({effects}) are at a boundary: a correlation is "
                "±1, or one effect is a combination of the others. The fit is valid, but the data "
                "do not support so many. Drop a slope, or make them independent with ||.",
                BoundaryWarning,
            )


def _repeated_amounts(maximum: MixedMaximum, number: int) -> float:
    """The positive amounts beyond the first of each group; infinite where that is no concern."""
    term, data = maximum.structure.terms[number], maximum.likelihood.data
    if maximum.law.is_discrete or term.part != "mean":
        return np.inf
    sizes = np.bincount(term.codes[data.rows], data.weights * (data.y > 0))
    return float(np.maximum(sizes - 1, 0).sum())


def _is_used_up(maximum: MixedMaximum, number: int) -> bool:
    n_groups, part = maximum.structure.seen[number].sum(), maximum.structure.terms[number].part
    if len(maximum.likelihood.layout.positions[part]) + 1 < n_groups:
        return False  # whatever unbounded coefficients make of the count below
    return bool(round(coefficients_between(maximum, off_boundary(maximum))[number]) >= n_groups)


def _warn_of_few_groups(problem: Problem) -> None:
    """Report groupings too small for the correction of the errors to be trusted."""
    weights, terms = problem.weights * problem.informative(), problem.rows.random
    for term in {term.name: term for term in sorted(terms, key=lambda term: term.width)}.values():
        n_levels = np.count_nonzero(np.bincount(term.codes, weights))
        if n_levels < (least := FEW_LEVELS if term.width == 1 else FEW_LEVELS_FOR_SLOPES):
            warn(
                f"The grouping {term.name!r} has only {n_levels} levels. With fewer than {least} "
                "its variance is poorly estimated, and the intervals of what differs between them "
                "are rough. Consider making it an ordinary factor.",
                FewGroupsWarning,
            )
