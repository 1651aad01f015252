"""The columns that a formula makes."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skzi._input.formula.design import FormulaDesign
from skzi._input.formula.syntax import parse
from skzi._input.formula.terms import expand
from skzi._input.table import read_fit, read_predict
from skzi._regression.questions.population import with_values
from skzi.exceptions import MisreadInputWarning, UnseenLevelWarning

X = pd.DataFrame(
    {
        "x": [0.5, 1, 2, 3.5, 4, 6, 7.5, 9, 10, 14, 15, 21],
        "a": list("pqr") * 4,
        "b": ["u"] * 6 + ["v"] * 6,
        "k": [0, 1, 2, 3] * 3,
        "flag": [True, False, False] * 4,
    }
)
NEW = X[:3].assign(x=[-2, 5, 30], b=["v", "u", "v"])
x, k = X["x"].to_numpy(), X["k"].to_numpy()

# model.matrix(terms(model.frame(formula, X)), NEW) in R, without the intercept.
FROM_R = {
    "poly(x, 3)": [
        [-0.4666779, 0.7781988, -1.454514],
        [-0.1330528, -0.129501, 0.3172187],
        [1.058465, 2.770469, 8.254925],
    ],
    "bs(x, df=5)": [
        [-5.21544, 0.8819512, -0.02588587, 0, 0],
        [0.189607, 0.6644722, 0.1449411, 0.0009797285, 0],
        [0, -0.1775583, 1.914904, -6.296016, 5.558671],
    ],
    "bs(x, knots=c(3, 8), degree=1)": [[-1, 0, 0], [0.6, 0.4, 0], [0, -0.6923077, 1.692308]],
    "ns(x, df=3)": [
        [0.1952367, -0.4825136, 0.2872769],
        [-0.09733059, 0.5997368, -0.3564855],
        [-1.1427, 0.5098156, 1.632884],
    ],
    "ns(x, knots=6, Boundary.knots=c(2, 12))": [
        [-0.6683448, 0.4177155],
        [0.4441857, -0.2354285],
        [-1.240261, 5.150163],
    ],
    "scale(x)": [[-1.547795], [-0.4412864], [3.510532]],
    "a * b": [[0, 0, 1, 0, 0], [1, 0, 0, 0, 0], [0, 1, 1, 0, 1]],
    "a / x": [[0, 0, -2, 0, 0], [1, 0, 0, 5, 0], [0, 1, 0, 0, 30]],
    "0 + a * b": [[1, 0, 0, 1, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 1, 1, 0, 1]],
    "C(a, contr.sum) * b": [[1, 0, 1, 1, 0], [0, 1, 0, 0, 0], [-1, -1, 1, -1, -1]],
    "C(a, contr.helmert)": [[-1, -1], [1, -1], [0, 2]],
    "C(a, contr.poly)": [
        [-0.7071068, 0.4082483],
        [-7.850462e-17, -0.8164966],
        [0.7071068, 0.4082483],
    ],
    "relevel(a, ref='r'):x + x": [[-2, -2, 0], [5, 0, 5], [30, 0, 0]],
}


def learn(formula, frame=X):
    table = read_fit(None, frame)
    (side,) = parse(formula, "formula").sides
    terms = expand(side, "formula", table.schema.names, table.schema.names)
    return FormulaDesign.learn(terms, table), table


def columns(formula, frame=X, new=None):
    design, table = learn(formula, frame)
    return design.matrix(table if new is None else read_predict(None, new, table.schema))


@pytest.mark.parametrize("formula", FROM_R)
@pytest.mark.parametrize("container", [pd.DataFrame, lambda d: pl.DataFrame(d.to_dict("list"))])
def test_new_rows_are_coded_as_in_r(formula, container):
    found = columns(formula, container(X), container(NEW))
    assert_allclose(found, FROM_R[formula], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "formula, expected",
    [
        ("I(k^2)", k**2),
        ("I(-k^2 + 2^-k)", -(k**2) + 0.5**k),
        ("I(2^k^2)", 2 ** (k**2)),
        ("I(x - k - 1)", x - k - 1),
        ("I(x / 2 * k)", x / 2 * k),
        ("I(3 * k %% 2)", 3 * (k % 2)),
        ("I(3 * k % 2)", 3 * k % 2),
        ("I(x > 3 & k < 2 | k == 3)", (x > 3) & (k < 2) | (k == 3)),
        ("I(!x > 3)", x <= 3),
        ("I((x > 3) + (k > 0))", (x > 3) * 1 + (k > 0)),
        ("I(k %in% 1:2)", np.isin(k, [1, 2])),
        ("I(a in ['p', 'r'])", X["a"] != "q"),
        ("I(a != 'p')", X["a"] != "p"),
        ("I(flag * x)", X["flag"] * x),
        ("I(flag == TRUE)", X["flag"]),
        ("ifelse(k > 0, log(k), -1)", np.where(k > 0, np.log(np.maximum(k, 1)), -1)),
        ("np.log1p(x)", np.log1p(x)),
        ("log(x, base=2)", np.log2(x)),
        ("pmax(x - 5, 0)", np.maximum(x - 5, 0)),
        ("sin(2 * pi * x / 12)", np.sin(2 * np.pi * x / 12)),
        ("cut(x, c(0, 4, Inf))", x > 4),
        ("cut(x, c(0, 4, Inf), right=FALSE)", x >= 4),
        ("I((x - x.mean()) / x.std())", (x - x.mean()) / x.std(ddof=1)),
        ("standardize(x)", (x - x.mean()) / x.std()),
    ],
)
def test_expressions(formula, expected):
    assert_allclose(columns(formula)[:, 0], expected, atol=1e-14)


@pytest.mark.parametrize(
    "formula",
    [
        "I(x - mean(x)) + I(x / sd(x, na.rm=TRUE)) + I(x > median(x)) + center(log(x))",
        "poly(scale(x), 2) * b + cr(x, df=4) + cc(x, df=3)",
        "bs(x, knots=quantile(x, c(0.3, 0.6))) + cut(x, 3) + factor(k)",
        "cut(x, quantile(x), include.lowest=TRUE) + ifelse(x > 5, 'high', a)",
    ],
)
def test_all_is_learned_in_fit(formula):
    design, table = learn(formula)
    design = pickle.loads(pickle.dumps(design))
    assert design == learn(formula)[0]
    one_by_one = [design.matrix(read_predict(None, X[j : j + 1], table.schema)) for j in range(12)]
    assert_allclose(np.vstack(one_by_one), design.matrix(table), atol=1e-14)


# Saved programs count on these columns.
@pytest.mark.parametrize(
    "formula, expected",
    [
        ("cr(x, df=4)", [[-1.003662, 0.1115417, -0.00681682], [1.068049, -1.814751, 2.047324]]),
        (
            "cr(x, df=3, constraints='center')",
            [[-1.003662, 0.1115417, -0.00681682], [1.068049, -1.814751, 2.047324]],
        ),
        (
            "cr(x, knots=c(3, 8))",
            [[-1.274272, 0.1041822, -0.004667662], [1.363107, -1.863181, 1.954444]],
        ),
        (
            "cc(x, df=4, lower_bound=0, upper_bound=24)",
            [[-0.5244011, -0.007871098, 0.1625338], [0.2261134, 0.875839, -0.06028651]],
        ),
        ("cc(x, df=2, constraints='center')", [[-0.6307719, 0.2977193], [-0.04639764, 1.019265]]),
        (
            "bs(x, df=4, lower_bound=0, upper_bound=24)",
            [
                [-1.261723, 0.08550526, -0.002057613, 0],
                [-0.02173913, 0.3345936, -1.761363, 2.448508],
            ],
        ),
    ],
)
def test_splines_in_pythons_spelling_keep_their_columns(formula, expected):
    assert_allclose(columns(formula, new=NEW[::2]), expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize(
    "formula, message, names",
    [
        ("relevel(factor(k), ref=2)", "for the level 2. R .* would take 1", "k_0 k_1 k_3"),
        ("C(k, base=1)", "quotes: '1' or '0'", "k_0 k_2 k_3"),
        ("C(a, contr.treatment(3))", r"number of levels.*contr.treatment\('p'\)", "a_p a_q"),
        ("as.numeric(factor(flag))", "as 1 and 2", None),
        ("C(k + 1, contr.treatment(4))", "the reference stays 1", None),
    ],
)
def test_a_number_that_r_takes_for_another_level_is_reported(formula, message, names):
    with pytest.warns(MisreadInputWarning, match=message):
        design = learn(formula)[0]
    assert names is None or design.names.tolist() == names.split()


def test_knots_stay_apart_in_a_column_of_mostly_zeros():
    frame = pd.DataFrame({"x": np.r_[np.zeros(60), x]})
    for formula in "ns(x, df=4)", "bs(x, df=6)":
        found = columns(formula, frame)
        assert np.linalg.matrix_rank(np.c_[np.ones(72), found]) == 1 + found.shape[1]


@pytest.mark.parametrize(
    "formula, names",
    [
        ("a * b", ["a_q", "a_r", "b_v", "a_q:b_v", "a_r:b_v"]),
        ("0 + a", ["a_p", "a_q", "a_r"]),
        ("a:b", ["a_p:b_u", "a_q:b_u", "a_r:b_u", "a_p:b_v", "a_q:b_v"]),
        ("factor(k) + flag", ["k_1", "k_2", "k_3", "flag_True"]),
        ("relevel(factor(k), ref='2')", ["k_0", "k_1", "k_3"]),
        ("C(a, contr.treatment('q'))", ["a_p", "a_r"]),
        ("C(a, contr.treatment(3, 2))", ["a_p", "a_r"]),
        ("C(k, contr.treatment(4, base=2))", ["k_0", "k_2", "k_3"]),
        ("C(a, contr.treatment(c('p', 'q', 'r')))", ["a_q", "a_r"]),
        ("C(a, contr.SAS(3))", ["a_p", "a_q"]),
        ("factor(k, 3:0)", ["k_2", "k_1", "k_0"]),
        ("relevel(a, 2)", ["a_p", "a_r"]),
        ("relevel(factor(k), 0)", ["k_1", "k_2", "k_3"]),
        ("C(a, Treatment(reference='r'))", ["a_p", "a_q"]),
        ("C(a, levels=['r', 'z', 'q', 'p'])", ["a_q", "a_p"]),
        ("factor(flag, labels=c('no', 'yes'))", ["flag_yes"]),
        ("C(b, contr.sum)", ["C(b, contr.sum)_u"]),
        ("poly(x,2) + log(x+1)", ["poly(x, 2)_1", "poly(x, 2)_2", "log(x + 1)"]),
        ("b + factor(b)", ["b_v", "b_v_"]),
    ],
)
def test_names(formula, names):
    assert learn(formula)[0].names.tolist() == names


def test_groups_know_their_factors_and_columns_of_x():
    design, table = learn("a * log(x + k) + relevel(factor(k), ref='2') + I(x > 3)")
    assert [(g.name, g.columns, g.sources, g.factors) for g in design.groups(X.columns)] == [
        ("a", (0, 1), (1,), ("a",)),
        ("log(x + k)", (2,), (0, 3), ("log(x + k)",)),
        ("relevel(factor(k), ref='2')", (3, 4, 5), (3,), ("relevel(factor(k), ref='2')",)),
        ("I(x > 3)", (6,), (0,), ("I(x > 3)",)),
        ("a:log(x + k)", (7, 8), (1, 0, 3), ("a", "log(x + k)")),
    ]
    assert design.numbered_levels == {3: (2, 0, 1, 3), 0: tuple(x)}
    many = learn("floor(x) + k", pd.DataFrame({"k": 1.0, "x": np.arange(20.0)}))[0]
    assert many.jumps == {1} and not many.numbered_levels


@pytest.mark.parametrize(
    "formula", ["x + g * b", "0 + g:x", "poly(x, 2) * g", "g:b", "C(g, sum) * x"]
)
def test_many_dummies_are_sparse_and_the_same_columns(formula, monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=600), "b": rng.choice(["u", "v", "w"], 600)})
    frame["g"] = pd.Categorical(np.arange(600) % 45)
    design, table = learn(formula, frame)
    matrix = design.encode(table)[0]
    assert isinstance(matrix, sparse.csr_array)
    if "sum" not in formula:
        last_dummies = matrix[:, -44:].toarray()
        assert np.count_nonzero(last_dummies, axis=1).max() == 1
    found = pd.DataFrame(matrix.toarray(), columns=design.names)
    monkeypatch.setattr("skzi._input.formula.design.MANY_LEVELS", 10**6)
    dense = learn(formula, frame)[0]
    assert_array_equal(found[dense.names], dense.encode(table)[0])


@pytest.mark.parametrize(
    "formula, column, value, reference",
    [
        ("a * x", "a", "new", "p"),
        ("0 + a", "a", "new", "p"),
        ("relevel(a, ref='r')", "a", "new", "r"),
        ("I(a == 'q') + a", "a", "new", "p"),
        ("factor(k)", "k", 7, 0),
    ],
)
def test_an_unseen_level_counts_as_the_reference(formula, column, value, reference):
    message = f"'{column}' has a level unseen.*{value!r}.*reference level {reference!r}"
    with pytest.warns(UnseenLevelWarning, match=message) as caught:
        found = columns(formula, new=NEW.assign(**{column: value}))
    assert len(caught) == 1
    assert_array_equal(found, columns(formula, new=NEW.assign(**{column: reference})))


def test_a_comparison_with_a_misspelt_level_is_reported():
    with pytest.warns(UnseenLevelWarning, match="compares 'a' with 'Q'"):
        learn("I(a %in% c('p', 'Q'))")


def test_unchecked_values_are_nan_and_quiet():
    design, table = learn(
        "log(x) + I(sqrt(x) > 2) + cut(x, c(0, 5, 30)) + factor(k) + offset(log(x))"
    )
    changed = with_values(table, {0: np.r_[-1.0, 0, x[2:]], 3: 9})
    matrix, offset = design.encode(changed, checked=False)
    assert np.isnan(matrix[0, :3]).all() and np.isnan(matrix[1, 0]) and np.isnan(offset[:2]).all()
    assert_array_equal(matrix[2:, :3], design.matrix(table)[2:, :3])
    with pytest.raises(ValueError, match=r"'log\(x\)' gives NaN in 2 row.*row 0, where 'x' is -1"):
        design.encode(changed)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("log(k)", r"'log\(k\)' gives infinity in 3 row\(s\), first in row 0, where 'k' is 0"),
        ("scale(sqrt(2 - k))", r"'scale\(sqrt\(2 - k\)\)' gives NaN.*row 3"),
        ("I(log(2 - k) > 0)", "has no value.*row 3"),
        ("I(x - mean(log(k)))", "gives infinity"),
        ("cut(x, c(1, 5, 30))", "has no value.*row 0, where 'x' is 0.5"),
        ("offset(log(k))", "gives infinity.*exposure"),
        ("offset(a)", "one number for each row"),
        ("log(a)", "'a' holds categories such as 'p'"),
        ("I(x > 'p')", "not text"),
        ("lgo(x)", r"no function lgo\(\). Did you mean log\(\)"),
        ("np.cumsum(x)", "no function np.cumsum"),
        ("te(x, k)", "Tensor products are not offered"),
        ("log(offset(x))", "a term of its own"),
        ("np.sqrt(x, k)", "takes 1 unnamed"),
        ("max(x)", "no value for each row"),
        ("max(x, 0)", r"max\(\) cannot use these"),
        ("poly(k, 4)", "needs 5 distinct values, but the training rows have 4"),
        ("poly(x, k)", "takes one column"),
        ("poly(x, 1.5)", "whole number"),
        ("log(poly(x, 2))", "inside another function"),
        ("bs(x, df=2)", "df must be a whole number from 3"),
        ("bs(x, knots=50)", "strictly between 0.5 and 21"),
        ("ns(x, dof=3)", "it takes x, df, knots"),
        ("I(x * c(1, 2))", "combined with a list"),
        ("relevel(a, ref='z')", "no level 'z'; they have 'p', 'q', 'r'"),
        ("C(a, contr.sum(4))", "for 4 levels, but the training rows have 3"),
        ("ns(x, intercept=2)", "TRUE or FALSE"),
        ("as.numeric(a)", "scores to X as a column"),
        ("offset(x=1)", "no value for each row"),
        ("cc(x, knots=c())", "needs a knot"),
        ("ns(x, df=3, df=4)", "given df twice"),
        ("I(x + (c(1, 2) + c(1, 2, 3)))", "^The term"),
        ("C(a, 'z')", "write relevel"),
        ("factor(a, levels=c('p', 'q'))", "leave out 'r'"),
        ("exp(x * 20)", "Rescale it"),
    ],
)
def test_errors_name_the_term(formula, message):
    with pytest.raises(ValueError, match=message):
        learn(formula)
