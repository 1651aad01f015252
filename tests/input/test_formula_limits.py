"""Whatever the text of a formula, it gives a fit or a ValueError, and soon."""

import copy
import pickle
import random
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skzi import HurdleRegressor, PoissonRegressor
from skzi._runtime.limits import MAX_FORMULA_DEPTH

N = 2000
rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "x": rng.normal(size=N),
        "t": rng.uniform(1, 3, N),
        "k": rng.integers(0, 4, N),
        "a": rng.choice(["p", "q", "r"], N),
        "flag": rng.random(N) < 0.5,
        "g": np.arange(N) % 8,
        "f": pd.Categorical(np.arange(N) % 100),
    }
)
Y = rng.poisson(2, N)


def several(pattern, count, joint=" + "):
    return joint.join(pattern.format(j) for j in range(1, count + 1))


TOO_LARGE = {
    "characters": ("x" + " " * 250_000, "250000 characters"),
    "symbols": (several("x", 30_000), "50000 names"),
    "brackets": ("(" * 1000 + "x" + ")" * 1000, "120 nested"),
    "calls": ("abs(" * 400 + "x" + ")" * 400, "120 nested"),
    "signs": ("-" * 1000 + "x", "120 nested"),
    "colons": (several("x", 1000, ":"), "120 nested"),
    "powers": (f"I({several('x', 1000, '^')})", "120 nested"),
    "response": (several("x", 1000, "*") + " ~ x", "120 nested"),
    "sum": (several("I(x + {})", 5001), "limit is 5000"),
    "17-way product": (several("I(x + {})", 17, " * "), "too many interactions"),
    "square": (f"({several('I(x + {})', 400)})^2", "too many interactions"),
    "repeated work": (several(f"({several('I(x + {})', 11)})^11", 20), "steps"),
    "variables of a term": (f"x %in% ({several('I(x + {})', 70)})", "64 variables"),
    "crossed factors": (several("factor(k + {})", 12, " * "), "16777215 coefficients"),
    "curves": (several("poly(x + {}, 200)", 30), "5000 coefficients"),
    "factors": (several("factor(x + {})", 1000), "5000 coefficients"),
    "crossed curves": ("ns(x, 200):bs(t, 200)", "40000 coefficients"),
    "knots": ("cr(x, knots=seq(-0.95, 0.95, 0.0002))", "9501 knots make over 200"),
    "knots and degree": ("bs(x, knots=seq(-1, 1, 0.02), degree=100)", "over 200"),
    "contrasts": ("C(cut(x, 400), contr.poly)", "term.*over 200"),
    "breaks": ("cut(x, -9000:9000)", "10000 intervals"),
    "lists": (several("I(x + {} %in% 1:9999)", 1000), "100000 values"),
    "random slopes": ("(f | g)", "100 random intercepts and slopes, and 5050 variances"),
    "independent slopes": ("diag(f | g)", "limits are 60"),
    "covariances": ("(ns(x, 30) | g)", "496 variances"),
    "groupings": ("(1 | x * t * k * a * flag * g * f)", "60 random terms"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_what_is_too_large_is_refused(case):
    formula, message = TOO_LARGE[case]
    with pytest.raises(ValueError, match=message):
        PoissonRegressor(formula=formula).fit(X, Y)


@pytest.mark.parametrize("case", ["curves", "knots", "crossed curves"])
def test_columns_are_counted_before_they_are_made(case):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError):
            PoissonRegressor(formula=TOO_LARGE[case][0]).fit(pd.concat([X] * 5), np.tile(Y, 5))
        assert tracemalloc.get_traced_memory()[1] < 8 * 5 * N * 200  # one curve's columns
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("call", ["abs(", "scale(", "ifelse(k == 1, t, "])
def test_the_deepest_formula_can_be_fitted_and_saved(call):
    formula = call * (MAX_FORMULA_DEPTH - 1) + "abs(x)" + ")" * (MAX_FORMULA_DEPTH - 1)
    model = PoissonRegressor(formula=formula).fit(X, Y)
    restored = copy.deepcopy(pickle.loads(pickle.dumps(model)))
    assert_array_equal(restored.predict(X), model.predict(X))


COLUMNS = "x x t t k a a flag g".split()
CONSTANTS = (
    "0 1 1 2 3 4 -1 0.5 1e308 Inf TRUE FALSE NULL 'p' '2' '' c() c(1,2) c('p','q') 1:3 . "
    "contr.sum contr.poly contr.treatment(3) contr.treatment(2,1) contr.helmert()"
).split()
FUNCTIONS = (
    "I I log sqrt round clip ifelse pmin as.numeric mean quantile sd c seq factor relevel C C cut "
    "scale standardize poly ns bs cr cc offset offset diag Q x.mean contr.treatment"
).split()
KEYWORDS = (
    "x df degree knots Boundary.knots intercept raw ref base levels labels right include.lowest "
    "center scale ddof lower_bound constraints"
).split()
OPERATORS = "+ + + + - * * : / ^ %in% | || == > & %%".split()
DEBRIS = [*"()[]{}~,=!`'\\$\n\0²٣", "::", "", "", ""]


def random_expression(draw, depth):
    kind = draw.random()
    if depth == 0 or kind < 0.2:
        return draw.choice(COLUMNS if draw.random() < 0.85 else CONSTANTS)
    inner = random_expression(draw, depth - 1)
    if kind < 0.5:
        return f"{inner} {draw.choice(OPERATORS)} {random_expression(draw, depth - 1)}"
    if kind < 0.6:
        return draw.choice(["({})", "({})", "-{}", "({} | g)", "({})^2"]).format(inner)
    arguments = [inner]
    for _ in range(draw.choice([0, 0, 1, 1, 1, 2, 3])):
        keyword = draw.choice(KEYWORDS) + "=" if draw.random() < 0.3 else ""
        arguments.append(keyword + draw.choice(CONSTANTS if draw.random() < 0.9 else COLUMNS))
    return f"{draw.choice(FUNCTIONS)}({', '.join(arguments)})"


def random_formula(draw):
    text = random_expression(draw, draw.randint(1, 3))
    if draw.random() < 0.15:
        place = draw.randrange(len(text))
        text = text[:place] + draw.choice(DEBRIS) + text[place + draw.randint(0, 1) :]
    return text


@pytest.mark.filterwarnings("ignore::skzi.exceptions.SkziWarning")
def test_random_text_gives_a_fit_or_a_value_error():
    draw, frame, n_fits = random.Random(0), X[:60].drop(columns="f"), 0
    for _ in range(300):
        formula = random_formula(draw)
        try:
            model = HurdleRegressor(formula=formula, max_iter=2).fit(frame, Y[:60])
        except ValueError as error:
            assert type(error) is ValueError, formula
        else:
            n_fits += 1
            assert model.predict(frame).shape == (60,), formula
    assert n_fits > 60
