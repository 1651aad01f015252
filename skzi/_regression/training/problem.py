"""What a fit is asked to do, as plain arrays in the user's units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from ..._input.design import Encoding
from ..._input.formula.design import FormulaDesign, smooths_of
from ..._input.random_terms import RandomTerm
from ..._input.table import Table
from .. import tolerances
from ..laws.contract import Law, at_rows

MAX_ITER = 1000
# A sparse design this small is faster, and better conditioned, as a centred dense one.
DENSIFY_CELLS = 100_000
# Equal rows are merged in a problem with at most this many.
MERGE_ROWS = 500
# About the information in a row of sparse data.
_FIRST_STRENGTH = 0.2

# Each random term, after the part that it adds to.
RandomTerms = Sequence[tuple[str, RandomTerm]]


@dataclass(frozen=True)
class Part:
    """What makes one linear predictor. Parts with equal designs share one `matrix` object."""

    matrix: Any  # rows by terms, without the intercept: an array, or a CSR array
    intercept: bool = True
    offset: np.ndarray | None = None

    def predictor(self, intercept: float, coef: np.ndarray) -> np.ndarray:
        """Without the offset."""
        return intercept + self.matrix @ coef


@dataclass(frozen=True)
class RandomRows:
    """One random term on some rows."""

    part: str
    name: str  # of its grouping
    n_levels: int
    codes: np.ndarray  # by row; -1 where the effects are not known
    covariates: np.ndarray  # effects by rows, with a row of ones for an intercept

    @property
    def width(self) -> int:
        return len(self.covariates)


@dataclass(frozen=True)
class Rows:
    """All that a prediction needs of some rows."""

    n_rows: int
    parts: dict[str, Part]
    known: dict[str, np.ndarray] = field(default_factory=dict)  # such as the number of trials
    random: tuple[RandomRows, ...] = ()
    at_modes: bool = False  # whether a known group's effects are taken to be their modes

    def take(self, rows: Any) -> "Rows":
        """Some of the rows, by a slice or by positions."""
        matrices: dict[int, Any] = {}
        parts = {}
        for name, part in self.parts.items():
            if id(part.matrix) not in matrices:
                matrices[id(part.matrix)] = part.matrix[rows]
            parts[name] = Part(matrices[id(part.matrix)], part.intercept, _at(part.offset, rows))
        random = tuple(
            replace(term, codes=term.codes[rows], covariates=term.covariates[:, rows])
            for term in self.random
        )
        n_rows = len(range(self.n_rows)[rows] if isinstance(rows, slice) else rows)
        return Rows(n_rows, parts, at_rows(self.known, rows), random, self.at_modes)

    def certain_zeros(self) -> np.ndarray:
        """The rows without exposure or trials, whose y can only be zero."""
        offset = self.parts["mean"].offset
        zeros = np.zeros(self.n_rows, dtype=bool) if offset is None else offset == -np.inf
        return zeros | (self.known["trials"] == 0) if "trials" in self.known else zeros


def _at(values: np.ndarray | None, rows: Any) -> np.ndarray | None:
    return None if values is None else values[rows]


def has_intercept(law: Law, part: str, design: Encoding) -> bool:
    """Whether a part has an intercept: the law's constants may take its place."""
    return design.has_intercept and not (part == "mean" and law.constants.replace_intercept)


def encode(
    law: Law,
    designs: Mapping[str, Encoding],
    random: RandomTerms,
    table: Table,
    known: Mapping[str, np.ndarray],
    checked: bool = True,
) -> Rows:
    """The rows of a table. An "exposure" among the `known` becomes an offset of the mean part.

    Unless `checked`, nothing is reported, and values that cannot be computed are NaN.
    """
    known = dict(known)
    exposure = known.pop("exposure", None)
    done: list[tuple[Encoding, Any]] = []
    parts = {}
    for name, design in designs.items():
        # Parts that differ in their offsets alone still share their matrix.
        fixed = design.without_offsets if isinstance(design, FormulaDesign) else design
        matrix = next((found for other, found in done if other is fixed or other == fixed), None)
        if matrix is None:
            matrix = fixed.encode(table, checked)[0]
            done.append((fixed, matrix))
        offset = design.offset(table, checked) if isinstance(design, FormulaDesign) else None
        if name == "mean" and exposure is not None:
            with np.errstate(divide="ignore"):
                offset = np.log(exposure) + (0 if offset is None else offset)
        parts[name] = Part(matrix, has_intercept(law, name, design), offset)
    return Rows(table.n_rows, parts, known, _encode_random(random, table, checked))


def _encode_random(random: RandomTerms, table: Table, checked: bool) -> tuple[RandomRows, ...]:
    terms, codes = [], {}
    for part, term in random:
        if term.grouping not in codes:
            codes[term.grouping] = term.codes(table)
        covariates = np.ones((len(term.effect_names), table.n_rows))
        if len(term.design.names):
            slopes = term.design.encode(table, checked)[0]
            covariates[int(term.design.has_intercept) :] = as_dense(slopes).T
        terms.append(RandomRows(part, term.name, term.n_levels, codes[term.grouping], covariates))
    return tuple(terms)


def as_dense(matrix: Any) -> np.ndarray:
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@dataclass(frozen=True)
class QuadraticForm:
    """One term of the penalty: `strength / 2` times b' S b, for slopes b of one part.

    Without a `matrix` it is ridge: the sum of squares of all slopes of standardised columns.
    """

    part: str
    strength: float  # against the total log-likelihood
    columns: tuple[int, ...] = ()  # of the part's design
    matrix: np.ndarray | None = None  # S over those columns, in their own units
    # A smooth's strength is only a start, and is chosen from the data. Its S is diagonal, and no
    # standardised coefficient gets more than the ceiling, so that the strength may be infinite.
    is_smooth: bool = False
    ceiling: float = np.inf

    def on_columns(self, kept: np.ndarray) -> "QuadraticForm":
        """For a design that has only these of its columns, in order."""
        if self.matrix is None:
            return self
        _, own, places = np.intersect1d(self.columns, kept, return_indices=True)
        return replace(self, columns=tuple(places.tolist()), matrix=self.matrix[np.ix_(own, own)])


def ridge(law: Law, strength: float) -> tuple[QuadraticForm, ...]:
    """A ridge penalty on every part."""
    return tuple(QuadraticForm(part, strength) for part in law.parts if strength)


def roughness(designs: Mapping[str, Encoding], total_weight: float) -> tuple[QuadraticForm, ...]:
    """A penalty for each smooth, at a strength that leaves it a few degrees of freedom."""
    forms = []
    for part, design in designs.items():
        for term in smooths_of(design):
            weights = term.smooth.roughness[-len(term.penalised) :]
            strength = _FIRST_STRENGTH * total_weight / weights[len(weights) // 3]
            forms.append(QuadraticForm(part, strength, term.penalised, np.diag(weights), True))
    return tuple(forms)


def _do_nothing() -> None:
    pass


@dataclass(frozen=True)
class Settings:
    """How to fit."""

    penalty: tuple[QuadraticForm, ...] = ()
    max_iter: int = MAX_ITER
    tol: float = tolerances.GAIN_PER_ROW
    solver: str = "auto"  # for inflation: or "em", or "newton"
    restarts: bool = True
    n_nodes: int | None = 1  # of the quadrature over random effects; None for as many as needed
    progress: Callable[[], object] = _do_nothing  # called at each step


@dataclass(frozen=True)
class Start:
    """An earlier fit to the same rows, in a form that holds for any columns and weights."""

    predictors: dict[str, np.ndarray]  # by part and row, without random effects
    constants: np.ndarray
    variances: np.ndarray  # the solver's parameters for any random effects


@dataclass(frozen=True)
class Problem:
    """A law, the rows and outcomes to fit it to, and how."""

    law: Law
    rows: Rows
    y: np.ndarray
    weights: np.ndarray
    settings: Settings = Settings()
    clusters: np.ndarray | None = None  # codes
    # Under sampling weights, their squares: what a row's score adds to the sandwich's middle.
    squared_weights: np.ndarray | None = None
    start: Start | None = None
    # What made the rows, and will make new ones. The solver needs neither.
    designs: Mapping[str, Encoding] = field(default_factory=dict)
    random: RandomTerms = ()

    @property
    def blocks(self) -> np.ndarray | None:
        """Codes of the rows that make one observation together, if a row is none by itself."""
        return self.rows.known.get("block")

    def informative(self) -> np.ndarray:
        """Which rows bear on the estimates: those with both weight and exposure."""
        used = (self.weights > 0) & ~self.rows.certain_zeros()
        if not used.any():
            raise ValueError("No row has both a positive weight and a positive exposure.")
        return used

    def with_y(self, y: np.ndarray) -> Self:
        """The same problem for another response."""
        law, further = self.law.suited_to(y, self.weights, self.rows.known)
        rows = replace(self.rows, known=self.rows.known | further)
        return replace(self, law=law, rows=rows, y=y)

    def for_response(self, y: np.ndarray) -> Self:
        """`with_y`, and without any part that the law lacks for this response."""
        problem = self.with_y(y)
        rows, parts = problem.rows, problem.law.parts
        if len(parts) == len(rows.parts):
            return problem
        return replace(
            problem,
            rows=replace(
                rows,
                parts={name: rows.parts[name] for name in parts},
                random=tuple(term for term in rows.random if term.part in parts),
            ),
            designs={name: design for name, design in self.designs.items() if name in parts},
            random=[(part, term) for part, term in self.random if part in parts],
        )

    def with_parts(self, parts: dict[str, Part]) -> Self:
        """The same problem with some parts added or replaced. It has no `designs`."""
        return replace(self, rows=replace(self.rows, parts=self.rows.parts | parts), designs={})

    def without_columns(self, part: str, columns: Sequence[int]) -> Self:
        """The same problem without some columns of one part's design."""
        old = self.rows.parts[part]
        kept = np.setdiff1d(np.arange(old.matrix.shape[1]), columns)
        forms = (f.on_columns(kept) if f.part == part else f for f in self.settings.penalty)
        smaller = self.with_parts({part: replace(old, matrix=old.matrix[:, kept])})
        return smaller.with_penalty(tuple(forms))

    def with_penalty(self, forms: tuple[QuadraticForm, ...]) -> Self:
        return replace(self, settings=replace(self.settings, penalty=forms))

    @property
    def has_smooths(self) -> bool:
        return any(form.is_smooth and form.columns for form in self.settings.penalty)

    def with_zero_columns(self, part: str, columns: Sequence[int]) -> Self:
        """As `without_columns`, but the parameters keep their places, and so the `designs` hold."""
        old = self.rows.parts[part]
        matrix = old.matrix * ~np.isin(np.arange(old.matrix.shape[1]), columns)
        new = replace(old, matrix=matrix.tocsr() if sparse.issparse(matrix) else matrix)
        return replace(self.with_parts({part: new}), designs=self.designs)

    def merged(self) -> Self:
        """A small problem with its equal rows merged and sorted; any other as it is.

        Under separation rounding decides the estimates. In this one form, weighted, repeated and
        shuffled rows round alike.
        """
        parts = self.rows.parts.values()
        matrices = list({id(part.matrix): part.matrix for part in parts}.values())
        n_cells = self.rows.n_rows * sum(matrix.shape[1] for matrix in matrices)
        is_small = self.rows.n_rows <= MERGE_ROWS and n_cells <= DENSIFY_CELLS
        if not is_small or self.rows.random or self.blocks is not None:
            return self
        vectors = [self.y, self.clusters, *(p.offset for p in parts), *self.rows.known.values()]
        columns = [*map(as_dense, matrices), *(each for each in vectors if each is not None)]
        used = np.flatnonzero(self.informative())
        # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
        table = np.ascontiguousarray(np.column_stack(columns)[used] + 0.0)
        keys = table.view(np.dtype((np.void, table.itemsize * table.shape[1]))).ravel()
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        kept, squared, start = used[first], self.squared_weights, self.start
        return replace(
            self,
            rows=self.rows.take(kept),
            y=self.y[kept],
            weights=np.bincount(codes, self.weights[used]),
            clusters=_at(self.clusters, kept),
            squared_weights=None if squared is None else np.bincount(codes, squared[used]),
            start=start and replace(start, predictors=at_rows(start.predictors, kept)),
        )
