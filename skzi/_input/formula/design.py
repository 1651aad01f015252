"""The design of a formula: its variables as they were learned, and how each term codes them."""

import itertools
import math
import operator
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._runtime.limits import (
    MANY_LEVELS,
    MAX_COEFFICIENTS,
    MAX_CURVE_COLUMNS,
    MAX_DUMMY_BYTES,
    check_coefficients,
    check_span,
)
from ..._runtime.saved import saved
from ..columns import Column
from ..design import TermGroup, free_name
from ..table import Table
from .evaluation import Evaluator, is_plain_factor
from .factors import Bins, Levels
from .functions import STEPPED, numbers
from .products import as_sparse, sparse_product, write_dense_product
from .smooths import Smooth
from .syntax import Node
from .terms import Terms

# A stepped term such as I(kids > 0) has no slope. Up to this many values are compared instead.
_FEW_VALUES = 12
# A curve's arguments after its column stay in its columns' names up to this many characters.
_SHORT_ARGUMENTS = 12
_CURVES = "poly", "ns", "bs", "cr", "cs", "cc"
_FEWER_COLUMNS = "Merge rare levels, or use fewer terms and interactions."


@saved("formula_variable")
@dataclass(frozen=True)
class Variable:
    """A column of X, or an expression of columns, that terms are products of."""

    label: str
    node: Node  # learned
    sources: tuple[int, ...]  # the positions in X of `node.columns()`
    width: int = 1  # of numbers; a spline has several columns
    # Of the numeric columns in which it moves by steps: by position, the values of those that
    # count as categories, and the positions of the others.
    numbered: tuple[tuple[int, tuple[float, ...]], ...] = ()
    jumps: tuple[int, ...] = ()
    short_label: str | None = None  # for the columns of a curve with long arguments

    @property
    def levels(self) -> Levels | None:
        return self.node.value if isinstance(self.node.value, Levels) else None

    def size(self, in_full: bool) -> int:
        return self.width if self.levels is None else len(self.levels.labels) - (not in_full)

    def column_names(self, in_full: bool) -> list[str]:
        if self.levels is None:
            stem = self.short_label or self.label
            return [f"{stem}_{k + 1}" for k in range(self.width)] if self.width > 1 else [stem]
        # Other contrasts keep the whole label, so that they do not pass for differences.
        are_dummies = in_full or self.levels.contrast == "treatment"
        stem = self.node.columns()[0] if are_dummies and is_plain_factor(self.node) else self.label
        return [f"{stem}_{suffix}" for suffix in self.levels.coding(in_full)[1]]


@saved("formula_term")
@dataclass(frozen=True)
class Product:
    """One term of a formula."""

    variables: tuple[int, ...]  # places among the design's variables, in the order of its name
    in_full: tuple[bool, ...]  # for each, whether it has a dummy for every level
    width: int  # its columns; one fewer than the product has, if earlier terms determine the last


@dataclass(frozen=True)
class SmoothTerm:
    """One curve or surface: a smooth, or with by= a factor, the smooth at one of its levels."""

    name: str
    columns: tuple[int, ...]  # of the design
    smooth: Smooth

    @property
    def penalised(self) -> tuple[int, ...]:
        """The columns that bend."""
        return self.columns[self.smooth.roughness.count(0) :]


def smooths_of(design: Any) -> tuple[SmoothTerm, ...]:
    """Those of any `Encoding`."""
    return design.smooths if isinstance(design, FormulaDesign) else ()


@saved("formula_design")
@dataclass(frozen=True)
class FormulaDesign:
    """The `Encoding` of a formula's fixed terms and offsets. Plain data."""

    has_intercept: bool
    variables: tuple[Variable, ...]
    terms: tuple[Product, ...]
    offsets: tuple[Variable, ...] = ()

    @classmethod
    def learn(cls, terms: Terms, table: Table, counts: np.ndarray | None = None) -> "FormulaDesign":
        """With `counts`, as if each row were written out that many times."""
        evaluator = Evaluator(table, counts=counts)
        smooths = [term[0] for term in terms.fixed if term[0].is_call("s")]
        fixed = [term for term in terms.fixed if not term[0].is_call("s")]
        nodes = dict.fromkeys(node for term in fixed for node in term)
        places = {node: place for place, node in enumerate(nodes)}
        columns = {column.name: column for column in table.columns}
        _check_memory(table.n_rows, len(nodes))
        variables = _learn_variables(nodes, len(fixed), evaluator, columns)
        members = [tuple(places[node] for node in term) for term in fixed]
        products = _code_terms(members, variables, terms.intercept)
        for node in smooths:
            check_coefficients(sum(product.width for product in products), _FEWER_COLUMNS)
            own = _learn_smooth(node, evaluator, columns)
            width = math.prod(variable.size(in_full=True) for variable in own)
            numbered = tuple(range(len(variables), len(variables) + len(own)))
            products += (Product(numbered, (True,) * len(own), width),)
            variables += own
        check_coefficients(sum(product.width for product in products), _FEWER_COLUMNS)
        offsets = tuple(_learn_offset(node, evaluator, columns) for node in terms.offsets)
        return _refuse_repeated_smooths(cls(terms.intercept, variables, products, offsets))

    @property
    def width(self) -> int:
        """Its columns, without the intercept."""
        return sum(term.width for term in self.terms)

    @property
    def without_offsets(self) -> "FormulaDesign":
        return replace(self, offsets=()) if self.offsets else self

    def reading(self, positions: Collection[int]) -> tuple[np.ndarray, "FormulaDesign"]:
        """The columns that read any of these of X, and a design of them and the offsets."""
        moved = {k for k, each in enumerate(self.variables) if set(each.sources) & set(positions)}
        is_kept = [not moved.isdisjoint(term.variables) for term in self.terms]
        kept = list(itertools.compress(self.terms, is_kept))
        used = sorted({k for term in kept for k in term.variables})
        terms = (replace(term, variables=tuple(map(used.index, term.variables))) for term in kept)
        columns = np.flatnonzero(np.repeat(is_kept, [term.width for term in self.terms] or 0))
        variables = tuple(self.variables[k] for k in used)
        return columns, replace(self, variables=variables, terms=tuple(terms))

    @cached_property
    def _names(self) -> tuple[str, ...]:
        names = []
        for term in self.terms:
            order = self._column_order(term)
            pieces = [
                self.variables[term.variables[k]].column_names(term.in_full[k]) for k in order
            ]
            for cell in itertools.islice(itertools.product(*pieces[::-1]), term.width):
                placed = sorted(zip(order, cell[::-1], strict=True))
                names.append(":".join(piece for _, piece in placed))
        taken: set[str] = set()
        return tuple(free_name(name, taken) for name in names)

    @property
    def names(self) -> np.ndarray:
        return np.array(self._names, dtype=object)

    def groups(self, names: Sequence[str]) -> tuple[TermGroup, ...]:
        groups, start = [], 0
        for term in self.terms:
            variables = [self.variables[place] for place in term.variables]
            factors = tuple(variable.label for variable in variables)
            sources = tuple(dict.fromkeys(j for variable in variables for j in variable.sources))
            columns = tuple(range(start, start + term.width))
            if curves := [each for each in self.smooths if each.columns[0] in columns]:
                # A curve is tested by itself: it contains no other term, and lies in none.
                groups += [TermGroup(c.name, c.columns, sources, (c.name,)) for c in curves]
            else:
                groups.append(TermGroup(":".join(factors), columns, sources, factors))
            start += term.width
        return tuple(groups)

    @cached_property
    def smooths(self) -> tuple[SmoothTerm, ...]:
        found, start = [], 0
        for term in self.terms:
            if self._is_smooth(term):
                variable, *by = (self.variables[place] for place in term.variables)
                suffixes = [f":{name}" for name in by[0].column_names(True)] if by else [""]
                for first, suffix in zip(
                    itertools.count(start, variable.width), suffixes, strict=False
                ):
                    columns = tuple(range(first, first + variable.width))
                    found.append(SmoothTerm(variable.label + suffix, columns, variable.node.value))
            start += term.width
        return tuple(found)

    def _is_smooth(self, term: Product) -> bool:
        return isinstance(self.variables[term.variables[0]].node.value, Smooth)

    @property
    def numbered_levels(self) -> dict[int, tuple[float, ...]]:
        return dict(pair for each in reversed(self.variables) for pair in each.numbered)

    @property
    def jumps(self) -> frozenset[int]:
        return frozenset(j for each in self.variables for j in each.jumps)

    def encode(self, table: Table, checked: bool = True) -> tuple[Any, np.ndarray | None]:
        """The design, as a CSR array if a term has many dummies, and the sum of the offsets."""
        evaluator = Evaluator(table, checked)
        _check_memory(table.n_rows, sum(map(self._stored_width, self.terms)))
        values = [evaluator.value(variable.node, variable.label) for variable in self.variables]
        pieces = []
        for is_wide, run in itertools.groupby(self.terms, self._is_wide):
            if is_wide:
                pieces += [self._sparse(term, values) for term in run]
            else:
                pieces.append(self._dense(list(run), values, table.n_rows))
        if any(sparse.issparse(piece) for piece in pieces):
            stacked = sparse.hstack([as_sparse(piece) for piece in pieces], format="csr")
            matrix = sparse.csr_array(stacked)
        else:
            matrix = pieces[0] if pieces else np.empty((table.n_rows, 0), order="F")
        return matrix, self.offset(table, checked)

    def matrix(self, table: Table) -> np.ndarray:
        """The design as a dense matrix, however many dummies it has."""
        _check_memory(table.n_rows, self.width)
        matrix = self.encode(table)[0]
        return np.asarray(matrix.toarray(order="F") if sparse.issparse(matrix) else matrix)

    def offset(self, table: Table, checked: bool = True) -> np.ndarray | None:
        if not self.offsets:
            return None
        evaluator = Evaluator(table, checked)
        values = [numbers(evaluator.value(each.node, each.label)).ravel() for each in self.offsets]
        return np.asarray(np.sum(values, axis=0))

    def _is_wide(self, term: Product) -> bool:
        coded = zip((self.variables[place] for place in term.variables), term.in_full, strict=True)
        n_dummies = math.prod(each.size(in_full) for each, in_full in coded if each.levels)
        return n_dummies >= MANY_LEVELS

    def _stored_width(self, term: Product) -> int:
        """About how many numbers a row takes. In a sparse term, a factor's dummies take one."""
        if not self._is_wide(term):
            return term.width
        coded = zip((self.variables[place] for place in term.variables), term.in_full, strict=True)
        return math.prod(
            each.size(in_full)
            for each, in_full in coded
            if each.levels is None or (not in_full and each.levels.contrast in ("helmert", "poly"))
        )

    def _column_order(self, term: Product) -> list[int]:
        """A term's variables, from the one whose columns run fastest."""
        order = list(range(len(term.variables)))
        if self._is_wide(term) and not self._is_smooth(term):
            # The solver gains from many dummies only if they stand side by side.
            order.sort(key=lambda k: self.variables[term.variables[k]].levels is None)
        return order

    def _dense(self, terms: list[Product], values: list[Any], n_rows: int) -> np.ndarray:
        out, start = np.empty((n_rows, sum(term.width for term in terms)), order="F"), 0
        for term in terms:
            blocks = [
                _dense_block(self.variables[place].levels, values[place], in_full)
                for place, in_full in zip(term.variables, term.in_full, strict=True)
            ]
            write_dense_product(out.T[start : start + term.width], blocks)
            start += term.width
        return out

    def _sparse(self, term: Product, values: list[Any]) -> sparse.csr_array:
        places = [(term.variables[k], term.in_full[k]) for k in self._column_order(term)]
        product = sparse_product(
            [_sparse_block(self.variables[j].levels, values[j], in_full) for j, in_full in places]
        )
        return product if product.shape[1] == term.width else product[:, : term.width]


@saved("formula_column")
@dataclass(frozen=True)
class OneColumn:
    """The `Encoding` of one column of a design, without its intercept."""

    design: FormulaDesign
    column: int

    @property
    def names(self) -> np.ndarray:
        return self.design.names[[self.column]]

    @property
    def has_intercept(self) -> bool:
        return False

    def groups(self, names: Sequence[str]) -> tuple[TermGroup, ...]:
        groups = self.design.groups(names)
        return tuple(replace(each, columns=(0,)) for each in groups if self.column in each.columns)

    @property
    def numbered_levels(self) -> dict[int, tuple[float, ...]]:
        return self.design.numbered_levels

    @property
    def jumps(self) -> frozenset[int]:
        return self.design.jumps

    def encode(self, table: Table, checked: bool = True) -> tuple[Any, None]:
        column = self.design.encode(table, checked)[0][:, [self.column]]
        return column.toarray() if sparse.issparse(column) else column, None


def _check_memory(n_rows: int, width: int) -> None:
    if 8 * n_rows * width > MAX_DUMMY_BYTES:
        raise ValueError(
            f"The formula has {width} columns, which for {n_rows} rows take over "
            f"{MAX_DUMMY_BYTES >> 30} GiB. Use fewer terms, or merge rare levels."
        )


def _dense_block(levels: Levels | None, value: Any, in_full: bool) -> np.ndarray:
    """A variable's columns by rows."""
    if levels is None:
        return np.atleast_2d(value.T)
    if in_full or levels.contrast == "treatment":
        block = np.arange(not in_full, len(levels.labels))[:, None] == value.values
    else:
        block = levels.coding(in_full)[0].toarray().T[:, value.values]
    return np.where(value.missing, np.nan, block) if value.missing.any() else block


def _sparse_block(levels: Levels | None, value: Any, in_full: bool) -> sparse.csr_array:
    """A variable's rows by columns."""
    if levels is None:
        return as_sparse(value.reshape(len(value), -1))
    coding = levels.coding(in_full)[0]
    if value.missing.any() and coding.shape[1]:
        # A missing code counts from the end, and so picks this further row.
        unknown = sparse.csr_array(([np.nan], ([0], [0])), shape=(1, coding.shape[1]))
        coding = sparse.csr_array(sparse.vstack([coding, unknown]))
    return coding[value.values]


def _learn_variables(
    nodes: Collection[Node], n_terms: int, evaluator: Evaluator, columns: dict[str, Column]
) -> tuple[Variable, ...]:
    """Stops as soon as their columns are too many, in whatever terms they stand."""
    variables = []
    least_width = n_terms + sum(map(_stated_width, nodes))
    for node in nodes:
        if least_width > MAX_COEFFICIENTS:
            raise ValueError(
                f"The formula has over {MAX_COEFFICIENTS} coefficients, which is the limit. "
                + _FEWER_COLUMNS
            )
        variables.append(_learn_variable(node, evaluator, columns))
        least_width += variables[-1].size(in_full=False) - 1 - _stated_width(node)
    # Two curves of one column keep the arguments that tell them apart.
    shortened = [_short_label(node) for node in nodes]
    uses = Counter(shortened)
    return tuple(
        variable if short is None or uses[short] > 1 else replace(variable, short_label=short)
        for variable, short in zip(variables, shortened, strict=True)
    )


def _short_label(node: Node) -> str | None:
    """ns(x) for ns(x, knots=c(1, 2, 3)); None for all but a curve with long arguments."""
    if not node.is_call(*_CURVES):
        return None
    arguments = ", ".join(map(str, node.children[1:]))
    return f"{node.value}({node.children[0]})" if len(arguments) > _SHORT_ARGUMENTS else None


def _stated_width(node: Node) -> int:
    """The columns of a curve such as ns(x, 4) beyond its first, as far as its text tells."""
    if not node.is_call("poly", "ns", "bs", "cr", "cc") or len(node.children) != 2:
        return 0
    size = node.children[1]
    if size.kind == "keyword" and size.value in ("df", "degree"):
        size = size.children[0]
    if not isinstance(size.value, int):
        return 0
    return min(size.value, MAX_CURVE_COLUMNS) - 1 - node.is_call("cr", "cc")


def _learn_variable(
    node: Node, evaluator: Evaluator, columns: dict[str, Column], label: str | None = None
) -> Variable:
    label = label or node.label
    learned, value = evaluator.learn(node, label)
    sources = [columns[name] for name in learned.columns()]
    variable = Variable(label, learned, tuple(column.position for column in sources))
    if not isinstance(value, Column):
        check_span(label, value.ravel(order="K"))
        variable = replace(variable, width=1 if value.ndim == 1 else value.shape[1])
    elif is_plain_factor(learned) and not sources[0].is_categorical:
        return replace(variable, numbered=((sources[0].position, _numbers_in_order(learned)),))
    numbered, jumps = [], []
    for name in dict.fromkeys(n for each in learned.walk() if _jumps(each) for n in each.columns()):
        if not columns[name].is_categorical:
            values = pd.unique(evaluator.column(name))
            if len(values) <= _FEW_VALUES:
                numbered.append((columns[name].position, tuple(sorted(values.tolist()))))
            else:
                jumps.append(columns[name].position)
    return replace(variable, numbered=tuple(numbered), jumps=tuple(jumps))


def _learn_smooth(
    node: Node, evaluator: Evaluator, columns: dict[str, Column]
) -> tuple[Variable, ...]:
    """The basis of a call of s(), and any variable that by= multiplies it with."""
    given = [child for child in node.children if child.kind == "keyword" and child.value == "by"]
    by = tuple(_learn_variable(child.children[0], evaluator, columns) for child in given)
    if len(by) > 1 or (by and by[0].width > 1):
        raise ValueError(f"In the term {node.label!r}, by= must be one factor or one number.")
    plain = replace(node, children=tuple(child for child in node.children if child not in given))
    # A factor's levels have constants of their own, but a number's effect needs that of the curve.
    has_constant = bool(by) and by[0].levels is None
    learned = evaluator.learn_smooth(plain, has_constant, node.label)
    label = f"s({', '.join(str(child) for child in node.children if child.kind != 'keyword')})"
    sources = tuple(columns[name].position for name in learned.columns())
    return Variable(label, learned, sources, len(learned.value.roughness)), *by


def _refuse_repeated_smooths(design: FormulaDesign) -> FormulaDesign:
    for name, count in Counter(each.name for each in design.smooths).items():
        if count > 1:
            raise ValueError(f"A formula has {name} twice, with other options. Keep one of them.")
    return design


def _learn_offset(node: Node, evaluator: Evaluator, columns: dict[str, Column]) -> Variable:
    variable = _learn_variable(node.children[0], evaluator, columns, node.label)
    if variable.levels is not None or variable.width > 1:
        raise ValueError(f"The term {node.label!r} must hold one number for each row.")
    return variable


def _jumps(node: Node) -> bool:
    is_step = node.kind in ("call", "operator") and node.value in STEPPED
    return is_step or isinstance(node.value, Levels | Bins)


def _numbers_in_order(node: Node) -> tuple[float, ...]:
    """The values of a column that a plain factor's levels stand for."""
    if node.children[0].kind == "column":
        return tuple(node.value.values)
    inner = node.children[0]
    number_of = dict(zip(inner.value.labels, _numbers_in_order(inner), strict=True))
    return tuple(number_of[value] for value in node.value.values)


def _code_terms(
    terms: list[tuple[int, ...]], variables: tuple[Variable, ...], intercept: bool
) -> tuple[Product, ...]:
    """R's rule: a factor has contrasts if the rest of its term lies within an earlier term.

    Otherwise it has a dummy for every level. Without an intercept, so has the first factor of all.
    """
    products = []
    # For each variable, a bit for each earlier term that holds it.
    holders = [0] * len(variables)
    needs_constant = not intercept
    # The sets of numeric variables whose product is a sum of the columns so far.
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    for number, term in enumerate(terms):
        factors = [place for place in term if variables[place].levels is not None]
        in_full = dict.fromkeys(term, False)
        for place in factors:
            rest = [holders[other] for other in term if other != place]
            is_within_earlier = not rest or reduce(operator.and_, rest) != 0
            in_full[place] = needs_constant or not is_within_earlier
            needs_constant = False
        width = math.prod(variables[place].size(in_full[place]) for place in term)
        if all(in_full[place] for place in factors):
            # The dummies of a:b add up to the intercept. R shows NA for the last; here it goes.
            numeric = frozenset(term) - set(factors)
            if numeric in spanned and all(variables[place].width == 1 for place in numeric):
                width -= 1
            spanned.add(numeric)
        for place in term:
            holders[place] |= 1 << number
        if width:
            products.append(Product(term, tuple(in_full.values()), width))
    return tuple(products)
