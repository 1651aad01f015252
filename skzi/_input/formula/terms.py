"""From one side of a formula to its terms: fixed ones, offsets and random ones."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, NoReturn

from ..._runtime.limits import MAX_COEFFICIENTS
from ..._runtime.messages import listed
from ..names import nearest_name
from .functions import CONSTANTS, METHODS
from .syntax import Node, quoted

# glmmTMB's names for correlated and for independent effects.
_STRUCTURES = {"us": "|", "diag": "||"}
_FACTOR_CALLS = ("factor", "as.factor", "relevel", "C")


@dataclass(frozen=True)
class Terms:
    """What a formula asks of one part. A term is a product of variables."""

    intercept: bool = True
    fixed: tuple[tuple[Node, ...], ...] = ()
    offsets: tuple[Node, ...] = ()
    random: tuple["RandomEffects", ...] = ()

    def columns(self) -> set[str]:
        """The columns that it computes with. Those that only group the rows are not among them."""
        variables = {variable for term in self.fixed for variable in term}.union(self.offsets)
        found = {name for variable in variables for name in variable.columns()}
        return found.union(*(each.effects.columns() for each in self.random))

    def factor_columns(self) -> set[str]:
        """The columns that its fixed terms declare to be categories, as in factor(day)."""
        nodes = (node for term in self.fixed for variable in term for node in variable.walk())
        calls = (node for node in nodes if node.kind == "call" and node.value in _FACTOR_CALLS)
        return {child.value for call in calls for child in call.children if child.kind == "column"}


@dataclass(frozen=True)
class RandomEffects:
    """`(effects | grouping)`, for one grouping."""

    effects: Terms
    grouping: tuple[str, ...]  # its columns
    correlated: bool = True


def expand(side: Node, argument: str, names: Sequence[str], others: Sequence[str]) -> Terms:
    """Multiply out a side. X has the columns `names`, and a dot stands for the `others`."""
    return _Expansion(argument, dict.fromkeys(names), others).terms(side)


def grouping_names(side: Node) -> Iterator[str]:
    """The names to the right of the bars of a side's random terms."""
    if (bar := _as_bar(side)) is not None:
        yield from (n.value for n in bar.children[1].walk() if n.kind in ("name", "column"))
    elif side.kind != "call":
        for child in side.children:
            yield from grouping_names(child)


def _as_bar(node: Node) -> Node | None:
    """The `effects | grouping` that a node holds, if it is a random term."""
    if len(node.children) == 1 and node.children[0].is_operator("|", "||"):
        bar = node.children[0]
        if node.kind == "brackets":
            return bar
        if node.kind == "call" and node.value in _STRUCTURES:
            return replace(bar, value=_STRUCTURES[node.value])
    return None


def _is_offset(node: Node) -> bool:
    return node.kind == "call" and node.value == "offset"


class _Text(NamedTuple):
    """Part of a formula for formulaic, in which variables go by their numbers."""

    text: str
    variables: frozenset[int]
    most_terms: int


class _Expansion:
    def __init__(self, argument: str, names: Collection[str], others: Sequence[str]) -> None:
        self.argument, self.names, self.others = argument, names, others
        self.numbers: dict[Node, int] = {}  # of the variables, in order of appearance
        self.intercept = True

    def terms(self, side: Node) -> Terms:
        text = self._translate(side, added=True)
        variables = list(self.numbers)
        fixed, offsets = [], []
        random: list[RandomEffects] = []
        for numbers in () if text is None else _multiply_out(text.text):
            term = tuple(variables[number] for number in numbers)
            special = [each for each in term if _is_offset(each) or _as_bar(each)]
            if not special:
                fixed.append(term)
            elif len(term) > 1:
                self._fail(f"has {special[0]} inside an interaction. Add it on its own, with +")
            elif (bar := _as_bar(term[0])) is not None:
                random.extend(self._random(bar))
            elif len(term[0].children) != 1:
                self._fail(f"has {term[0]}, but offset() takes one argument")
            else:
                offsets.append(term[0])
        return Terms(self.intercept, tuple(fixed), tuple(offsets), tuple(random))

    def _fail(self, finding: str) -> NoReturn:
        raise ValueError(f"{self.argument} {finding}.")

    def _translate(self, node: Node, added: bool) -> _Text | None:
        """None if the node holds no variable. `added` is False behind a minus sign."""
        if node.kind == "constant":
            self._note_intercept(node, added)
            return None
        if node.kind == "name" and node.value == ".":
            columns = tuple(Node("column", name) for name in self.others)
            return self._sum(("+",) * len(columns), columns, added)
        if node.kind in ("name", "column", "call") or _as_bar(node):
            number = self.numbers.setdefault(self._variable(node), len(self.numbers))
            return _Text(f"v{number}", frozenset([number]), 1)
        if node.kind == "brackets":
            return self._translate(node.children[0], added)
        if node.kind == "sum":
            return self._sum(node.value, node.children, added)
        if node.is_operator("+", "-"):
            return self._sum((node.value,), node.children, added)
        if node.is_operator("*", "/", ":", "%in%"):
            left, right = (self._operand(child, node, added) for child in node.children)
            return self._product(left, node.value, right)
        if node.is_operator("^"):
            return self._power(node, added)
        if node.is_operator("|", "||"):
            self._fail(f"has {node} without brackets. A random term is written (1 | group)")
        self._fail(f"has {node} as a term. Arithmetic and comparisons go inside I(): I({node})")

    def _note_intercept(self, node: Node, added: bool) -> None:
        if isinstance(node.value, str):
            self._fail(f"has the text {node} as a term. To name a column, write `{node.value}`")
        if node.value not in (0, 1):
            self._fail(
                f"has the number {node} as a term. Arithmetic goes inside I(), as in I(x / 2), "
                "and a column with a number for its name goes between backticks"
            )
        self.intercept = added == (node.value == 1)

    def _operand(self, child: Node, parent: Node, added: bool) -> _Text:
        text = self._translate(child, added)
        if text is None:
            self._fail(f"has {parent}, in which {child} holds no column. Did you mean I({parent})?")
        return text

    def _sum(self, signs: Sequence[str], summands: Sequence[Node], added: bool) -> _Text | None:
        pieces: list[str] = []
        variables: set[int] = set()
        most_terms = 0
        for sign, summand in zip(signs, summands, strict=True):
            text = self._translate(summand, added == (sign == "+"))
            if text is not None and (pieces or sign == "+"):
                pieces.append(f"{sign} {text.text}")
                variables |= text.variables
                most_terms += text.most_terms * (sign == "+")
        if not pieces:
            return None
        return _Text(f"({' '.join(pieces).removeprefix('+ ')})", frozenset(variables), most_terms)

    def _product(self, left: _Text, symbol: str, right: _Text) -> _Text:
        if symbol == "%in%":
            # In R this leaves out the enclosing terms, which formulaic would add.
            symbol, right = ":", _joined(right)
        most_terms = left.most_terms * right.most_terms
        if most_terms > 20 * MAX_COEFFICIENTS:
            self._fail(f"has too many interactions; the limit is {MAX_COEFFICIENTS} coefficients")
        most_terms += (left.most_terms + right.most_terms) * (symbol != ":")
        variables = left.variables | right.variables
        text = f"({left.text} {symbol} {right.text})"
        return _Text(text, variables, min(most_terms, 2 ** len(variables)))

    def _power(self, node: Node, added: bool) -> _Text:
        base, exponent = node.children[0], node.children[1].unbracketed()
        text = result = self._operand(base, node, added)
        # R would silently read x^2 as x.
        lone = len(text.variables) == 1 and Node("name", ".") not in base.walk()
        if lone or not isinstance(exponent.value, int) or exponent.value < 1:
            self._fail(
                f"has {node}. For a power, write I({node}). Outside I(), (a + b + c)^2 stands "
                "for all interactions of up to two variables"
            )
        for _ in range(min(exponent.value, len(text.variables)) - 1):
            result = self._product(result, "*", text)
        return result

    def _variable(self, node: Node) -> Node:
        if _as_bar(node):
            return node
        if node.kind == "call" and node.value != "I":
            if any(child.is_operator("|") and _has_number(child) for child in node.children):
                self._fail(
                    f"has {node}, but random effects are either correlated, as in (1 + x | g), "
                    "or independent, as in (1 + x || g)"
                )
        return self._bind(node if node.kind != "name" else Node("column", node.value))

    def _bind(self, node: Node) -> Node:
        """The node with its names known to be columns of X, or else constants such as TRUE."""
        if node.kind == "name" and node.value not in self.names and node.value in CONSTANTS:
            return node
        if node.kind in ("name", "column"):
            if node.value not in self.names:
                self._refuse_name(node.value)
            return Node("column", node.value)
        if node.kind == "call":
            owner, _, method = node.value.rpartition(".")
            if method in METHODS and owner in self.names and owner != "np":
                node = Node("call", METHODS[method], (Node("column", owner), *node.children))
        return replace(node, children=tuple(map(self._bind, node.children)))

    def _refuse_name(self, name: str) -> NoReturn:
        names = list(self.names)
        hint = nearest_name(name, names)
        unquoted = [each for each in names if each.startswith(name) and quoted(each) != each]
        if unquoted and "sep=" not in hint:
            hint = f" The column {unquoted[0]!r} is written {quoted(unquoted[0])}."
        elif names[0] == "x0" and names[-1] == f"x{len(names) - 1}":
            hint = " X has no column names: pass a frame, or use these."
        raise ValueError(
            f"{self.argument} names the unknown column {name!r}.{hint} The columns are "
            f"{listed(names, 30)}."
        )

    def _random(self, bar: Node) -> Iterator[RandomEffects]:
        effects, groupings = (
            _Expansion(self.argument, self.names, self.others).terms(side) for side in bar.children
        )
        if effects.offsets or effects.random or groupings.offsets or groupings.random:
            self._fail(f"has ({bar}), but a random term can hold no offset and no random term")
        if not (effects.intercept or effects.fixed):
            self._fail(f"has ({bar}), which holds no effect")
        if not groupings.fixed or Node("name", ".") in bar.children[1].walk():
            self._fail(f"has ({bar}), which names no grouping column after its bar")
        for term in groupings.fixed:
            columns = dict.fromkeys(self._grouping_column(variable) for variable in term)
            yield RandomEffects(effects, tuple(columns), correlated=bar.value == "|")

    def _grouping_column(self, node: Node) -> str:
        if node.kind == "call" and node.value in ("factor", "as.factor", "C"):
            node = node.children[0] if len(node.children) == 1 else node
        if node.kind != "column":
            self._fail(f"groups the rows by {node}, which is not a column. Add it to X as one")
        return str(node.value)


def _has_number(bar: Node) -> bool:
    """Whether the left of a bar is a list of effects with 0 or 1 in it, and so no condition."""
    left = bar.children[0]
    return any(
        each.kind == "constant" for each in (left.children if left.kind == "sum" else [left])
    )


def _joined(text: _Text) -> _Text:
    """The one interaction of all the variables."""
    joined = ":".join(f"v{number}" for number in sorted(text.variables))
    return _Text(f"({joined})", text.variables, 1)


@lru_cache(maxsize=64)
def _multiply_out(text: str) -> tuple[tuple[int, ...], ...]:
    """The terms, main effects first, each as the numbers of its variables."""
    from formulaic import Formula

    terms = (
        tuple(sorted(int(factor.expr[1:]) for factor in term.factors))
        for term in Formula(f"0 + {text}")
    )
    return tuple(sorted(dict.fromkeys(terms), key=len))
