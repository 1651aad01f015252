"""What a model with random effects refuses before its fit, and warns of after it."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy import sparse

from ..._input.random_terms import RandomTerm
from ..._runtime.limits import MAX_MIXED_COEFFICIENTS, check_stored
from ..._runtime.messages import joined, warn
from ...exceptions import (
    BoundaryWarning,
    FewGroupsWarning,
    NotConvergedWarning,
    RedundantColumnWarning,
)
from ..bordered import sum_by_cell
from ..law import Law
from ..sample import Part, Sample
from ..search import Settings
from .fit import MixedFit
from .objective import SOUND_VARIANCE
from .rows import MixedRows, Term
from .structure import is_nested

MAX_NODES = 100
# With fewer levels a variance is hardly estimated at all.
FEW_LEVELS = 5
# With fewer levels, 95% intervals for terms that vary between them cover less than 92%.
FEW_FOR_COMPARISONS = 20

Random = Sequence[tuple[str, RandomTerm]]


def check_options(sample: Sample, settings: Settings, n_nodes: int) -> None:
    """Refuse the options that have no meaning with these random effects, or without any."""
    rows = sample.rows
    if not isinstance(rows, MixedRows):
        if n_nodes > 1:
            raise ValueError(
                f"n_quadrature={n_nodes} has no meaning without random effects. Leave it at 1, or "
                "name a grouping with random=."
            )
        return
    if n_nodes > MAX_NODES:
        raise ValueError(f"n_quadrature must be at most {MAX_NODES}; got {n_nodes}.")
    if n_nodes > 1 and (width := sum(term.width for term in rows.terms)) > 1:
        raise ValueError(
            f"n_quadrature={n_nodes} needs a single random effect, such as (1 | site), but each "
            f"row has {width}. Use n_quadrature=1, which is Laplace's approximation."
        )
    if settings.solver == "em":
        raise ValueError("solver='em' cannot fit random effects. Use solver='auto'.")
    if sample.squared_weights is not None:
        raise ValueError(
            "weight_type='sampling' cannot be combined with random effects, whose likelihood "
            "would need a weight for each group too. Use cluster= in place of the random effects."
        )
    if sample.clusters is not None:
        raise ValueError(
            "Cluster-robust errors (cluster=, or groups= in fit) cannot be combined with random "
            "effects, which already allow for dependence within groups. Use one or the other."
        )


def check_terms(sample: Sample, random: Random, law: Law) -> None:
    """Refuse terms whose variances the rows with weight and exposure cannot tell."""
    assert isinstance(sample.rows, MixedRows)
    used, parts = sample.informative(), sample.rows.parts.values()
    n_cutpoints = law.n_cutpoints
    size = n_cutpoints + sum(part.intercept + part.matrix.shape[1] for part in parts)
    if size > MAX_MIXED_COEFFICIENTS:
        raise ValueError(
            f"The model has {size} coefficients{' and cutpoints' * bool(n_cutpoints)}; with random "
            f"effects the limit is {MAX_MIXED_COEFFICIENTS}. Make a factor with many levels a "
            f"grouping{', round y' * bool(n_cutpoints)}, or use fewer columns."
        )
    terms = sample.rows.terms if used.all() else sample.rows.take(np.flatnonzero(used)).terms
    n_effects = sum(term.n_levels * term.width for term in terms)
    what = f"{n_effects} random effects with {size} coefficients"
    check_stored(n_effects * size, what, "Use fewer columns, or merge levels.")
    for term, (_, source) in zip(terms, random, strict=True):
        _check_term(term, source)
        if term.part == "mean" and not law.is_discrete and np.bincount(term.codes).max() == 1:
            if (sample.weights <= 1).all():
                warn(
                    f"Every level of {term.name!r} has a single row, so its variance can hardly be "
                    "told from the dispersion of y itself. Drop the random term.",
                    RedundantColumnWarning,
                )
    for one, other in combinations(terms, 2):
        if one.part == other.part and _same_groups(one, other):
            if _is_collinear(np.vstack([one.covariates, other.covariates])):
                raise ValueError(
                    f"Two random terms, by {one.name!r} and by {other.name!r}, have the same "
                    "groups and an effect in common, so their variances cannot be told apart. "
                    "Drop one, or leave its intercept out as in (0 + x | g)."
                )


def _check_term(term: Term, source: RandomTerm) -> None:
    if term.codes.min() == term.codes.max():
        raise ValueError(
            f"The grouping {term.name!r} has only one level"
            f"{' with weight and exposure' * (term.n_levels > 1)}, so the variance between its "
            "levels cannot be estimated. Drop the random term."
        )
    skipped = int(source.design.has_intercept)
    for name, values in zip(source.design.names, term.covariates[skipped:], strict=True):
        one_of_each = np.zeros(term.n_levels)
        one_of_each[term.codes] = values
        if np.abs(values - one_of_each[term.codes]).max() <= 1e-12 * np.abs(values).max():
            raise ValueError(
                f"{name!r} is constant within every level of {term.name!r}, so its slope cannot "
                "vary between them. Keep it as a fixed term, and take it out of the random one."
            )
    if term.width > 1 and _is_collinear(term.covariates):
        raise ValueError(
            f"The random effects of {term.name!r} ({joined(map(repr, source.effect_names))}) are "
            "collinear. Drop one of them."
        )


def _same_groups(one: Term, other: Term) -> bool:
    return is_nested(one.codes, other.codes) and is_nested(other.codes, one.codes)


def _is_collinear(covariates: np.ndarray) -> bool:
    scaled = covariates / np.abs(covariates).max(axis=1, keepdims=True)
    values = np.linalg.svd(scaled, compute_uv=False)
    return len(values) < len(covariates) or bool(values[-1] <= 1e-11 * values[0])


def warn_of_spikes(fit: MixedFit, n_nodes: int) -> None:
    """Report that Laplace's approximation failed, and what was done about it."""
    cause = (
        "Laplace's approximation has no maximum here, as happens when small groups with only zeros "
        "meet a large variance."
    )
    if fit.climb.spiked:
        warn(
            f"The fit did not converge, and its estimates and errors are rough. {cause} Use a "
            "hurdle model, or a single random effect, which allows quadrature.",
            NotConvergedWarning,
        )
    elif (used := fit.climb.objective.n_nodes) > n_nodes:
        warn(
            f"{cause} The model was fitted with n_quadrature={used} instead, and that fit is "
            "valid. Set this option in every model that you compare it with.",
            NotConvergedWarning,
        )
    elif n_nodes == 1 and fit.climb.integral.mode.variances.max(initial=0) > SOUND_VARIANCE:
        warn(
            "Laplace's approximation is poor here, so the estimates and errors are rough: the "
            "zeros of some groups may as well come from the zero part as from a low mean. With a "
            "single random effect, set n_quadrature=25; otherwise consider a hurdle model.",
            NotConvergedWarning,
        )


def warn_of_variances(fit: MixedFit, random: Random, labels: Mapping[str, str]) -> None:
    """Report each term whose covariance matrix is singular."""
    kept = [(part, term) for part, term in random if part in fit.law.parts]
    root = fit.structure.root(fit.climb.params)
    for (part, term), slots in zip(kept, fit.structure.slots_of, strict=True):
        where = f"{term.name!r}" + f" ({labels[part]} part)" * (len(labels) > 1)
        effects = joined(map(repr, term.effect_names))
        sizes = np.linalg.svd(root[slots, slots], compute_uv=False)
        if not sizes[0]:
            warn(
                f"The variance of {effects} between the levels of {where} is at its boundary, 0: "
                "they differ no more than chance explains. The fit is valid, and is that of the "
                "model without this term.",
                BoundaryWarning,
            )
        elif sizes[-1] < 1e-5 * sizes[0]:
            warn(
                f"The random effects of {where} ({effects}) are at a boundary: a correlation is "
                "±1, or one effect is a combination of the others. The fit is valid, but the data "
                "do not support so many. Drop a slope, or make them independent with ||.",
                BoundaryWarning,
            )


def warn_of_few_groups(sample: Sample, random: Random, names: Mapping[str, np.ndarray]) -> None:
    """Report groupings too small for a variance, or for the errors of terms that rest on one."""
    assert isinstance(sample.rows, MixedRows)
    weights, messages = sample.weights * sample.informative(), {}
    for term, (part, source) in zip(sample.rows.terms, random, strict=True):
        n_levels = np.count_nonzero(np.bincount(term.codes, weights))
        if n_levels < FEW_LEVELS:
            messages[term.name] = (
                f"The grouping {term.name!r} has only {n_levels} levels. With fewer than "
                f"{FEW_LEVELS} its variance is poorly estimated, and standard errors are too "
                "small. Consider making it an ordinary factor."
            )
        elif n_levels < FEW_FOR_COMPARISONS and term.name not in messages:
            between = _varies_between(sample.rows.parts[part], term, weights)
            affected = names[part][between | np.isin(names[part], source.design.names)]
            if affected.size:
                messages[term.name] = (
                    f"The errors of {joined(map(repr, affected), 6)} rest on the differences "
                    f"between only {n_levels} levels of {term.name!r}. With fewer than "
                    f"{FEW_FOR_COMPARISONS}, their intervals are too narrow and their p-values too "
                    "small, as are the intercept's. The estimates and predictions hold."
                )
    for message in messages.values():
        warn(message, FewGroupsWarning)


def _varies_between(part: Part, term: Term, weights: np.ndarray) -> np.ndarray:
    """Which columns have most of their variance between the levels, and not within them."""
    shares, matrix = weights / weights.sum(), part.matrix
    if not sparse.issparse(matrix):
        matrix = matrix - shares @ matrix
    sizes = np.bincount(term.codes, shares, term.n_levels)
    sums, mean = sum_by_cell(term.codes, shares, matrix.T, term.n_levels), shares @ matrix
    between = (1 / sizes[sizes > 0]) @ sums[sizes > 0] ** 2 - mean**2
    total = shares @ (matrix * matrix) - mean**2
    return (between > 0.5 * total) & (total > 1e-20 * (shares @ (part.matrix * part.matrix)))
