"""The values of a formula's expressions on a table.

Learning an expression replaces all that depends on the training rows as a whole, such as a mean or
the knots of a spline, by constants. What remains works on each row alone.
"""

import difflib
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime.limits import MAX_LISTED_VALUES, check_span
from ..._runtime.messages import listed, warn
from ...exceptions import MisreadInputWarning, UnseenLevelWarning
from ..columns import UNSEEN, Column
from ..design import warn_if_unseen
from ..table import Table
from . import curves, factors
from .factors import Levels
from .functions import (
    CONSTANTS,
    LISTS,
    OPERATORS,
    ROW_WISE,
    SUMMARIES,
    FormulaError,
    numbers,
    spellings,
)
from .sample import Sample
from .smooths import learn_smooth
from .syntax import Node

_OF_CATEGORIES: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["factor", "as.factor"], factors.factor),
    "relevel": factors.relevel,
    "C": factors.with_contrasts,
}
_LEARNERS: dict[str, Callable[..., Any]] = {
    **_OF_CATEGORIES,
    "cut": factors.cut,
    "scale": curves.scale,
    "center": curves.center,
    "standardize": curves.standardize,
    "poly": curves.poly,
    "bs": curves.bs,
    "ns": curves.ns,
    **dict.fromkeys(["cr", "cs"], curves.cr),
    "cc": curves.cc,
}
_FUNCTIONS = ROW_WISE | LISTS | SUMMARIES | _LEARNERS
_INSTEAD = {
    "s": "A smooth is a term of its own, added with +",
    **dict.fromkeys(
        ["te", "ti", "t2"],
        "Tensor products are not offered. Write s(scale(a), scale(b)), or s(a, by=b)",
    ),
    **dict.fromkeys(["lo", "rcs", "pspline"], "For a curve, write s(x) or ns(x, df=4)"),
    **dict.fromkeys(["ordered", "as.ordered"], "For R's coding, write C(x, contr.poly)"),
    **dict.fromkeys(["as.character", "droplevels", "numFactor"], "Write factor(x)"),
    **dict.fromkeys(["levels", "nlevels"], "Name the levels, as in relevel(x, ref='level')"),
    **dict.fromkeys(
        ["as.Date", "as.POSIXct", "julian", "year", "month", "week", "yday", "wday", "weekdays"],
        "Add the number to X beforehand, as with pd.to_datetime(X['date']).dt.dayofyear",
    ),
    "offset": "An offset is a term of its own, added with +",
    "interaction": "Write a:b",
    "cbind": "Write a + b",
    "dummy": "Write as.numeric(x == 'level')",
    "as.logical": "Write I(x != 0)",
    "Error": "A random term is written (1 | group)",
    "cluster": "Name the column with the estimator's cluster=",
}


class Evaluator:
    """Evaluates expressions on one table. Unless `checked`, it reports nothing.

    With `counts`, it learns as if each row were written out that many times.
    """

    def __init__(self, table: Table, checked: bool = True, counts: Any = None) -> None:
        self.table, self.checked, self.counts = table, checked, counts
        self._columns = {column.name: column for column in table.columns}
        self._by_column = None if table.sparse is None else table.sparse.tocsc()
        self._reported: set[str] = set()
        self._n_listed = 0  # the values of all lists so far

    def value(self, node: Node, label: str) -> Any:
        """A learned variable: level codes in a `Column`, or numbers in one or several columns."""
        if (value := self.table.computed.pop(node, None)) is not None:
            return value
        with np.errstate(all="ignore"):
            value = self._evaluate(node)
        if self.checked:
            self._check_known(value, node, label)
        elif isinstance(value, np.ndarray) and not np.isfinite(value).all():
            value = np.where(np.isfinite(value), value, np.nan)
        columns = node.columns()
        return self._seen(value, columns[0] if is_plain_factor(node) else label)

    def learn(self, node: Node, label: str) -> tuple[Node, Any]:
        """The learned form of a variable, and its values. That of categories ends in `Levels`.

        A curve gives only two rows, at the ends of its range: its columns may yet prove too many.
        """
        try:
            with np.errstate(all="ignore"):
                learned, value = self._learn(node, label)
            if not _is_per_row(value):
                raise FormulaError(
                    "it has no value for each row. For a bound, use pmin() or pmax()"
                )
            if isinstance(learned.value, curves.Curve):
                return learned, value
            self._check_known(value, learned, label)
            is_text = isinstance(value, np.ndarray) and value.dtype == object
            if (isinstance(value, Column) or is_text) and not isinstance(learned.value, Levels):
                levels = factors.factor(value)
                learned, value = Node("learned", levels, (learned,)), levels(value)
        except FormulaError as error:
            raise ValueError(f"The term {label!r} cannot be computed: {error}.") from None
        self.table.computed[learned] = value
        return learned, value

    def learn_smooth(self, node: Node, has_constant: bool, label: str) -> Node:
        """The learned form of a call of s() that has no by=."""
        try:
            with np.errstate(all="ignore"):
                pairs = [self._learn(child, label) for child in node.children]
            variables, options = _split_arguments(node, [value for _, value in pairs])
            _check_smooth_options(options)
            children = tuple(child for child, _ in pairs if child.kind != "keyword")
            for child, value in zip(children, variables, strict=True):
                if isinstance(value, Column):
                    raise FormulaError(
                        f"{value.name!r} holds categories. For a random intercept, add bs='re'; "
                        "for a curve at each level, name it with by="
                    )
                if np.ndim(value) != 1 or not _is_per_row(value):
                    raise FormulaError("it takes one or two columns, and then named options")
                self._check_known(value, child, label)
                check_span(label, numbers(value))
            if not variables:
                raise FormulaError("it names no column")
            smooth, columns = learn_smooth(variables, self.counts, has_constant, **options)
        except FormulaError as error:
            raise ValueError(f"The term {label!r} cannot be computed: {error}.") from None
        learned = Node("learned", smooth, children)
        self.table.computed[learned] = columns
        return learned

    def column(self, name: str) -> Any:
        """A column of X: itself if it is categorical, else its numbers."""
        column = self._columns[name]
        if self._by_column is not None:
            return self._by_column[:, [column.position]].toarray().ravel()
        return column if column.is_categorical else column.values.astype(np.float64, copy=False)

    def _evaluate(self, node: Node) -> Any:
        if node.kind == "constant":
            return node.value
        if node.kind == "column":
            return self.column(node.value)
        return self._apply(node, [self._evaluate(child) for child in node.children])

    def _apply(self, node: Node, values: list[Any]) -> Any:
        if node.kind == "keyword":
            return values[0]
        if node.kind == "learned" and isinstance(node.value, Levels):
            return node.value(values[0])
        values = [self._seen(value) for value in values]
        if node.kind == "learned":
            return node.value(*values)
        if node.kind == "sum":
            total = values[0]
            for sign, value in zip(node.value[1:], values[1:], strict=True):
                total = OPERATORS[sign](total, value)
            return total
        if node.kind == "operator":
            return OPERATORS[node.value](*values)
        positional, named = _split_arguments(node, values)
        return _FUNCTIONS[node.value](*positional, **named)

    def _seen(self, value: Any, name: str | None = None) -> Any:
        """The value, with the reference in place of any level that training did not have."""
        if not isinstance(value, Column) or not (unseen := value.values == UNSEEN).any():
            return value
        name = name or value.name
        if self.checked and name not in self._reported:
            self._reported.add(name)
            warn_if_unseen(replace(value, name=name))
        return replace(value, values=np.where(unseen, 0, value.values), unseen=())

    def _learn(self, node: Node, label: str) -> tuple[Node, Any]:
        if node.kind == "name":
            node = Node("constant", CONSTANTS[node.value])
        if node.kind in ("constant", "column"):
            return node, self._evaluate(node)
        if node.kind == "brackets":
            return self._learn(node.children[0], label)
        if node.kind == "call":
            node = replace(node, value=_function_name(node.value))
        pairs = [self._learn(child, label) for child in node.children]
        node = replace(node, children=tuple(child for child, _ in pairs))
        values = [value for _, value in pairs]
        if node.kind == "keyword":
            return node, values[0]
        if any(isinstance(value, np.ndarray) and value.ndim == 2 for value in values):
            raise FormulaError("a polynomial or a spline cannot stand inside another function")
        if node.is_call(*_LEARNERS, *SUMMARIES):
            if [j for j, value in enumerate(values) if _is_per_row(value)] != [0]:
                raise FormulaError(f"{node.value}() takes one column, as its first argument")
            self._check_known(values[0], node.children[0], label)
        try:
            node, value = self._learn_step(node, values, label)
        except ValueError as error:
            raise FormulaError(str(error).rstrip(". ")) from None
        except (TypeError, IndexError, ArithmeticError) as error:
            raise FormulaError(_wrong_arguments(node)) from error
        self._n_listed += len(value) if isinstance(value, tuple) else 0
        if self._n_listed > MAX_LISTED_VALUES:
            raise FormulaError(
                f"the formula's lists are over the limit of {MAX_LISTED_VALUES} values"
            )
        return node, value

    def _learn_step(self, node: Node, values: list[Any], label: str) -> tuple[Node, Any]:
        """Learn an operator or a call, whose arguments are learned."""
        name = node.value if node.kind == "call" else None
        if name in _LEARNERS or name in SUMMARIES:
            x = values[0]
            first = x if name in _OF_CATEGORIES else self._sample(x)
            positional, named = _split_arguments(node, [first, *values[1:]])
            result = _FUNCTIONS[name](*positional, **named)
            if name in SUMMARIES:
                return _constant(result)
            if isinstance(result, curves.Curve):
                x = np.array([numbers(x).min(), numbers(x).max()])
            return Node("learned", result, node.children[:1]), result(x)
        if not any(map(_is_per_row, values)):
            return _constant(self._apply(node, values))
        if name in LISTS or node.is_operator(":"):
            raise FormulaError("a list holds constants, and no columns")
        if any(isinstance(value, tuple) for value in values) and not node.is_operator("%in%"):
            raise FormulaError("a column cannot be combined with a list, except by %in%")
        if node.is_operator("==", "!=", "%in%"):
            _warn_of_absent_levels(values, label)
        if node.is_call("as.numeric", "as.integer") and isinstance(values[0], Column):
            _check_numbered(node.children[0], values[0], label)
        return node, self._apply(node, values)

    def _sample(self, value: Any) -> Sample:
        sample = Sample(numbers(value), self.counts)
        return sample if self.counts is None else sample.where(self.counts > 0)

    def _check_known(self, value: Any, node: Node, label: str) -> None:
        if isinstance(value, Column):
            bad = value.missing
        elif value.dtype == object:
            bad = np.equal(value, np.array(None))
        else:
            bad = ~np.isfinite(value)
        if not bad.any():
            return
        bad = np.asarray(bad.reshape(len(bad), -1).any(axis=1))
        row, finding = int(bad.argmax()), "has no value (NaN)"
        if isinstance(value, np.ndarray) and value.dtype != object:
            finding = "gives NaN" if np.isnan(value[row]).any() else "gives infinity"
        inputs = " and ".join(
            f"{name!r} is {self._shown(name, row)}" for name in node.columns()[:5]
        )
        advice = "Change the term, or drop those rows from X and y."
        if label.startswith("offset(log"):
            advice += " The exposure argument of a count model allows an exposure of zero."
        raise ValueError(
            f"The term {label!r} {finding} in {bad.sum()} row(s), first in row {row}, where "
            f"{inputs}. {advice}"
        )

    def _shown(self, name: str, row: int) -> str:
        value = self.column(name)
        if isinstance(value, Column):
            return repr((value.levels or ())[max(value.values[row], 0)])
        return f"{value[row]:g}"


def _check_smooth_options(options: dict[str, Any]) -> None:
    if options.get("bs") == "re":
        raise FormulaError(
            "bs='re' is offered only as s(group, bs='re'). A random slope is (0 + x | group)"
        )
    if unknown := options.keys() - {"k", "bs", "period"}:
        name = min(unknown)
        advice = {"fx": ". For a curve without a penalty, write ns(x, df=4)"}.get(name, "")
        raise FormulaError(f"{name}= is not offered. A smooth takes k, bs, by and period{advice}")
    if any(map(_is_per_row, options.values())):
        raise FormulaError("k, bs and period must be constants. Text goes in quotes: bs='cr'")


def is_plain_factor(node: Node) -> bool:
    """Whether a learned variable is one column, taken as categories."""
    if not isinstance(node.value, Levels):
        return False
    return node.children[0].kind == "column" or is_plain_factor(node.children[0])


def _is_per_row(value: Any) -> bool:
    return isinstance(value, np.ndarray | Column)


def _constant(value: Any) -> tuple[Node, Any]:
    if isinstance(value, Column):
        raise FormulaError("lists cannot be compared")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    value = tuple(value) if isinstance(value, list) else value
    return Node("constant", value), value


def _split_arguments(node: Node, values: list[Any]) -> tuple[list[Any], dict[str, Any]]:
    positional, named = [], {}
    for child, value in zip(node.children, values, strict=True):
        if child.kind != "keyword":
            positional.append(value)
        elif child.value.replace(".", "_") in named:
            raise FormulaError(f"{node.value}() is given {child.value} twice")
        # No value is missing here, so R's na.rm has nothing to do.
        elif child.value != "na.rm":
            named[child.value.replace(".", "_")] = value
    return positional, named


def _function_name(written: str) -> str:
    name = written if written in _FUNCTIONS else written.removeprefix("np.").removeprefix("numpy.")
    if name in _FUNCTIONS:
        return name
    nearest = difflib.get_close_matches(name, _FUNCTIONS, n=1, cutoff=0.65)
    advice = f"Did you mean {nearest[0]}()? Otherwise compute" if nearest else "Compute"
    advice = _INSTEAD.get(name, f"{advice} it beforehand, as a column of X")
    raise FormulaError(f"formulas have no function {written}(). {advice}")


def _wrong_arguments(node: Node) -> str:
    if node.kind != "call":
        return "an operator cannot use its operands"
    parameters = inspect.signature(_FUNCTIONS[node.value]).parameters
    return f"{node.value}() cannot use these arguments; it takes {', '.join(parameters)}"


def _check_numbered(node: Node, column: Column, label: str) -> None:
    """R's as.numeric() numbers the levels of a factor from 1."""
    if not all(isinstance(level, bool) for level in column.levels or ()):
        raise FormulaError(
            "categories have no numbers. Add the scores to X as a column, or write "
            "C(x, contr.poly) for a trend over the levels"
        )
    if isinstance(node.value, Levels):
        warn(
            f"The term {label!r} counts a condition as 0 and 1. R numbers the levels of a factor "
            "as 1 and 2: for that, write I(1 + (condition)). For 0 and 1, leave out factor().",
            MisreadInputWarning,
        )


def _warn_of_absent_levels(operands: list[Any], label: str) -> None:
    for column, other in (operands, operands[::-1]):
        if isinstance(column, Column) and not isinstance(other, np.ndarray | Column):
            levels = column.levels or ()
            known = set().union(*map(spellings, levels))
            choices = other if isinstance(other, tuple) else (other,)
            absent = [choice for choice in choices if choice not in known]
            if absent:
                warn(
                    f"The term {label!r} compares {column.name!r} with {listed(absent, 5)}, which "
                    f"no training row has. Check the spelling against {listed(levels, 10)}.",
                    UnseenLevelWarning,
                )
