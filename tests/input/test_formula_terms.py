"""The text of a formula, and the terms that it stands for."""

import pytest

from skzi._input.formula.syntax import parse, quoted
from skzi._input.formula.terms import expand
from skzi.exceptions import MisreadInputWarning

NAMES = ["a", "b", "c", "x", "g", "h", "body mass", "ID.recep", "class", "2x"]


def terms_of(text, others=("a", "b", "c")):
    (side,) = parse(text, "formula").sides
    return expand(side, "formula", NAMES, others)


def labels(terms):
    return ["1"] * terms.intercept + [":".join(v.label for v in term) for term in terms.fixed]


# On the right, what R's terms() gives.
@pytest.mark.parametrize(
    "text, expected",
    [
        ("a * b + c", "1 a b c a:b"),
        ("b:a + a + a:b", "1 a b:a"),
        ("a/b/c", "1 a a:b a:b:c"),
        ("(a + b)/c", "1 a b a:b:c"),
        ("a + b %in% a", "1 a a:b"),
        ("x %in% (a + b)", "1 x:a:b"),
        ("x %in% (a + b - b)", "1 x:a"),
        ("(a + b) %in% c * x", "1 x a:c b:c a:c:x b:c:x"),
        ("(a + b + c)^2", "1 a b c a:b a:c b:c"),
        ("(a + b + c)**9 - a:b:c", "1 a b c a:b a:c b:c"),
        (".^2 - a:c", "1 a b c a:b b:c"),
        (". - b + x", "1 a c x"),
        ("0 + a", "a"),
        ("-1 + a", "a"),
        ("a - 1 + 1", "1 a"),
        ("a + (0 + b)", "a b"),
        ("a/(1 + x) - 1", "a a:x"),
        ("-a + b", "1 b"),
        ("~ 1", "1"),
        ("y ~ a +\n b", "1 a b"),
        ("ID.recep + class + 2x", "1 ID.recep class 2x"),
    ],
)
def test_terms_are_those_of_r(text, expected):
    assert labels(terms_of(text)) == expected.split()


# Saved programs count on this order. For the first three, R has another.
@pytest.mark.parametrize(
    "text, expected",
    [
        ("(a + c * x)^2", "1 a c x c:x a:c a:x a:c:x"),
        ("(c + x:a + x)^3", "1 c x x:a c:x c:x:a"),
        ("(x + b + b %in% a)^2", "1 x b b:a x:b x:b:a"),
        ("(a + b) * (c + x) - a + a", "1 b c x a a:c a:x b:c b:x"),
    ],
)
def test_terms_keep_their_order(text, expected):
    assert labels(terms_of(text)) == expected.split()


@pytest.mark.parametrize(
    "text, message",
    [
        ("a - offset(x)", r"subtracts offset\(x\).*R would add it"),
        ("a - (1 | g)", r"subtracts \(1 \| g\)"),
        ("(a - b)^2", r"write I\(\(a - b\)\^2\)"),
    ],
)
def test_a_minus_that_does_no_arithmetic_is_reported(text, message):
    with pytest.warns(MisreadInputWarning, match=message):
        assert str(terms_of(text)) == "a"


def test_spellings_of_one_variable_are_one_term():
    terms = terms_of("I(x**2) + I( x ^ 2 ) + {x^2} + `body mass` + Q('body mass') + log(`x`+1)")
    assert labels(terms) == ["1", "I(x^2)", "body mass", "log(x + 1)"]


@pytest.mark.parametrize(
    "name", ["a`b", "a\\", "a|b ~ c", "1", ".", "x')", "größe", "体重", "", "1e3"]
)
def test_any_name_can_be_quoted(name):
    (side,) = parse(f"{quoted(name)} + log({quoted(name)})", "formula").sides
    terms = expand(side, "formula", [name, "other"], ["other"])
    assert terms.columns() == {name} and labels(terms)[1] == name


def test_thousands_of_terms():
    names = [f"c{j}" for j in range(1500)]
    (side,) = parse(" + ".join(names), "formula").sides
    assert labels(expand(side, "formula", names, names)) == ["1", *names]


def test_offsets_and_random_terms_are_set_apart():
    terms = terms_of("a + offset(log(x)) + (1 + x | g/h) + (0 + b || factor(g)) + diag(c | h)")
    assert labels(terms) == ["1", "a"] and [str(o) for o in terms.offsets] == ["offset(log(x))"]
    assert [(labels(r.effects), r.grouping, r.correlated) for r in terms.random] == [
        (["1", "x"], ("g",), True),
        (["1", "x"], ("g", "h"), True),
        (["b"], ("g",), False),
        (["1", "c"], ("h",), False),
    ]
    assert terms.columns() == {"a", "x", "b", "c"}


def test_a_bar_inside_a_function_means_or():
    terms = terms_of("I(x > 1 | x < 0) + ifelse((x > 1 | a == 'u'), 1, 0)")
    assert len(terms.fixed) == 2 and not terms.random


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "unexpected end at its start"),
        ("a +", r"unexpected end after 'a \+'"),
        ("a b", "'b' after 'a'.*backticks"),
        ("log(x", "unexpected end"),
        ("`body mass", "unclosed `"),
        ("d$a", r"'\$' after 'd'.*column alone"),
        ("y ~ a ~ b", "'~' after"),
        ("clas", "unknown column 'clas'. The nearest name to 'clas' is 'class'"),
        ("log(ID.recp)", "nearest name to 'ID.recp' is 'ID.recep'"),
        ("(1 | gg)", "unknown column 'gg'"),
        ("body", "is written `body mass`"),
        ("x^2", r"write I\(x\^2\)"),
        ("(a + b)^x", "For a power"),
        ("x/2", r"number 2 as a term.*I\("),
        ("1/x", r"Did you mean I\(1 / x\)"),
        ("a + (x > 1)", r"I\(x > 1\)"),
        ("I(0 < x < 1)", "second comparison"),
        ("'a'", "write `a`"),
        ("a * offset(x)", "inside an interaction"),
        ("a:(1 | g)", "inside an interaction"),
        ("x || g", "without brackets"),
        ("(0 | g)", "holds no effect"),
        ("(x | 1)", "no grouping column"),
        ("(1 | log(x))", "not a column"),
        ("(1 + (1 | h) | g)", "no random term"),
        ("ar1(0 + a | g)", "either correlated"),
        ("exp(x | g)", "either correlated"),
        ("(1 | interaction(g, h))", "Write g:h"),
        ("x + a %in% c('p', 'q')", r"nests.*write I\(a %in% c\('p', 'q'\)\)"),
        ("(x - x) / a", "no term is left"),
        (["a", "b"], "must be text"),
    ],
)
def test_errors_name_the_cause(text, message):
    with pytest.raises(ValueError, match=f"^formula .*{message}"):
        terms_of(text)
