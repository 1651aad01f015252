"""The operators and the functions without memory that a formula may use, by R's and NumPy's names.

A value is an array with a number for each row, a categorical `Column`, or a constant. A condition
is a `Column` with the levels False and True, so that it can be unknown in some rows.
"""

import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from ..._runtime.limits import MAX_LISTED_VALUES
from ..columns import MISSING, Column
from ..labels import text_of


class FormulaError(ValueError):
    """A function cannot use its arguments. The message goes on from the name of the term."""


def numbers(value: Any) -> Any:
    """A value as numbers. True counts as 1 and False as 0."""
    if isinstance(value, Column):
        levels = value.levels or ()
        if not all(isinstance(level, bool) for level in levels):
            problem = f"it needs numbers, but {value.name!r} holds categories such as {levels[0]!r}"
            if year := re.match(r"(\d{4})-\d\d-\d\d", str(levels[0])):
                days = f"(pd.to_datetime(X[{value.name!r}]) - pd.Timestamp('{year[1]}')).dt.days"
                problem += f". For dates, add a column of days to X, as with {days}"
            raise FormulaError(problem)
        return np.array([*levels, np.nan], dtype=np.float64)[value.values]
    if np.asarray(value).dtype.kind not in "iufb":
        raise FormulaError(f"it needs numbers, not text such as {np.ravel(value).tolist()[0]!r}")
    return np.asarray(value, dtype=np.float64)


def _condition(truth: Any, unknown: Any) -> Any:
    if np.ndim(truth) == 0:
        return bool(truth)
    return Column("a condition", -1, np.where(unknown, MISSING, truth), (False, True))


def _logical(function: np.ufunc) -> Callable[..., Any]:
    def apply(*values: Any) -> Any:
        values = tuple(map(numbers, values))
        return _condition(function(*values), reduce(np.logical_or, map(np.isnan, values)))

    return apply


def _labels(value: Any) -> Any:
    """A categorical column as the label of each row; anything else as it is."""
    return value.labels() if isinstance(value, Column) else value


def spellings(level: Any) -> set[Any]:
    """As in R, the level 2 also goes by the text "2", and a day by "2020-01-31"."""
    return {level, str(level), text_of(level)}


def _is_in(value: Any, choices: Any) -> Any:
    if isinstance(choices, np.ndarray | Column):
        raise FormulaError("%in% needs a list on its right, such as c('a', 'b')")
    choices = choices if isinstance(choices, tuple) else (choices,)
    if not isinstance(value, Column):
        return _condition(np.isin(numbers(value), numbers(choices)), np.isnan(numbers(value)))
    wanted = set(choices)
    found = np.array([bool(spellings(level) & wanted) for level in value.levels or ()])
    return _condition(found[value.values], value.missing)


def _equal(left: Any, right: Any) -> Any:
    if isinstance(left, Column) and isinstance(right, Column):
        return _condition(_labels(left) == _labels(right), left.missing | right.missing)
    for column, other in ((left, right), (right, left)):
        if isinstance(column, Column) and np.ndim(other) == 0:
            return _is_in(column, other)
    return _logical(np.equal)(left, right)


def _if_else(test: Any, yes: Any, no: Any) -> Any:
    test = numbers(test)
    if any(isinstance(each, str) or _holds_text(each) for each in (yes, no)):
        yes, no = (np.asarray(_labels(each), dtype=object) for each in (yes, no))
        return np.where(np.isnan(test), np.array(None), np.where(test != 0, yes, no))
    return np.where(np.isnan(test), np.nan, np.where(test != 0, numbers(yes), numbers(no)))


def _holds_text(value: Any) -> bool:
    if isinstance(value, Column):
        return not all(isinstance(level, bool) for level in value.levels or ())
    return isinstance(value, np.ndarray) and value.dtype == object


def _numeric(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*values: Any, **options: Any) -> Any:
        if isinstance(function, np.ufunc) and (options or len(values) != function.nin):
            # NumPy would write its result into a further argument.
            raise FormulaError(f"{function.__name__} takes {function.nin} unnamed argument(s)")
        return function(*map(numbers, values), **options)

    return apply


def _log(x: Any, base: Any = None) -> Any:
    return np.log(numbers(x)) if base is None else np.log(numbers(x)) / np.log(numbers(base))


def _round(x: Any, digits: int = 0) -> Any:
    return np.round(numbers(x), digits)


def _clip(x: Any, lower: Any = None, upper: Any = None) -> Any:
    x = numbers(x) if lower is None else np.maximum(numbers(x), numbers(lower))
    return x if upper is None else np.minimum(x, numbers(upper))


def _concatenate(*values: Any) -> tuple[Any, ...]:
    return tuple(v for value in values for v in (value if isinstance(value, tuple) else [value]))


def _sequence(start: float, to: float, by: float | None = None) -> tuple[float, ...]:
    if by is None:
        by = 1 if start <= to else -1
    count = int(np.floor((to - start) / by + 1e-10)) + 1
    if not 0 < count <= MAX_LISTED_VALUES:
        raise FormulaError(f"no short list runs from {start} to {to} in steps of {by}")
    return tuple(start + k * by for k in range(count))


_not = _logical(np.logical_not)

OPERATORS: dict[str, Callable[..., Any]] = {
    "+": lambda *values: reduce(np.add, map(numbers, values)),
    "-": lambda a, b=None: -numbers(a) if b is None else numbers(a) - numbers(b),
    "*": _numeric(np.multiply),
    "/": _numeric(np.divide),
    "^": lambda base, exponent: numbers(base) ** numbers(exponent),
    "%%": _numeric(np.mod),
    "%/%": _numeric(np.floor_divide),
    "<": _logical(np.less),
    "<=": _logical(np.less_equal),
    ">": _logical(np.greater),
    ">=": _logical(np.greater_equal),
    "==": _equal,
    "!=": lambda left, right: _not(_equal(left, right)),
    "&": _logical(np.logical_and),
    "|": _logical(np.logical_or),
    "||": _logical(np.logical_or),
    "!": _not,
    "%in%": _is_in,
    ":": _sequence,
}

_NUMPY = {
    name: name
    for name in (
        "abs absolute fabs sign sqrt cbrt square power exp exp2 expm1 log2 log10 log1p sin cos "
        "tan sinh cosh tanh arcsin arccos arctan arctan2 arcsinh arccosh arctanh floor ceil trunc "
        "minimum maximum hypot radians deg2rad"
    ).split()
}
_NUMPY |= {f"a{name}": f"arc{name}" for name in "sin cos tan tan2 sinh cosh tanh".split()}
_NUMPY |= {"ceiling": "ceil", "pmin": "minimum", "pmax": "maximum"}

# Each row's result depends on that row alone.
ROW_WISE: dict[str, Callable[..., Any]] = {
    **{name: _numeric(getattr(np, numpy_name)) for name, numpy_name in _NUMPY.items()},
    **dict.fromkeys(["logit", "qlogis"], _numeric(special.logit)),
    **dict.fromkeys(["expit", "plogis"], _numeric(special.expit)),
    **dict.fromkeys(["ifelse", "where"], _if_else),
    "log": _log,
    "round": _round,
    "clip": _clip,
    "as.numeric": numbers,
    "as.integer": _numeric(np.trunc),
    "I": lambda x: x,
}

# Of constants alone.
LISTS: dict[str, Callable[..., Any]] = {"c": _concatenate, "seq": _sequence}

# Computed from the `Sample` of the training rows, and constants from then on.
SUMMARIES: dict[str, Callable[..., Any]] = {
    "mean": lambda x: x.mean(),
    "median": lambda x: x.quantile(0.5),
    "min": lambda x: x.values.min(),
    "max": lambda x: x.values.max(),
    "sum": lambda x: x.total(x.values),
    "sd": lambda x: np.sqrt(x.variance(ddof=1)),
    "var": lambda x: x.variance(ddof=1),
    "np.std": lambda x: np.sqrt(x.variance(ddof=0)),
    "np.var": lambda x: x.variance(ddof=0),
    "quantile": lambda x, probs=(0, 0.25, 0.5, 0.75, 1): x.quantile(probs),
}

# pandas' methods, as in x.mean(), and the functions that they stand for.
METHODS = {name: name for name in "mean median min max sum var quantile clip abs round".split()}
METHODS["std"] = "sd"

# The functions and operators whose results move in steps.
STEPPED = {"floor", "ceil", "ceiling", "trunc", "round", "sign", "as.integer", "%%", "%/%"}
STEPPED |= {"<", "<=", ">", ">=", "==", "!=", "&", "|", "||", "!", "%in%"}


def _contrast(kind: str, n: Any = None, base: Any = None, reference: Any = None) -> tuple[Any, ...]:
    """To R, `n` is the number of levels. In Python's spelling, the reference stands there."""
    return kind, n, reference if base is None else base


_CONTRAST_NAMES = {
    "treatment": ["contr.treatment", "Treatment", "treatment"],
    "sum": ["contr.sum", "Sum", "sum"],
    "helmert": ["contr.helmert", "Helmert", "helmert"],
    "poly": ["contr.poly", "Poly", "poly"],
    "last": ["contr.SAS"],
}
CONTRASTS = {name: kind for kind, names in _CONTRAST_NAMES.items() for name in names}
LISTS |= {
    name: partial(_contrast, kind)
    for name, kind in CONTRASTS.items()
    if name not in _CONTRAST_NAMES
}

# What a name means if X has no such column.
CONSTANTS: dict[str, Any] = {
    **dict.fromkeys(["TRUE", "True", "T"], True),
    **dict.fromkeys(["FALSE", "False", "F"], False),
    **dict.fromkeys(["NULL", "None"], None),
    **dict.fromkeys(["Inf", "np.inf"], np.inf),
    **dict.fromkeys(["pi", "np.pi"], np.pi),
    "np.e": np.e,
    **{name: name for name in CONTRASTS},
}
