"""From one side of a formula to its terms: fixed ones, offsets and random ones."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

from ..._runtime.limits import (
    MAX_COEFFICIENTS,
    MAX_FORMULA_STEPS,
    MAX_RANDOM_COLUMNS,
    MAX_TERM_VARIABLES,
)
from ..._runtime.messages import listed, warn
from ...exceptions import MisreadInputWarning
from ..names import nearest_name
from .functions import CONSTANTS, METHODS
from .syntax import DOT, Node, quoted

_FACTOR_CALLS = ("factor", "as.factor", "relevel", "C")
# glmmTMB's names for the covariance of random effects: those that are offered, and the others.
_STRUCTURES = ("us", "diag")
_OTHER_STRUCTURES = "ar1 cs exp gau hetar1 homcs homdiag homtoep mat ou propto rr toep".split()

# While a formula is multiplied out, a term is the set of the numbers of its variables.
_Term = frozenset[int]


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
        calls = (node for node in nodes if node.is_call(*_FACTOR_CALLS))
        return {child.value for call in calls for child in call.children if child.kind == "column"}

    def __str__(self) -> str:
        """A formula that gives these terms."""
        pieces = [":".join(map(str, term)) for term in self.fixed]
        pieces += map(str, self.offsets + self.random)
        return " + ".join(pieces if self.intercept else ["0", *pieces]) or "1"


@dataclass(frozen=True)
class RandomEffects:
    """`(effects | grouping)`, for one grouping."""

    effects: Terms
    grouping: tuple[str, ...]  # its columns
    correlated: bool = True
    double_bar: bool = False  # whether it was written with ||
    as_smooth: bool = field(default=False, compare=False)  # or as s(g, bs="re")

    def __str__(self) -> str:
        inside = f"({self.effects} | {':'.join(map(quoted, self.grouping))})"
        return inside if self.correlated else f"diag{inside}"


def expand(side: Node, argument: str, names: Sequence[str], others: Sequence[str]) -> Terms:
    """Multiply out a side. X has the columns `names`, and a dot stands for the `others`."""
    return _Expansion(argument, dict.fromkeys(names), others, _Effort()).terms(side)


def grouping_names(side: Node) -> Iterator[str]:
    """The names to the right of the bars of a side's random terms."""
    if _is_random(side):
        grouping = side.children[0].children[1]
        yield from (node.value for node in grouping.walk() if node.kind in ("name", "column"))
    elif side.kind != "call":
        for child in side.children:
            yield from grouping_names(child)


def _is_random(node: Node) -> bool:
    """Whether it is `effects | grouping`, in brackets or in a call such as diag()."""
    is_enclosure = node.kind == "brackets" or node.is_call(*_STRUCTURES)
    return is_enclosure and len(node.children) == 1 and node.children[0].is_operator("|", "||")


@dataclass
class _Effort:
    """The work so far on a side and on the sides of its random terms."""

    steps: int = 0


class _Expansion:
    def __init__(
        self, argument: str, names: Collection[str], others: Sequence[str], effort: _Effort
    ) -> None:
        self.argument, self.names, self.others, self.effort = argument, names, others, effort
        self.numbers: dict[Node, int] = {}  # of the variables, in order of appearance
        self.mentions: list[int] = []  # those numbers, as often as they appear
        self.intercept = True

    def terms(self, side: Node) -> Terms:
        products = self._expand(side, added=True) or []
        variables = list(self.numbers)
        fixed, offsets = [], []
        random: list[RandomEffects] = []
        for numbers in sorted(products, key=len):
            if len(numbers) > MAX_TERM_VARIABLES:
                self._fail(f"has a term that is over the limit of {MAX_TERM_VARIABLES} variables")
            term = tuple(variables[number] for number in sorted(numbers))
            special = [each for each in term if each.is_call("offset") or _is_random(each)]
            if len(term) > 1 and (smooths := [each for each in term if each.is_call("s")]):
                self._fail(
                    f"has {smooths[0]} inside an interaction. For a curve at each level of f, or "
                    "one that multiplies a number f, write s(x, by=f)"
                )
            if not special:
                fixed.append(term)
            elif len(term) > 1:
                self._fail(f"has {special[0]} inside an interaction. Add it on its own, with +")
            elif _is_random(term[0]):
                random.extend(self._random(term[0]))
                if len(random) > MAX_RANDOM_COLUMNS:
                    self._fail(f"is over the limit of {MAX_RANDOM_COLUMNS} random terms")
            elif len(term[0].children) != 1:
                self._fail(f"has {term[0]}, but offset() takes one argument")
            else:
                offsets.append(term[0])
        return Terms(self.intercept, tuple(fixed), tuple(offsets), tuple(random))

    def _fail(self, finding: str) -> NoReturn:
        raise ValueError(f"{self.argument} {finding}.")

    def _check_count(self, n_terms: int) -> None:
        if n_terms > MAX_COEFFICIENTS:
            self._fail(
                f"has too many interactions or other terms; the limit is {MAX_COEFFICIENTS}. "
                "(a + b + c)^2 gives only the interactions of two variables"
            )

    def _spend(self, steps: int) -> None:
        self.effort.steps += steps
        if self.effort.steps > MAX_FORMULA_STEPS:
            self._fail(
                f"is over the limit of {MAX_FORMULA_STEPS} steps to multiply out. Write each term "
                "once, and use fewer interactions"
            )

    def _expand(self, node: Node, added: bool) -> list[_Term] | None:
        """None if the node adds no variable. `added` is False behind a minus sign."""
        if node.kind == "constant":
            self._note_intercept(node, added)
            return None
        if node == DOT:
            self._check_count(len(self.others))
            columns = tuple(Node("column", name) for name in self.others)
            return self._sum(("+",) * len(columns), columns, added)
        if node.kind in ("name", "column", "call") or _is_random(node):
            return [self._variable(node, added)]
        if node.kind == "brackets":
            return self._expand(node.children[0], added)
        if node.kind == "sum":
            return self._sum(node.value, node.children, added)
        if node.is_operator("+", "-"):
            return self._sum((node.value,), node.children, added)
        if node.is_operator("*", "/", ":", "%in%"):
            return self._product(node, added)
        if node.is_operator("^"):
            return self._power(node, added)
        if node.is_operator("|", "||"):
            self._fail(f"has {node} without brackets. A random term is written ({node})")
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

    def _operand(self, child: Node, parent: Node, added: bool) -> list[_Term]:
        terms = self._expand(child, added)
        if terms is None:
            self._fail(f"has {parent}, in which {child} holds no column. Did you mean I({parent})?")
        return terms

    def _sum(
        self, signs: Sequence[str], summands: Sequence[Node], added: bool
    ) -> list[_Term] | None:
        total: dict[_Term, None] = {}
        adds_any = False
        for sign, summand in zip(signs, summands, strict=True):
            terms = self._expand(summand, added == (sign == "+"))
            if terms is None:
                continue
            self._spend(len(terms))
            if sign == "+":
                adds_any = True
                total.update(dict.fromkeys(terms))
                self._check_count(len(total))
            else:
                for term in terms:
                    total.pop(term, None)
        return list(total) if adds_any else None

    def _product(self, node: Node, added: bool) -> list[_Term]:
        last = node.children[1].unbracketed()
        if node.value == "%in%" and (last.kind == "constant" or last.is_call("c", "seq")):
            self._fail(f"has {node}. Between terms, %in% nests. For a condition, write I({node})")
        left, right = (self._operand(child, node, added) for child in node.children)
        if node.value == ":":
            return self._interactions(left, right)
        if node.value == "*":
            return self._interactions(left, right, after=left + right)
        if node.value == "%in%":
            return self._interactions(left, [self._joined(right)])
        if not left:
            self._fail(f"has {node}, in which no term is left before the /")
        return self._interactions([self._joined(left)], right, after=left)

    def _joined(self, terms: list[_Term]) -> _Term:
        """The one interaction of all their variables."""
        self._spend(sum(map(len, terms)))
        return frozenset().union(*terms)

    def _interactions(
        self, left: list[_Term], right: list[_Term], after: Iterable[_Term] = ()
    ) -> list[_Term]:
        """Each term on the left with each on the right, listed `after` some others."""
        total = dict.fromkeys(after)
        self._spend(len(total))
        n_variables = sum(map(len, right))
        for first in left:
            # Making a set costs about as much as filling in four variables.
            self._spend((4 + len(first)) * len(right) + n_variables)
            total.update(dict.fromkeys(first | second for second in right))
            self._check_count(len(total))
        return list(total)

    def _power(self, node: Node, added: bool) -> list[_Term]:
        base, exponent = node.children[0], node.children[1].unbracketed()
        start = len(self.mentions)
        terms = result = self._operand(base, node, added)
        n_variables = len(set(self.mentions[start:]))
        # R would silently read x^2 as x.
        lone = n_variables == 1 and DOT not in base.walk()
        if lone or not isinstance(exponent.value, int) or exponent.value < 1:
            self._fail(
                f"has {node}. For a power, write I({node}). Outside I(), (a + b + c)^2 stands "
                "for all interactions of up to two variables"
            )
        if n_variables > 1 and len(self._joined(terms)) == 1:
            warn(
                f"{self.argument} has {node}, in which the minus takes out terms and leaves one "
                f"variable, as in R. For arithmetic, write I({node}).",
                MisreadInputWarning,
            )
        for _ in range(min(exponent.value, n_variables) - 1):
            result, earlier = self._interactions(result, terms, after=result), result
            if result == earlier:
                break
        return result

    def _variable(self, node: Node, added: bool) -> _Term:
        """The term of this one variable."""
        self._spend(100)  # as long as it takes to look up a name
        if not added and (node.is_call("offset") or _is_random(node)):
            warn(
                f"{self.argument} subtracts {node}, so the model is without it. R would add it "
                "all the same: for that, write + in place of -. To reverse the sign of an offset, "
                "write + offset(-x).",
                MisreadInputWarning,
            )
        if not _is_random(node):
            if _is_structured(node):
                self._fail(
                    f"has {node}, but random effects are either correlated, as in (1 + x | g), "
                    "or independent, as in diag(1 + x | g)"
                )
            node = self._bind(node if node.kind != "name" else Node("column", node.value))
        self.mentions.append(self.numbers.setdefault(node, len(self.numbers)))
        return frozenset(self.mentions[-1:])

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

    def _random(self, node: Node) -> Iterator[RandomEffects]:
        bar = node.children[0]
        effects, groupings = (
            _Expansion(self.argument, self.names, self.others, self.effort).terms(side)
            for side in bar.children
        )
        if effects.offsets or effects.random or groupings.offsets or groupings.random:
            self._fail(f"has {node}, but a random term can hold no offset and no random term")
        if any(each.is_call("s") for term in effects.fixed for each in term):
            self._fail(f"has {node}, but a random term can hold no smooth. Write s(x, by=group)")
        if not (effects.intercept or effects.fixed):
            self._fail(f"has {node}, which holds no effect")
        if not groupings.fixed or DOT in bar.children[1].walk():
            self._fail(f"has {node}, which names no grouping column after its bar")
        double_bar = node.kind == "brackets" and bar.value == "||"
        correlated = not (double_bar or node.is_call("diag"))
        for term in groupings.fixed:
            columns = dict.fromkeys(self._grouping_column(variable) for variable in term)
            yield RandomEffects(effects, tuple(columns), correlated, double_bar, node.value == "re")

    def _grouping_column(self, node: Node) -> str:
        if node.is_call("factor", "as.factor", "C") and len(node.children) == 1:
            node = node.children[0]
        if node.is_call("interaction"):
            self._fail(f"groups the rows by {node}. Write {':'.join(map(str, node.children))}")
        if node.kind != "column":
            self._fail(f"groups the rows by {node}, which is not a column. Add it to X as one")
        return str(node.value)


def _is_structured(node: Node) -> bool:
    """Whether a call holds `effects | grouping`, as ar1() does, and not a condition with a bar."""
    bars = [child for child in node.children if child.is_operator("|", "||")]
    if not bars or node.is_call("I"):
        return False
    effects, grouping = bars[0].children
    if node.is_call(*_OTHER_STRUCTURES) and grouping.kind in ("name", "column"):
        return True
    summands = effects.children if effects.kind == "sum" else [effects]
    return any(each.kind == "constant" for each in summands)
