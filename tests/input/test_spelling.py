import pandas as pd
import pytest

from skzi._input.table import read_fit
from skzi._input.vectors import read_labels
from skzi.exceptions import MisreadInputWarning

ALIKE = [
    *[("cold", stray) for stray in ["cold.", "cold,", "cold;", "cold?", "Cold. ", ".cold"]],
    *[("cold", stray) for stray in ["cold*", "'cold'", '"cold', "cold'", "(cold)", "cold_"]],
    ("cold.", "cold,"),
    ("F", "F."),
    ("A", '"A"'),
    ("g1", "g1."),
    ("A+", "A+."),
    ("寒い", "寒い。"),
    ("St Louis", "St. Louis"),
    ("US", "U.S."),
    ("O'Brien", "O’Brien"),
    ("non smoker", "non-smoker"),
    ("semi-urban", "semi_urban"),
]
DISTINCT = [
    ["A+", "A-", "A", "A*", "AB+", "AB-"],
    ["<5", ">5", "5", "5+", "≤5", "-5", "5%", "$5", ".5"],
    ["1.5", "15", "1,5", "1-5", "1:5", "1/5"],
    ["C", "C++", "C#"],
    ["HER2", "HER2+", "HER2-", "gram+", "gram-", "gram"],
    ["+/+", "+/-", "-/-", "+", "++", "-", "?", "."],
    ["5'", '5"', "5", "B", "B'"],
    ["(0, 1]", "[0, 1]", "[0, 1)"],
    ["1-12", "11-2", "P1.11", "P11.1"],
    ["ab-cde", "abc-de", "A-B", "AB", "A/B", "A>B"],
]


@pytest.mark.parametrize("first, second", ALIKE)
def test_stray_punctuation_is_named(first, second):
    labels = [first, "other", second]
    with pytest.warns(MisreadInputWarning, match="'a' .* only in punctuation") as caught:
        table = read_fit(None, pd.DataFrame({"a": labels}))
    assert repr(first) in str(caught[0].message) and repr(second) in str(caught[0].message)
    assert len(table.columns[0].levels) == 3
    with pytest.warns(MisreadInputWarning, match="groups .* only in punctuation"):
        read_labels(labels, "groups", None)


@pytest.mark.parametrize("labels", DISTINCT)
def test_punctuation_with_a_meaning_is_no_alarm(labels):
    table = read_fit(None, pd.DataFrame({"a": labels}), categorical_features=["a"])
    assert set(table.columns[0].levels) == set(labels)


@pytest.mark.parametrize("stray", ["R&D\0", "\x1b[31mR&D\x1b[0m", "<b>R&D</b>", "R&amp;D"])
def test_markup_in_a_level_is_named(stray):
    if len(pd.factorize(pd.Series(["R&D", stray]))[1]) == 1:
        pytest.skip("this version of pandas ends text at a null character, and merges the two")
    with pytest.warns(MisreadInputWarning, match=r"only in markup.*replace\(.*, 'R&D'\)"):
        read_fit(None, pd.DataFrame({"a": ["R&D", "sales", stray]}))
