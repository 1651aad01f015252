"""What an estimator's options choose for each part: a list of columns, or a formula's terms."""

from collections.abc import Collection, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..._input.containers import Opened
from ..._input.formula import pasted
from ..._input.formula.syntax import Node, parse
from ..._input.formula.terms import RandomEffects, Terms, expand, grouping_names
from ..._runtime.messages import warn
from ...exceptions import RedundantColumnWarning


@dataclass(frozen=True)
class PartNames:
    """One part, as users meet it."""

    label: str  # in tables and messages
    features: str | None  # the constructor argument that chooses its columns; None for all
    prefix: str = ""  # of its arguments and attributes, as in zero_coef_
    lone_intercept: str = "intercept"  # the intercept's name when the part has no terms
    has_ratios: bool = True  # whether exp(coef) is a ratio of rates or of odds
    follows: str | None = None  # the part whose terms it takes unless it is given its own
    is_hurdle: bool = False  # whether it gives the whole probability of a zero
    in_place_of_intercept: str = ""  # for messages: the law's constants, if they replace it
    other_name: str | None = None  # a second argument that means the same as `features`
    log_of: str = ""  # for reports: what its predictor is the logarithm of


ZERO = PartNames("zero", "zero_features", "zero_", log_of="the odds of a structural zero")
HURDLE = replace(ZERO, is_hurdle=True, log_of="the odds of a zero")


def dispersion_names(constant: str) -> PartNames:
    """A dispersion part, whose value goes by the name `constant` when it has no terms."""
    names = PartNames("dispersion", "dispersion_features", "dispersion_", constant, False)
    return replace(names, log_of=constant.removeprefix("log_"))


@dataclass(frozen=True)
class Choice:
    """One part's columns or terms, before any value of X is read."""

    argument: str  # that chose them
    features: Any = None  # as that argument gives them; None for all
    terms: Terms | None = None  # in place of `features`
    random: tuple[RandomEffects, ...] = ()
    leader: str | None = None  # the part whose fixed terms it takes, for want of its own


def asks_for_random_effects(estimator: Any) -> bool:
    """Whether `random` names a grouping, or a formula has a random term."""
    random = getattr(estimator, "random", None)
    if random is not None and not (isinstance(random, Sized) and len(random) == 0):
        return True
    # Not get_params(), which lacks the options that a subclass's constructor fixes.
    for argument in (name for name in dir(estimator) if name.endswith("formula")):
        try:
            sides = parse(getattr(estimator, argument), argument).sides
        except ValueError:  # no formula, or one that fit will refuse
            continue
        if any(list(grouping_names(side)) for side in sides):
            return True
    return False


def read_choices(
    estimator: Any,
    y: Any,
    parts: Mapping[str, PartNames],
    X: Opened,
    metadata: Mapping[str, Any],
) -> dict[str, Choice]:
    """By part, what is chosen among the columns of X."""
    parts = {part: _as_given(estimator, each, X) for part, each in parts.items()}
    sides, response = _read_formulas(estimator, y, parts)
    names = X.names
    grouped = [names[j] for j in _locate_random(getattr(estimator, "random", None), X)]
    choices: dict[str, Choice] = {}
    written: dict[str, Terms] = {}
    if sides:
        with_role = [names[j] for j in X.locate_roles(metadata).values()]
        reserved = {response, *with_role, *grouped}
        reserved.update(name for _, side in sides.values() for name in grouping_names(side))
        others = [name for name in names if name not in reserved]
        for part, (argument, side) in sides.items():
            terms = _checked(expand(side, argument, names, others), argument, parts[part], response)
            choices[part] = Choice(argument, None, replace(terms, random=()), terms.random)
            written[part] = terms
        if "zero" in sides:
            _check_zero_formula(sides, written, parts["zero"], others)
    # The mean part comes first and those that follow another last, so that leaders are ready.
    for part in sorted(parts, key=lambda part: (part != "mean", parts[part].follows is not None)):
        if part not in choices:
            choice = _without_formula(estimator, parts[part], choices)
            if choice.features is None and choice.terms is None and response is not None:
                choice = replace(choice, features=[name not in reserved for name in names])
            choices[part] = choice
    # Only a count model's formula with a left side can have come from pscl.
    if response and "exposure" in metadata and "zero" in parts and choices["zero"].leader:
        pasted.check_lone_side(written["mean"], parts["zero"].is_hurdle)
    if response is not None and response in names:
        listing = {each.argument: each.features for each in choices.values()}
        listing |= {role: [key] for role, key in metadata.items() if key is not None}
        _refuse_response(response, X, listing | {"random": grouped})
    intercepts = tuple(RandomEffects(Terms(), (name,)) for name in grouped)
    choices["mean"] = replace(choices["mean"], random=choices["mean"].random + intercepts)
    return {part: choices[part] for part in parts}


def _as_given(estimator: Any, part: PartNames, X: Opened) -> PartNames:
    """The part, with its columns under whichever of their two names the user chose."""
    name, other_name = part.features, part.other_name
    if name is None or other_name is None or (other := getattr(estimator, other_name)) is None:
        return part
    features = getattr(estimator, name, None)
    if features is not None and set(X.locate(features, name)) != set(X.locate(other, other_name)):
        raise ValueError(
            f"{name} and {other_name} are two names for one argument, but choose different "
            f"columns: {features!r} and {other!r}. Give one of them, and leave the other at None."
        )
    return replace(part, features=other_name)


def _read_formulas(
    estimator: Any, y: Any, parts: Mapping[str, PartNames]
) -> tuple[dict[str, tuple[str, Node]], str | None]:
    """By part, the argument that gives it a formula and that formula; and their name for y."""
    sides: dict[str, tuple[str, Node]] = {}
    response = None
    for part, each in parts.items():
        argument = f"{each.prefix}formula"
        if (text := getattr(estimator, argument, None)) is None:
            continue
        statement = parse(text, argument)
        if statement.response is not None:
            named = response_name(statement.response, y, argument)
            response = response or named
        served = ["mean", "zero"] if part == "mean" and "zero" in parts else [part]
        if len(statement.sides) > len(served):
            raise ValueError(_too_many_bars(statement.sides, argument, len(served)))
        for target, side in zip(served, statement.sides, strict=False):
            if target in sides:
                raise ValueError(
                    "The zero part has terms both after the | of formula and in zero_formula. "
                    "Give one of them."
                )
            _refuse_features(estimator, parts[target], argument)
            sides[target] = argument, side
    return sides, response


def _too_many_bars(sides: Sequence[Node], argument: str, n_served: int) -> str:
    reason = "only one | may stand outside brackets" if n_served > 1 else "it has a bare |"
    return (
        f"{argument} cannot be read: {reason}. A random term goes in brackets, as in "
        f"(1 | {sides[-1]}). 'terms | zero terms' is for the formula of a model with a zero part."
    )


def _check_zero_formula(
    sides: Mapping[str, tuple[str, Node]],
    written: Mapping[str, Terms],
    zero: PartNames,
    others: Sequence[str],
) -> None:
    """Warn if the terms that were written for the zero part mean something else in R."""
    argument, side = sides["zero"]
    after_bar = argument == "formula"
    if after_bar:
        pasted.check_bar(sides["mean"][1], side)
    elif "mean" in written:
        pasted.check_zero_dot(side, written["mean"], others)
    if zero.is_hurdle:
        pasted.check_hurdle_offsets(written["zero"], written.get("mean"), after_bar)


def response_name(left: Node, y: Any, argument: str) -> str:
    """The name before a formula's ~, which must be that of y if y has one."""
    if left.kind not in ("name", "column"):
        advice = "Pass the response to fit as y, as it is to be modelled, or make it a column of X."
        if left.kind == "call" and left.value == "cbind":
            advice = "Pass the successes as y, and name the number of trials with trials=."
        raise ValueError(
            f"{argument} has {left} before its ~, where only a name may stand. {advice}"
        )
    one_column = isinstance(y, pd.DataFrame) and y.shape[1] == 1
    name = (
        y.columns[0] if one_column else None if hasattr(y, "columns") else getattr(y, "name", None)
    )
    if isinstance(name, str) and name not in ("", left.value):
        raise ValueError(
            f"{argument} names the response {left.value!r}, but y is the column {name!r}. Pass "
            f"the right column, or leave out '{left} ~'."
        )
    return str(left.value)


def _refuse_features(estimator: Any, part: PartNames, argument: str) -> None:
    if part.features is None or (features := getattr(estimator, part.features, None)) is None:
        return
    default = getattr(type(estimator), part.features, None)
    if not (default == () and isinstance(features, tuple | list) and not features):
        raise ValueError(
            f"{argument} and {part.features} both choose the terms of the {part.label} part. "
            "Give one of them."
        )


def _checked(terms: Terms, argument: str, part: PartNames, response: str | None) -> Terms:
    groupings = {name for each in terms.random for name in each.grouping}
    if response in terms.columns() | groupings:
        raise ValueError(f"{argument} has the response {response!r} among its terms. Remove it.")
    if terms.intercept:
        return terms
    if part.in_place_of_intercept:
        warn(
            f"{argument} removes the intercept, but {part.in_place_of_intercept} stand for it, "
            "and they stay. The fit is the same as without '0 +' or '- 1'.",
            RedundantColumnWarning,
        )
        return replace(terms, intercept=True)
    if not (terms.fixed or terms.offsets or terms.random):
        raise ValueError(
            f"{argument} leaves the {part.label} part with no term and no intercept. Write '1' "
            "for a constant. To do without the part, choose an estimator that has none."
        )
    return terms


def _refuse_response(response: str, X: Opened, listing: Mapping[str, Any]) -> None:
    """No argument that lists columns may have the response among them."""
    for argument, columns in listing.items():
        if columns is not None and response in (X.names[j] for j in X.locate(columns, argument)):
            raise ValueError(
                f"{argument} has the response {response!r} among its columns. Remove it."
            )


def _without_formula(estimator: Any, part: PartNames, choices: Mapping[str, Choice]) -> Choice:
    """The part's own columns, or else what it takes from another part."""
    features = None if part.features is None else getattr(estimator, part.features, None)
    leader = part.follows or "mean"
    if features is not None or leader not in choices:
        return Choice(part.features or "X", features)
    if choices[leader].terms is None and part.follows is None:
        return Choice(part.features or "X")
    return replace(choices[leader], random=(), leader=leader)


def _locate_random(random: Any, X: Opened) -> Collection[int]:
    if random is None:
        return ()
    if isinstance(random, str) and "|" in random and random not in X.names:
        raise ValueError(
            f"random takes the names of grouping columns, such as 'site'; got {random!r}. A term "
            "such as (1 + x | site) goes in formula."
        )
    return X.locate(random, "random")
