"""The published data: Ribaud et al.'s tables and the results of their R package."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skzi import BlockPermutationSelector, SkziWarning
from skzi.stats import block_permutation_test

DISCRETE = ["SameYard", "SameSex", "DiffAge", "TransSex"]


def fit_equine(data, **options):
    return BlockPermutationSelector(
        block="ID.recep", categorical_features=DISCRETE, random_state=0, **options
    ).fit(data.drop(columns=["weight", "ID.source"]), data["weight"])


def selected(selector):
    return {name.removesuffix("_diff") for name in selector.get_feature_names_out()}


@pytest.mark.parametrize(
    ("statistic", "values", "pvalues"),
    [
        ("mean", [0.03339, 0.00949, 0.00120, 0.01054], [0, 0.014, 0.62, 0.065]),
        ("rank", [0.05006, 0.00666, 0.00096, 0.04199], [0, 0.027, 0.73, 0]),
    ],
)
def test_equine_table(load_data, statistic, values, pvalues):
    options = {"discrete_statistic": statistic, "n_permutations": 100_000}
    table = fit_equine(load_data("equine"), **options).summary()
    assert table.loc[DISCRETE, "n"].tolist() == [2256, 650, 702, 650]
    assert_allclose(table.loc[DISCRETE, "statistic"], values, atol=5e-6)
    assert_allclose(table.loc[DISCRETE, "pvalue"], pvalues, rtol=0.1, atol=1e-4)
    assert table.loc["DistYard", "correlation"] == pytest.approx(-0.22306, abs=5e-6)
    assert table.loc["DistYard", "pvalue"] < 1e-3


def test_equine_level_differences(load_data, load_reference):
    reference = load_reference("proportions")["equine_pairwise_mean_rank_difference"]
    pairs = fit_equine(load_data("equine"), discrete_statistic="rank", pairwise=True).pairwise_
    pairs = pairs.query("factor == 'TransSex'")
    names = pairs["level_a"] + " - " + pairs["level_b"]
    assert_allclose(pairs["difference"], [reference["TransSex"][name] for name in names])
    assert len(pairs) == 6


def test_covid_within_blocks(load_data, load_reference):
    data, reference = load_data("covid"), load_reference("proportions")["covid"]
    selector = BlockPermutationSelector(alternative="less", n_permutations=100_000, random_state=0)
    table = selector.fit(data.iloc[:, 3:], data["proba"], data["ID.recep"]).summary()
    assert selected(selector) == set(
        "urbanpop hospibed smokers lung gdp2019 healthexp fertility pop_tot_0_14 "
        "pop_female_0_14 gdp_capita nurses_per_1K".split()
    )
    assert_allclose(table["correlation"], [reference[name]["spearman"] for name in table.index])
    theirs, ours = np.array([reference[name]["p_less"] for name in table.index]), table["pvalue"]
    # They drew 1,000 permutations.
    assert (abs(ours - theirs) < 4 * np.sqrt(ours * (1 - ours) / 1000) + 1e-3).all()


def test_covid_by_source(load_data):
    data = load_data("covid")
    selector = BlockPermutationSelector(
        block="ID.recep", source="ID.source", alternative="less", random_state=0
    ).fit(data.drop(columns="proba"), data["proba"])
    assert selector.scheme_ == "sources"
    assert selected(selector) == {"smokers", "hospibed", "lung"}


@pytest.mark.parametrize(("name", "response"), [("covid", "proba"), ("equine", "weight")])
def test_noise_attributes(load_data, name, response):
    data = load_data(name)
    rng = np.random.default_rng(0)
    hosts, codes = np.unique(data[["ID.recep", "ID.source"]].to_numpy(str), return_inverse=True)
    r, s = codes.reshape(-1, 2).T
    y = data[response].to_numpy()

    def rejected(removed, repeats, **options):
        found = []
        for _ in range(repeats):
            on = rng.random(len(y)) >= removed
            a = rng.normal(size=(len(hosts), 100))
            X = np.abs(a[r[on]] - a[s[on]])
            options |= {"n_permutations": 99, "random_state": rng}
            found.append(block_permutation_test(X, y[on], r[on], s[on], **options).pvalue <= 0.05)
        return np.mean(found)

    assert 0.035 <= rejected(0, 40) <= 0.065
    for removed in (0.1, 0.2, 0.5):
        assert rejected(removed, 12) <= 0.065
    with pytest.warns(SkziWarning, match="source effects"):
        assert rejected(0, 4, scheme="within") > 0.1
