"""From an estimator's options and the training X to a table and each part's design."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._input.containers import Opened, open_training
from ..._input.design import Design, Encoding
from ..._input.formula import pasted
from ..._input.formula.design import FormulaDesign, OneColumn
from ..._input.formula.terms import RandomEffects, Terms
from ..._input.random_terms import Grouping, RandomTerm, grouping_role
from ..._input.table import Table, read_table
from ..._input.vectors import read_weights
from ..._runtime.limits import (
    MAX_COEFFICIENTS,
    MAX_LEVELS,
    MAX_RANDOM_COLUMNS,
    MAX_VARIANCE_PARAMETERS,
    check_coefficients,
)
from .choices import Choice, PartNames, read_choices
from .problem import RandomTerms


@dataclass(frozen=True)
class Specification:
    """The training table, and what the options make of it for every part that may be fitted."""

    table: Table
    names: Mapping[str, PartNames]
    designs: dict[str, Encoding]
    random: dict[str, tuple[RandomTerm, ...]]  # for the parts that have any
    choices: Mapping[str, Choice]

    def designs_of(self, parts: Sequence[str]) -> dict[str, Encoding]:
        """The designs of a law's parts. Terms for a part that the options rule out are refused."""
        for part in self.designs.keys() - set(parts):
            choice = self.choices[part]
            # Whether a part that follows another exists depends on y, and not on the options.
            if choice.leader or self.names[part].follows:
                continue
            has_terms = choice.terms is not None and choice.terms != Terms()
            if has_terms or choice.random or len(self.designs[part].names):
                raise ValueError(
                    f"{choice.argument} chooses {'columns' if choice.terms is None else 'terms'}, "
                    f"but with these options the model has no {self.names[part].label} part."
                )
        designs = share_equal({part: self.designs[part] for part in parts})
        arguments = dict.fromkeys(self.choices[part].argument for part in parts)
        check_size(designs, [argument for argument in arguments if argument != "X"])
        return designs

    def random_of(self, parts: Sequence[str]) -> RandomTerms:
        return [(part, term) for part in parts for term in self.random.get(part, ())]

    def check_known(self, known: Mapping[str, np.ndarray]) -> None:
        """Warn if an exposure among the `known` quantities is also an offset of the formula."""
        if "exposure" in known and isinstance(design := self.designs["mean"], FormulaDesign):
            pasted.check_exposure(design, self.table, known["exposure"])


def read_specification(
    estimator: Any,
    X: Any,
    y: Any,
    names: Mapping[str, PartNames],
    roles: Sequence[str],
    min_rows: int,
    accept_sparse: bool = True,
    frequencies: Any = None,
) -> Specification:
    """Read X for an estimator with these parts, whose `roles` may name columns of metadata.

    What a formula learns from the rows, such as knots, follows their `frequencies`.
    """
    X = open_training(estimator, X, accept_sparse, min_rows)
    metadata = {role: getattr(estimator, role) for role in roles}
    choices = read_choices(estimator, y, names, X, metadata)
    grouped, named, factors = _locate_columns(choices, X)
    metadata |= {grouping_role(j): j if X.labels is None else X.labels[j] for j in grouped}
    table = read_table(
        X,
        categorical_features=estimator.categorical_features,
        metadata=metadata,
        use={each.argument: each.features for each in choices.values() if each.terms is None},
        also_features=named,
        as_factors=factors,
        max_features=MAX_COEFFICIENTS,
        max_levels=MAX_LEVELS,
    )
    counts = None if frequencies is None else read_weights(frequencies, table)
    if counts is not None and (counts != np.floor(counts)).any():
        counts = None  # no rows can be written out, and the fit warns of such weights
    designs = _learn_designs(choices, table, counts)
    random = _learn_random(choices, names, table, counts)
    return Specification(table, names, designs, random, choices)


def _locate_columns(
    choices: Mapping[str, Choice], X: Opened
) -> tuple[list[int], set[int], set[int]]:
    """The grouping columns, those that are features even with a role, and those in factor()."""
    random = [each for choice in choices.values() for each in choice.random]
    formulas = [choice.terms for choice in choices.values() if choice.terms is not None]
    formulas += [each.effects for each in random]
    if not formulas:
        return [], set(), set()
    position_of = {name: position for position, name in enumerate(X.names)}
    grouped = sorted({position_of[name] for each in random for name in each.grouping})
    named = {position_of[name] for terms in formulas for name in terms.columns()}
    for choice in choices.values():
        if choice.features is not None:
            listed = X.locate(choice.features, choice.argument)
            named.update(set(listed).intersection(grouped))
    factors = {position_of[name] for terms in formulas for name in terms.factor_columns()}
    return grouped, named, factors


def _learn_designs(choices: Mapping[str, Choice], table: Table, counts: Any) -> dict[str, Encoding]:
    plain: dict[tuple[int, ...], Design] = {}
    formulas: dict[Terms, FormulaDesign] = {}
    designs: dict[str, Encoding] = {}
    for part, choice in choices.items():
        if (terms := choice.terms) is None:
            columns = table.select(choice.features, choice.argument)
            if (positions := tuple(column.position for column in columns)) not in plain:
                plain[positions] = Design.learn(columns)
            designs[part] = plain[positions]
            continue
        if terms not in formulas:
            formulas[terms] = FormulaDesign.learn(terms, table, counts)
        design = formulas[terms]
        if choice.leader is not None:
            design = design.without_offsets if design.terms else FormulaDesign(True, (), ())
        designs[part] = design
    return designs


def _learn_random(
    choices: Mapping[str, Choice], names: Mapping[str, PartNames], table: Table, counts: Any
) -> dict[str, tuple[RandomTerm, ...]]:
    designs = _learn_effects(
        [each for one in choices.values() for each in one.random], table, counts
    )
    groupings: dict[frozenset[str], Grouping] = {}
    random = {}
    for part, choice in choices.items():
        terms: list[RandomTerm] = []
        for each in choice.random:
            key = frozenset(each.grouping)
            if key not in groupings:
                positions = [table.schema.names.index(name) for name in each.grouping]
                groupings[key] = Grouping.learn(table, positions)
            if each.as_smooth:
                _refuse_measurement(groupings[key])
            blocks = _correlated_sets(designs[each.effects], each.correlated)
            terms += (RandomTerm(groupings[key], block) for block in blocks)
        _refuse_repeats(terms, names[part].label)
        if terms:
            random[part] = tuple(terms)
    return random


def _refuse_measurement(grouping: Grouping) -> None:
    """mgcv takes numbers for a slope, where we would take them for labels."""
    if any(isinstance(label, float) and label % 1 for label in grouping.labels[0].tolist()):
        raise ValueError(
            f"s({grouping.name}, bs='re') needs labels of groups, but the column holds fractions. "
            f"For a slope, write it as a plain term; for groups, write (1 | {grouping.name})."
        )


def _learn_effects(
    random: Sequence[RandomEffects], table: Table, counts: Any
) -> dict[Terms, FormulaDesign]:
    """The designs of random terms. Too many effects are refused before any matrix is built."""
    designs: dict[Terms, FormulaDesign] = {}
    n_columns = n_parameters = 0
    for each in random:
        design = designs[each.effects] = FormulaDesign.learn(each.effects, table, counts)
        width = design.has_intercept + design.width
        n_columns += width
        n_parameters += width * (width + 1) // 2 if each.correlated else width
        if n_columns > MAX_RANDOM_COLUMNS or n_parameters > MAX_VARIANCE_PARAMETERS:
            raise ValueError(
                f"With the term {each}, the model has {n_columns} random intercepts and slopes, "
                f"and {n_parameters} variances and covariances. The limits are "
                f"{MAX_RANDOM_COLUMNS} and {MAX_VARIANCE_PARAMETERS}. In place of a slope for "
                "each level of a factor f, write (1 | group) + (1 | group:f)."
            )
        pasted.check_double_bar(each, design)
    return designs


def _correlated_sets(design: FormulaDesign, correlated: bool) -> Iterator[Encoding]:
    """A design for each set of correlated effects."""
    if correlated and design.terms:
        yield design
        return
    if design.has_intercept:
        yield Design(())
    slopes = replace(design, has_intercept=False)
    yield from (OneColumn(slopes, column) for column in range(len(design.names)))


def _refuse_repeats(terms: Sequence[RandomTerm], part: str) -> None:
    seen = set()
    for term in terms:
        for effect in term.effect_names:
            if (term.name, effect) in seen:
                raise ValueError(
                    f"The random effect {effect!r} by {term.name!r} is asked for twice in the "
                    f"{part} part, and the data cannot tell the two apart. Give it once; "
                    "(0 + x | group) is a slope without an intercept."
                )
            seen.add((term.name, effect))


def check_size(designs: Mapping[str, Encoding], arguments: list[str]) -> None:
    """Refuse a model with too many coefficients, before any matrix is built."""
    choice = f"choose columns with {' and '.join(arguments)}" if arguments else "use fewer columns"
    total = sum(len(design.names) for design in designs.values())
    check_coefficients(total, f"Merge rare levels, or {choice}.")


def share_equal(designs: Mapping[str, Encoding]) -> dict[str, Encoding]:
    """The designs, with equal ones as one object, so that their matrix is built once."""
    shared: dict[str, Encoding] = {}
    for name, design in designs.items():
        shared[name] = next((other for other in shared.values() if other == design), design)
    return shared
