"""Warnings for formulas that mean something else in pscl, glmmTMB or lme4.

Each says what skzi fits, and gives a spelling of either meaning that gets no warning.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._runtime.messages import warn
from ...exceptions import MisreadInputWarning
from ..table import Table
from .design import FormulaDesign
from .syntax import DOT, Node
from .terms import RandomEffects, Terms


def check_bar(left: Node, right: Node) -> None:
    """`x + 1 | site` has a zero part, but looks like a random term that lacks its brackets."""
    if left.kind != "sum" or any(node.kind == "constant" or node == DOT for node in right.walk()):
        return
    is_grouping = right.kind in ("name", "column") or right.is_operator(":", "/")
    is_grouping |= right.is_call("factor", "as.factor")
    for place, (sign, summand) in enumerate(zip(left.value, left.children, strict=True)):
        if sign != "+" or summand.kind != "constant":
            continue
        # A leading 0 and a closing 0 are pscl's usual ways to remove the intercept.
        is_usual = summand.value == 0 and place in (0, len(left.children) - 1)
        if is_usual or (place == 0 and not is_grouping):
            continue
        effects = Node("sum", left.value[place:], left.children[place:])
        grouping = right.children[0] if right.kind == "sum" else right
        warn(
            f"formula has '{effects} | {right}' without brackets, so {right} is the zero part, as "
            f"in pscl. For a random term, write ({effects} | {grouping}). For a zero part, write "
            f"zero_formula={str(right)!r}.",
            MisreadInputWarning,
        )
        return


def check_zero_dot(side: Node, mean: Terms, others: Sequence[str]) -> None:
    """A dot in zero_formula stands for the `others`, and in glmmTMB for the terms of the mean."""
    if DOT not in side.walk():
        return
    ours = Terms(fixed=tuple((Node("column", name),) for name in others))
    theirs = replace(mean, offsets=())
    if theirs.random or not theirs.intercept or set(theirs.fixed) != set(ours.fixed):
        warn(
            f"In zero_formula, the dot stands for the other columns of X: {_short(ours)}. To "
            f"glmmTMB it stands for the terms of formula: for that, write {_short(theirs)} in its "
            "place. For all the columns, name them, or write formula='terms | .'.",
            MisreadInputWarning,
        )


def check_hurdle_offsets(zero: Terms, mean: Terms | None, after_bar: bool) -> None:
    """pscl's hurdle models the odds of a non-zero, so that its offsets have the other sign.

    zero_formula is read as glmmTMB reads it, and is doubted only if more effort means more zeros.
    """
    of_mean = () if mean is None else mean.offsets
    of_effort = [each for each in zero.offsets if each in of_mean or _is_log(each.children[0])]
    if of_effort or (after_bar and zero.offsets):
        ours = replace(zero, offsets=tuple(_signed("+", each) for each in zero.offsets))
        theirs = replace(zero, offsets=tuple(_signed("-", each) for each in zero.offsets))
        warn(
            f"The zero part has {(of_effort or zero.offsets)[0]}, which adds to the log odds of a "
            "zero. pscl's hurdle() adds it to those of a non-zero: for that, write "
            f"zero_formula={_short(theirs)}. To keep this fit, write zero_formula={_short(ours)}.",
            MisreadInputWarning,
        )


def check_lone_side(mean: Terms, is_hurdle: bool) -> None:
    """Without a bar, pscl gives the zero part all the terms, and so the offsets too."""
    if mean.offsets and not mean.random:
        ours = replace(mean, offsets=()) if mean.fixed else Terms()
        reversed_offsets = tuple(_signed("-", each) for each in mean.offsets)
        theirs = replace(mean, offsets=reversed_offsets) if is_hurdle else mean
        warn(
            f"The zero part takes the terms of formula without {mean.offsets[0]}, whereas pscl "
            f"puts the offset in both parts: for that, write zero_formula={_short(theirs)}. To "
            f"keep this fit, write zero_formula={_short(ours)}.",
            MisreadInputWarning,
        )


def check_double_bar(random: RandomEffects, design: FormulaDesign) -> None:
    """lme4's || parts the terms from each other, but not the columns of one term."""
    several = [each.label for each in design.variables if each.levels or each.width > 1]
    if random.double_bar and several:
        warn(
            f"With ||, each column of {several[0]!r} is an independent random effect, as in "
            f"glmmTMB. lme4 keeps them correlated. Write {random} for independent effects, or "
            f"{replace(random, correlated=True)} for correlated ones.",
            MisreadInputWarning,
        )


def check_exposure(design: FormulaDesign, table: Table, exposure: np.ndarray) -> None:
    """R's offset and skzi's exposure do one job, so that the two together do it twice."""
    position, exposed = table.schema.metadata.get("exposure"), exposure > 0
    if not design.offsets or not exposed.any():
        return
    log_exposure = np.log(exposure[exposed])
    for each in design.offsets:
        offset = np.asarray(replace(design, offsets=(each,)).offset(table))[exposed]
        # Other units shift a logarithm, and a column of logarithms may be rounded.
        is_copy = np.ptp(offset - log_exposure) < 0.01 * np.ptp(log_exposure)
        if is_copy or position in each.sources:
            warn(
                f"{each.label} and the exposure stand for the same quantity, which so counts "
                "twice: exposure= adds its own logarithm as an offset. Give only one of them.",
                MisreadInputWarning,
            )


def _is_log(node: Node) -> bool:
    name = node.value.rpartition(".")[2] if node.kind == "call" else None
    return name in ("log", "log2", "log10", "log1p")


def _signed(sign: str, offset: Node) -> Node:
    inside = offset.children[0]
    if inside.kind in ("sum", "operator"):
        inside = Node("brackets", None, (inside,))
    return replace(offset, children=(Node("operator", sign, (inside,)),))


def _short(terms: Terms) -> str:
    """A formula in quotes, for a message."""
    text = str(terms)
    return repr(text if len(text) <= 300 else f"{text[:140]} ... {text[-140:]}")
