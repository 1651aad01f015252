"""From the text of a formula to a tree, and back. Operators bind as they do in R."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple, NoReturn

from ..._runtime.limits import MAX_FORMULA_DEPTH, MAX_FORMULA_LENGTH, MAX_FORMULA_TOKENS
from ..._runtime.saved import saved

# Anything but spaces and ASCII punctuation may stand in a name, and so may "." and "_".
_NAME = r"[^\s!-,\-/:-@\[-^`{-~]"
_TOKEN = re.compile(
    rf"""
    (?P<space>\s+)
    | (?P<number>(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?L?(?!{_NAME}))
    | (?P<name>{_NAME}+)
    | (?P<quoted>`(\\.|[^`\\])*`)
    | (?P<text>'(\\.|[^'\\])*'|"(\\.|[^"\\])*")
    | (?P<symbol>%in%|%/%|%%|::|\*\*|//|\|\||&&|[<>=!]=|[-+*/^:~|&!<>=%,(){{}}\[\]])
    """,
    re.VERBOSE | re.DOTALL,
)
_SAME_AS = {
    "**": "^",
    "&&": "&",
    "and": "&",
    "or": "|",
    "in": "%in%",
    "%": "%%",
    "//": "%/%",
}
# How tightly each operator holds its operands. Python's % and // bind less tightly than R's.
_COMPARISON, _SUM, _SIGN = 4, 5, 9
_BINDING = {
    **dict.fromkeys(["|", "||", "or"], 1),
    **dict.fromkeys(["&", "&&", "and"], 2),
    **dict.fromkeys(["<", "<=", ">", ">=", "==", "!=", "in"], _COMPARISON),
    **dict.fromkeys(["+", "-"], _SUM),
    **dict.fromkeys(["*", "/", "%", "//"], 6),
    **dict.fromkeys(["%in%", "%%", "%/%"], 7),
    ":": 8,
    **dict.fromkeys(["^", "**"], 10),
}
_USUAL_ADVICE = (
    "Terms are joined by +, and a name with spaces or punctuation goes between backticks, as in "
    "`body mass`."
)


@saved("formula_node")
@dataclass(frozen=True)
class Node:
    """A piece of a formula.

    ========== ======================== ==================
    kind       value                    children
    ========== ======================== ==================
    name       as it was written
    column     the name of a column
    constant   a number, text or tuple
    brackets                            what they hold
    sum        "+" or "-" for each      the summands
    operator   its symbol               one or two
    call       the function's name      the arguments
    keyword    the argument's name      its value
    learned    a fitted transform       its arguments
    ========== ======================== ==================
    """

    kind: str
    value: Any = None
    children: tuple["Node", ...] = ()

    def walk(self) -> Iterator["Node"]:
        """Itself and all that it holds, from left to right."""
        waiting = [self]
        while waiting:
            yield (node := waiting.pop())
            waiting.extend(reversed(node.children))

    def columns(self) -> tuple[str, ...]:
        """The columns that it is made from."""
        return tuple(dict.fromkeys(node.value for node in self.walk() if node.kind == "column"))

    def is_operator(self, *symbols: str) -> bool:
        return self.kind == "operator" and self.value in symbols

    def is_call(self, *names: str) -> bool:
        return self.kind == "call" and self.value in names

    def unbracketed(self) -> "Node":
        return self.children[0].unbracketed() if self.kind == "brackets" else self

    @property
    def label(self) -> str:
        """Its name in results: a column's own name, or the expression in a standard spacing."""
        return self.value if self.kind == "column" else str(self)

    def __str__(self) -> str:
        parts = [str(child) for child in self.children]
        if self.kind == "column":
            return quoted(self.value)
        if self.kind == "constant":
            return repr(self.value)
        if self.kind == "brackets":
            return f"({parts[0]})"
        if self.kind == "sum":
            signed = (f"{sign} {part}" for sign, part in zip(self.value, parts, strict=True))
            return " ".join(signed).removeprefix("+ ")
        if self.kind == "operator" and len(parts) == 1:
            return self.value + parts[0]
        if self.kind == "operator":
            return (self.value if self.value in "^:" else f" {self.value} ").join(parts)
        if self.kind == "call":
            return f"{self.value}({', '.join(parts)})"
        return f"{self.value}={parts[0]}" if self.kind == "keyword" else str(self.value)


DOT = Node("name", ".")


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    token = _TOKEN.fullmatch(name)
    if token and token.lastgroup == "name" and name != ".":
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


class Statement(NamedTuple):
    """A formula, cut at its ~ and at any | outside brackets."""

    response: Node | None
    sides: tuple[Node, ...]


def parse(text: Any, argument: str) -> Statement:
    """Read the formula that the estimator's `argument` holds."""
    if not isinstance(text, str):
        raise ValueError(f"{argument} must be text, such as 'a + b', or None; got {text!r}.")
    parser = _Parser(text, argument)
    response = None
    if parser.accept("~"):
        right = parser.whole()
    else:
        right = parser.whole()
        if parser.accept("~"):
            response, right = right, parser.whole()
    parser.expect("")
    sides: list[Node] = []
    while right.is_operator("|"):
        right, last = right.children
        sides.insert(0, last)
    return Statement(response, tuple(map(_with_random_smooths, (right, *sides))))


def _with_random_smooths(node: Node) -> Node:
    """mgcv's s(g, bs="re") is another way to write (1 | g)."""
    if node.kind == "sum":
        return Node("sum", node.value, tuple(map(_with_random_smooths, node.children)))
    is_random = Node("keyword", "bs", (Node("constant", "re"),))
    if node.is_call("s") and node.children[1:] == (is_random,):
        bar = Node("operator", "|", (Node("constant", 1), node.children[0]))
        return Node("brackets", "re", (bar,))
    return node


class _Token(NamedTuple):
    kind: str
    text: str  # empty at the end of the formula
    start: int


class _Parser:
    """Precedence climbing: an operator takes all that follows and binds more tightly."""

    def __init__(self, text: str, argument: str) -> None:
        self.text, self.argument = text, argument
        self._limit(len(text), MAX_FORMULA_LENGTH, "characters")
        self.tokens = list(islice(self._split(), MAX_FORMULA_TOKENS + 2))
        self._limit(len(self.tokens) - 1, MAX_FORMULA_TOKENS, "names, numbers and symbols")
        self.place = self.depth = 0

    def _limit(self, count: int, limit: int, what: str) -> None:
        if count > limit:
            raise ValueError(
                f"{self.argument} is over the limit of {limit} {what}. Compute its longest "
                "expressions beforehand as columns of X, or write . for all the columns."
            )

    def _limit_depth(self, depth: int) -> None:
        self._limit(depth, MAX_FORMULA_DEPTH, "nested brackets, calls and operators")

    def _split(self) -> Iterator[_Token]:
        start = 0
        while start < len(self.text):
            match = _TOKEN.match(self.text, start)
            if match is None:
                mark = self.text[start]
                if mark == "$":
                    self._fail("'$'", start, "Name the column alone: x in place of data$x.")
                self._fail(f"an unclosed {mark}" if mark in "`'\"" else repr(mark), start)
            if match.lastgroup != "space":
                yield _Token(str(match.lastgroup), match[0], start)
            start = match.end()
        yield _Token("end", "", start)

    def _fail(self, found: str, start: int, advice: str = _USUAL_ADVICE) -> NoReturn:
        before = self.text[max(start - 40, 0) : start].strip()
        where = f"after {before!r}" if before else "at its start"
        raise ValueError(f"{self.argument} cannot be read: it has {found} {where}. {advice}")

    def _unexpected(self, token: _Token) -> NoReturn:
        self._fail(repr(token.text) if token.text else "an unexpected end", token.start)

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def take(self) -> _Token:
        self.place += 1
        return self.tokens[self.place - 1]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.place += found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self._unexpected(self.next)

    def whole(self) -> Node:
        """One side of the ~."""
        tree = self.expression()
        # A chain such as a:b:c is read in a loop, but makes the tree deeper too.
        depth, layer = 0, tree.children
        while layer:
            depth, layer = depth + 1, tuple(child for node in layer for child in node.children)
            self._limit_depth(depth)
        return tree

    def expression(self, binding: int = 0) -> Node:
        self._limit_depth(self.depth)
        self.depth += 1
        left = self._operand()
        while (strength := _BINDING.get(self.next.text, 0)) > binding:
            if strength == _SUM:
                left = self._sum(left)
                continue
            symbol = self.take().text
            symbol = _SAME_AS.get(symbol, symbol)
            # Only powers group from the right.
            right = self.expression(strength - (symbol == "^"))
            left = Node("operator", symbol, (left, right))
            if strength == _COMPARISON == _BINDING.get(self.next.text):
                self._fail("a second comparison (join two with &)", self.next.start)
        self.depth -= 1
        return left

    def _sum(self, first: Node) -> Node:
        """One node for the whole sum, which may have thousands of summands."""
        signs, summands = ["+"], [first]
        while self.next.text in ("+", "-"):
            signs.append(self.take().text)
            summands.append(self.expression(_SUM))
        return Node("sum", tuple(signs), tuple(summands))

    def _operand(self) -> Node:
        token = self.take()
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            is_whole = digits.isdigit() and len(digits) < 300
            return Node("constant", int(digits) if is_whole else float(digits))
        if token.kind in ("text", "quoted"):
            content = re.sub(r"""\\([\\`'"])""", r"\1", token.text[1:-1])
            return Node("constant" if token.kind == "text" else "column", content)
        if token.kind == "name":
            return self._name_or_call(token.text)
        if token.text in ("-", "+"):
            return Node("operator", token.text, (self.expression(_SIGN),))
        if token.text in ("!", "~"):
            return Node("operator", "!", (self.expression(_COMPARISON - 1),))
        if token.text == "[":
            return Node("call", "c", self._arguments("]"))
        if token.text == "{":
            return Node("call", "I", self._arguments("}"))
        if token.text != "(":
            self._unexpected(token)
        inside = self._arguments(")")
        return Node("brackets", None, inside) if len(inside) == 1 else Node("call", "c", inside)

    def _name_or_call(self, name: str) -> Node:
        # R's package prefix, as in splines::ns.
        if self.accept("::"):
            if self.next.kind != "name":
                self._unexpected(self.next)
            name = self.take().text
        if not self.accept("("):
            return Node("name", name)
        arguments = self._arguments(")")
        if name == "Q" and len(arguments) == 1 and arguments[0].kind == "constant":
            return Node("column", str(arguments[0].value))
        return Node("call", name, arguments)

    def _arguments(self, closing: str) -> tuple[Node, ...]:
        arguments: list[Node] = []
        while not self.accept(closing):
            argument = self.expression()
            if argument.kind == "name" and self.accept("="):
                argument = Node("keyword", argument.value, (self.expression(),))
            arguments.append(argument)
            if self.next.text != closing:
                self.expect(",")
        return tuple(arguments)
