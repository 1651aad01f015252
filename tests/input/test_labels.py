"""Labels that match, labels that are alike, and labels that are simply different."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import skzi
from skzi._input.labels import KnownLabels
from skzi._input.table import read_fit
from skzi._input.vectors import read_labels
from skzi.exceptions import MisreadInputWarning, SkziWarning
from skzi.preprocessing import PairFeatures, complete_pairs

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
    ("site1", "site_1"),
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
    ["1.1", "1.10", "1.01", ".1", ".01", "10", "100", "1"],
    ["1 11", "11 1", "A-1-11", "A-11-1", "A-01-10", "A-10-01"],
    [0.1, 0.1000001, 1e6 + 0.01, 1e6 + 0.02, 1e-50, 2e-50],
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


def test_the_hour_that_a_clock_repeats_is_no_alarm():
    hours = pd.Series(pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Paris"))
    for form in hours, hours.astype(object):
        assert len(read_labels(form, "groups", None)[1]) == 5
    assert KnownLabels(hours[:3]).hint(hours[3:]) == ""


GROUP = np.arange(120) % 6
Y = np.random.default_rng(0).poisson(1 + 2 * GROUP)
NUMBERS, NAMES = pd.Series(GROUP + 1), pd.Series([f"Site{g + 1}" for g in GROUP])
DAYS = pd.Series(np.datetime64("2020-01-01", "s") + GROUP * np.timedelta64(1, "D"))
MATCHING = {
    "floats": (NUMBERS, NUMBERS.astype("float32")),
    "half precision": (NUMBERS.astype("float16"), NUMBERS),
    "category": (NAMES, NAMES.astype("category")),
    "dates": (DAYS, DAYS.dt.date),
    "units": (DAYS.dt.as_unit("ns"), DAYS),
    "numpy days": (DAYS.dt.date, pd.Series(list(DAYS.to_numpy("datetime64[D]")), dtype=object)),
    "arrow days": (DAYS.astype("category"), DAYS.dt.date.astype(pd.ArrowDtype(pa.date32()))),
    "zones": (DAYS.dt.tz_localize("UTC"), DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
}
RESPELLED = {
    "case or spaces: .*site1 '": (NAMES, NAMES.str.lower() + " "),
    "zeros: .*Site01": (NAMES, NAMES.str.replace("e", "e0")),
    "zeros: .*'A-01-02b'": (
        "A-" + NUMBERS.astype(str) + "-2b",
        "A-0" + NUMBERS.astype(str) + "-02b",
    ),
    "zeros: .*'1.0'": (NUMBERS.astype(str), NUMBERS.astype(float).astype(str)),
    "type: .*'001'": (NUMBERS, "00" + NUMBERS.astype(str)),
    "type: .*'2020-01-01'": (DAYS, DAYS.dt.strftime("%Y-%m-%d")),
    "rounding: .*1.10000002": (NUMBERS + 0.1, (NUMBERS + 0.1).astype("float32")),
    "rounding: .*1.000000000000000": (NUMBERS, NUMBERS * (1 + 2**-51)),
    "time zone: .*UTC": (DAYS, DAYS.dt.tz_localize("UTC")),
    "time zone: .*Tokyo": (DAYS.dt.tz_localize("UTC"), DAYS.dt.tz_localize("Asia/Tokyo")),
}


def as_groups(old, new):
    model = skzi.PoissonRegressor(formula="(1 | g)").fit(pd.DataFrame({"g": old}), Y)
    return model.predict(pd.DataFrame({"g": new}))


def as_levels(old, new):
    model = skzi.PoissonRegressor(categorical_features="g").fit(pd.DataFrame({"g": old}), Y)
    return model.predict(pd.DataFrame({"g": new}))


def as_cells(old, new):
    model = skzi.LocalAssociation(categorical_features="g").fit(
        pd.DataFrame({"g": old, "a": Y > 5})
    )
    return model.transform(pd.DataFrame({"g": new, "a": Y > 5}))


def as_hosts(old, new):
    hosts = pd.DataFrame({"id": old[:6], "size": np.arange(6.0) ** 2})
    step = PairFeatures(hosts, host_id="id", handle_unknown="missing")
    return step.fit_transform(pd.DataFrame({"a": new, "b": old[::-1].array}))["size_diff"]


def as_edges(old, new):
    edges = pd.DataFrame({"a": old[:5].array, "b": new[1:6].array})
    return complete_pairs(edges)["edge"]


def as_pairs(old, new):
    to, start = np.nonzero(~np.eye(6, dtype=bool))
    X = pd.DataFrame({"a": old.array[to], "b": new.array[start], "x": np.sin(np.arange(30))})
    options = {"block": "a", "source": "b", "n_permutations": 99, "random_state": 0}
    return skzi.stats.block_permutation_test(X, Y[:30], **options).pvalue


USES = [as_groups, as_levels, as_cells, as_hosts, as_pairs]


@pytest.mark.parametrize("use", [*USES, as_edges])
@pytest.mark.parametrize("form", MATCHING)
def test_one_value_in_two_types_matches(form, use):
    old, new = MATCHING[form]
    assert_allclose(use(old, new), use(old, old))


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("message", RESPELLED)
def test_a_respelled_label_is_named_beside_the_known_one(message, use):
    with pytest.warns(SkziWarning, match=f"differ only in {message}"):
        use(*RESPELLED[message])


@pytest.mark.parametrize("form", MATCHING)
def test_one_value_in_two_types_is_one_label_in_a_column(form):
    codes = read_labels(
        pd.Series([*MATCHING[form][0], *MATCHING[form][1]], dtype=object), "g", None
    )[0]
    assert_array_equal(codes, np.tile(GROUP, 2))


@pytest.mark.parametrize("message", RESPELLED)
def test_two_spellings_in_a_column_are_named(message):
    old, new = RESPELLED[message]
    with pytest.warns(MisreadInputWarning, match=f"differ only in {message}"):
        read_labels(pd.Series([*old, new.tolist()[0]], dtype=object), "groups", None)


def as_means(old, new):
    X = pd.DataFrame({"g": old})
    model = skzi.PoissonRegressor(formula="factor(g)").fit(X, Y)
    return model.marginal_means(X, {"g": new[:6].tolist()})


def as_grades(old, new):
    grades = pd.Categorical(old, old[:6].tolist(), ordered=True)
    return skzi.OrdinalProbit().fit(Y[:, None], grades).score(Y[:, None], new)


@pytest.mark.parametrize("use", [as_means, as_grades])
def test_labels_in_arguments_match_as_all_others(use):
    for form in "dates", "numpy days", "zones":
        old, new = MATCHING[form]
        assert_allclose(use(old, new), use(old, old))
    with pytest.raises(ValueError, match="only in case or spaces: 'site1' and 'Site1'"):
        use(NAMES, NAMES.str.lower())


def test_respelled_grades_are_named():
    grades = NAMES.replace("Site2", "site1")
    with pytest.warns(MisreadInputWarning, match="y has labels .* 'Site1' and 'site1'"):
        as_grades(grades, grades)


def test_tuples_label_hosts():
    hosts = pd.Series([("farm", g) for g in GROUP])
    assert_allclose(as_pairs(hosts, hosts), as_pairs(NUMBERS, NUMBERS))


def test_long_integers_in_factor_keep_their_digits():
    X = pd.DataFrame({"g": GROUP + 2**60})
    means = pd.Series(Y).groupby(GROUP).transform("mean")
    assert_allclose(skzi.PoissonRegressor(formula="factor(g)").fit(X, Y).predict(X), means, 1e-6)


def test_one_respelling_among_many_labels_is_found():
    labels = [f"plot {i}" for i in range(30_000)]
    with pytest.warns(MisreadInputWarning, match="'Plot 17' and 'plot 17'"):
        read_labels([*labels, "Plot 17"], "groups", None)
    assert KnownLabels(labels).explain(["plot 3", "plot 30000"]) == ""


def test_groups_of_which_none_can_match_are_named():
    local = DAYS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    with pytest.warns(SkziWarning, match="with a time zone and dates never match.*09:00"):
        as_groups(DAYS, local)


@pytest.mark.parametrize("blank", ["", " ", "\u00a0", "nan"])
def test_a_blank_label_is_named(blank):
    labels = NAMES.where(GROUP > 0, blank)
    for call in (
        lambda: as_groups(labels, NAMES[1:2]),
        lambda: as_groups(NAMES, labels),
        lambda: read_labels(labels, "groups", None),
        lambda: read_fit(None, labels.to_frame("g")),
        lambda: read_fit(None, labels.astype("category").to_frame("g")),
    ):
        with pytest.warns(MisreadInputWarning, match="holds blank text"):
            call()


def test_single_precision_that_runs_labels_together_is_named():
    long = 2 * NUMBERS + 20_200_100
    for old in long, long.astype("float32"):
        with pytest.warns(MisreadInputWarning, match="long labels as floats"):
            as_groups(old, long.astype("float32"))


@pytest.mark.parametrize("convert", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(
    "options, reference",
    [
        ({"categorical_features": "day"}, 0),
        ({"formula": "factor(day)"}, 0),
        ({"formula": "relevel(day, ref='2020-01-03')"}, 2),
        ({"formula": "C(day)"}, 0),
    ],
)
def test_dates_are_categories_where_they_are_declared(convert, options, reference):
    means = pd.Series(Y).groupby(GROUP).mean().to_numpy()
    midnights = [datetime.datetime(2020, 1, 1 + g) for g in GROUP]
    days = [midnight.date() for midnight in midnights]
    for old, new in (days, midnights), (midnights, days):
        model = skzi.PoissonRegressor(**options).fit(convert({"day": old}), Y)
        assert_allclose(np.exp(model.intercept_), means[reference], rtol=1e-6)
        assert_allclose(model.predict(convert({"day": new})), means[GROUP], rtol=1e-6)


def test_text_in_factor_is_declared_to_be_categories():
    model = skzi.PoissonRegressor(formula="factor(day)").fit(DAYS.astype(str).to_frame("day"), Y)
    assert model.coef_names_[0] == "day_2020-01-02"


def test_dates_that_are_not_declared_are_refused():
    with pytest.raises(TypeError, match=r"'day' holds dates.*factor\(\)"):
        skzi.PoissonRegressor(formula="day").fit(DAYS.to_frame("day"), Y)
