"""The terms that enter and leave a sampled model: columns of X, or those of a formula."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.design import TermGroup
from .._input.formula.syntax import parse
from .._input.formula.terms import expand
from .._input.names import locate
from .._input.table import Schema
from .._runtime.messages import listed


def term_of_each_column(terms: Sequence[TermGroup]) -> np.ndarray:
    """For each column of the design, the position of its term."""
    return np.repeat(np.arange(len(terms)), [len(term.columns) for term in terms])


def forced_terms(force_in: Any, terms: Sequence[TermGroup], schema: Schema) -> list[int]:
    """The positions of the terms of a formula that `force_in` names, or gives by their columns."""
    keys = [force_in] if isinstance(force_in, str) or not np.iterable(force_in) else list(force_in)
    written = [key for key in keys if isinstance(key, str) and key not in schema.names]
    others = [key for key in keys if not (isinstance(key, str) and key in written)]
    forced = []
    for position in locate(others, schema.names, schema.labels, "force_in"):
        name = schema.names[position]
        found = _named(terms, {name}) or [
            place for place, term in enumerate(terms) if term.sources == (position,)
        ]
        forced += _required(found, name, terms)
    for key in written:
        for side in parse(key, "force_in").sides:
            for term in expand(side, "force_in", schema.names, ()).fixed or [()]:
                forced += _required(_named(terms, {each.label for each in term}), key, terms)
    return forced


def _named(terms: Sequence[TermGroup], factors: set[str]) -> list[int]:
    return [place for place, term in enumerate(terms) if set(term.factors) == factors]


def _required(found: list[int], key: str, terms: Sequence[TermGroup]) -> list[int]:
    if not found:
        raise ValueError(
            f"force_in names {key!r}, but the formula has no such term. Its terms are "
            f"{listed(term.name for term in terms)}."
        )
    return found


def included_terms(coef_draws: np.ndarray, terms: Sequence[TermGroup]) -> np.ndarray:
    """Draws by terms: whether the term is in that draw's model."""
    included = np.zeros((len(coef_draws), len(terms)), dtype=bool)
    for place, term in enumerate(terms):
        included[:, place] = coef_draws[:, list(term.columns)].any(axis=1)
    return included


def column_inclusion(included: np.ndarray, terms: Sequence[TermGroup], width: int) -> np.ndarray:
    """By column of X, the share of the draws with a term that is made from it."""
    places: dict[int, list[int]] = {}
    for place, term in enumerate(terms):
        for source in term.sources:
            places.setdefault(source, []).append(place)
    shares = np.zeros(width)
    for source, own in places.items():
        shares[source] = included[:, own].any(axis=1).mean()
    return shares
