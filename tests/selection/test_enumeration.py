"""The tests against brute force over every arrangement, with SciPy's statistics."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import squareform
from scipy.stats import chisquare, rankdata

from skzi.selection.schemes.arrangements import shuffle_all, shuffle_values
from skzi.stats import block_permutation_test

ALTERNATIVES = ["two-sided", "less", "greater", "equal-tailed"]


def correlation(x, y):
    return np.corrcoef(rankdata(x), rankdata(y))[0, 1]


def share(levels, y):
    between = sum((levels == k).sum() * (y[levels == k].mean() - y.mean()) ** 2 for k in {*levels})
    return between / (len(y) * y.var())


def tail(null, observed, alternative):
    null = np.asarray(null)
    lower, upper = np.mean(null <= observed + 1e-9), np.mean(null >= observed - 1e-9)
    return {
        "two-sided": np.mean(np.abs(null) >= abs(observed) - 1e-9),
        "less": lower,
        "greater": upper,
        "equal-tailed": min(1, 2 * min(lower, upper)),
    }[alternative]


def shuffles(y, blocks):
    rows = [np.flatnonzero(blocks == b) for b in np.unique(blocks)]
    for values in product(*(set(permutations(y[r])) for r in rows)):
        out = np.empty(len(y))
        out[np.concatenate(rows)] = np.concatenate(values)
        yield out


def relabellings(y, r, s):
    """The response after each relabelling, with NaN where no pair lands."""
    both, pure = sorted({*r} & {*s}), sorted({*s} - {*r})
    value = dict(zip(zip(r, s, strict=True), y, strict=True))
    for a, b in product(permutations(both), permutations(pure)):
        to = dict(zip(both + pure, a + b, strict=True))
        yield np.array([value.get((to.get(i, i), to[j]), np.nan) for i, j in value])


def check_against(nulls, X, y, statistic, **options):
    x, levels = X["x"].to_numpy(), X["level"].to_numpy(dtype=str)
    form = rankdata if statistic == "rank" else np.asarray
    r, t = [correlation(x, v) for v in nulls], [share(levels, form(v)) for v in nulls]
    values = form(y)
    gaps = [values[levels == a].mean() - values[levels == b].mean() for a, b in ("ab", "ac", "bc")]
    options |= {"discrete_statistic": statistic, "pairwise": True, "alpha": 1.0}
    for alternative in ALTERNATIVES:
        expected = [
            tail(r, correlation(x, y), alternative),
            tail(t, share(levels, form(y)), "greater"),
        ]
        options["alternative"] = alternative
        result = block_permutation_test(X, y, n_permutations=len(nulls), **options)
        assert result.exact.all() and (result.n_draws == len(nulls)).all()
        assert_allclose(result.pvalue, expected)
        assert_allclose(result.correlation[0], correlation(x, y), atol=1e-12)
        assert_allclose(result.statistic[1], share(levels, form(y)), atol=1e-12)
        assert_allclose(result.pairwise["difference"], gaps, atol=1e-12)

    # One draw too few to enumerate; many such runs pin the Monte Carlo p-value down.
    draws = len(nulls) - 1
    runs = -(-10_000 // draws)
    options |= {"alternative": "less", "pairwise": False}
    found = [
        block_permutation_test(X, y, n_permutations=draws, random_state=seed, **options)
        for seed in range(min(runs, 30))
    ]
    assert not found[0].exact.any()
    shares = (np.mean([f.pvalue for f in found], axis=0) * (draws + 1) - 1) / draws
    expected[0] = tail(r, correlation(x, y), "less")
    assert_allclose(shares, expected, atol=2 / np.sqrt(draws * len(found)))


def factors(rng, n):
    levels = rng.permutation(np.resize(list("abc"), n))
    return pd.DataFrame({"x": rng.integers(6, size=n), "level": levels})


@pytest.mark.parametrize("statistic", ["mean", "rank"])
@pytest.mark.parametrize(
    "y",
    [
        [0, 0.3, 0.7, 0, 0, 0.5, 0.5, 0, 0, 0, 1, 0.2],
        [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12],
        [0, 2, 2, 2, 2, 2, -1, 5, 2, 2, 0, 2],
    ],
    ids=["zeros", "dense", "ties-in-the-middle"],
)
def test_within_blocks(y, statistic):
    rng = np.random.default_rng(0)
    order = rng.permutation(12)
    y, blocks = np.array(y, float)[order], np.repeat([0, 1, 2, 3, 4], [3, 4, 2, 2, 1])[order]
    check_against(list(shuffles(y, blocks)), factors(rng, 12), y, statistic, groups=blocks)


def test_free():
    y = np.array([0, 0, 0, 0, 1, 1, 3.0])
    nulls = list(shuffles(y, np.zeros(7)))
    check_against(nulls, factors(np.random.default_rng(1), 7), y, "mean", scheme="free")


@pytest.mark.parametrize("statistic", ["mean", "rank"])
@pytest.mark.parametrize(
    ("receivers", "sources"),
    [("abc", "uvwxyz"), ("abcde", "abcde"), ("abcde", "cdewxyz")],
    ids=["separate", "shared", "overlapping"],
)
def test_sources(receivers, sources, statistic):
    rng = np.random.default_rng(2)
    r, s = rng.permutation([(i, j) for i in receivers for j in sources if i != j]).T
    y = rng.random(len(r)) * (rng.random(len(r)) < 0.4)
    nulls = list(relabellings(y, r, s))
    check_against(nulls, factors(rng, len(r)), y, statistic, groups=r, sources=s)


@pytest.mark.parametrize("statistic", ["mean", "rank"])
@pytest.mark.parametrize("share_of_zeros", [0, 0.7])
def test_pairs_listed_once_give_mantels_test(share_of_zeros, statistic):
    rng = np.random.default_rng(5)
    i, j = np.triu_indices(6, 1)
    y = rng.random(15) * (rng.permutation(15) >= 15 * share_of_zeros)
    nulls = [squareform(y)[order[i], order[j]] for order in map(np.array, permutations(range(6)))]
    flipped = rng.random(15) < 0.5
    r, s = np.where(flipped, j, i), np.where(flipped, i, j)
    check_against(nulls, factors(rng, 15), y, statistic, groups=r, sources=s)


@pytest.mark.parametrize("regions", [[("ab", "uvw"), ("cd", "xyz")], [("abc",) * 2, ("wxyz",) * 2]])
def test_complete_regions_are_exact(regions):
    rng = np.random.default_rng(6)
    parts = [np.array([(i, j) for i in a for j in b if i != j]).T for a, b in regions]
    ys = [rng.random(r.size) * (rng.random(r.size) < 0.6) for r, _ in parts]
    each = [relabellings(y, *part) for y, part in zip(ys, parts, strict=True)]
    nulls = [np.concatenate(values) for values in product(*each)]
    (r, s), y = np.hstack(parts), np.concatenate(ys)
    check_against(nulls, factors(rng, len(y)), y, "mean", groups=r, sources=s)


def test_a_source_attribute_is_relabelled_exactly_whatever_pairs_are_absent():
    rng = np.random.default_rng(7)
    r, s = np.array([(i, j) for i in range(6) for j in range(6) if abs(i - j) <= 1]).T
    y, attribute = rng.random(len(r)) * (rng.random(len(r)) < 0.6), rng.normal(size=6)
    ranks = rankdata(attribute[s])[np.unique(s, return_index=True)[1]]
    null = [np.cov(ranks[list(order)][s], rankdata(y))[0, 1] for order in permutations(range(6))]
    result = block_permutation_test(attribute[s], y, r, s + 6)
    assert result.pvalue[0] == pytest.approx(tail(null, null[0], "two-sided"))
    assert result.correlation[0] == pytest.approx(correlation(attribute[s], y))


@pytest.mark.parametrize("statistic", ["mean", "rank"])
def test_level_pairs_shuffle_their_own_rows(statistic):
    rng = np.random.default_rng(8)
    blocks, levels = np.arange(14) // 7, np.resize(list("abc"), 14)
    y = rng.random(14) * (rng.random(14) < 0.7)
    values = rankdata(y) if statistic == "rank" else y
    options = {"discrete_statistic": statistic, "pairwise": True}
    found = block_permutation_test(levels, y, blocks, **options).pairwise
    for pair in found.itertuples():
        on = np.isin(levels, [pair.level_a, pair.level_b])
        first = levels[on] == pair.level_a
        null = [v[first].mean() - v[~first].mean() for v in shuffles(values[on], blocks[on])]
        assert pair.pvalue == pytest.approx(tail(null, pair.difference, "two-sided"))


def test_level_pairs_of_a_source_attribute_relabel_their_own_sources():
    rng = np.random.default_rng(9)
    r, s = np.divmod(np.arange(36), 9)
    y = rng.random(36) * (rng.random(36) < 0.6)
    levels = np.array(list("aaabbbccc"))[s]
    pair = block_permutation_test(levels, y, r, s + 9, pairwise=True).pairwise.iloc[0]
    means = y.reshape(4, 9).mean(axis=0)[:6]
    null = [np.mean(v[:3]) - np.mean(v[3:]) for v in permutations(means)]
    assert pair["pvalue"] == pytest.approx(tail(null, null[0], "two-sided"))


@pytest.mark.parametrize("statistic", ["mean", "rank"])
def test_whole_blocks_of_one_size_compare_their_means(statistic):
    rng = np.random.default_rng(10)
    X, y = factors(rng, 6), rng.random(24) * (rng.random(24) < 0.5)
    blocks = np.arange(24) // 4
    options = {"scheme": "blocks", "discrete_statistic": statistic}
    result = block_permutation_test(X.iloc[blocks].reset_index(drop=True), y, blocks, **options)
    ranks = rankdata(y).reshape(6, 4).mean(axis=1)
    means = ranks if statistic == "rank" else y.reshape(6, 4).mean(axis=1)
    r = [np.corrcoef(rankdata(X["x"]), v)[0, 1] for v in permutations(ranks)]
    t = [share(X["level"].to_numpy(), np.array(v)) for v in permutations(means)]
    assert_allclose(result.statistic, [r[0] ** 2, t[0]])
    assert_allclose(result.pvalue, [tail(r, r[0], "two-sided"), tail(t, t[0], "greater")])


def test_absent_pairs_keep_the_null_spread_without_host_effects():
    rng = np.random.default_rng(4)
    r, s = np.divmod(rng.permutation(900)[:450], 30)
    result = block_permutation_test(
        rng.random((450, 20)),
        rng.random(450),
        r,
        s + 30,
        n_permutations=999,
        keep_null=True,
        random_state=0,
    )
    mean_square = np.mean(list(result.null_distribution.values()))
    assert mean_square == pytest.approx(1 / 449, rel=0.1)


def test_shuffle_is_uniform():
    moves = shuffle_values(np.repeat([0, 1], [4, 3]), np.array([0, 1, 2, 0, 3, 4, 5.0]), 1)
    slots = moves.draw(72_000, np.random.default_rng(0))
    counts = np.unique(slots, axis=0, return_counts=True)[1]
    assert len(counts) == 12 * 6
    assert chisquare(counts).pvalue > 1e-3


def test_shuffling_weights_directly_is_uniform():
    moves = shuffle_all(np.array([0, 3, 4, 8]), 1, only_summed=True)
    shuffled = moves.sums(moves.draw(72_000, np.random.default_rng(0)), np.arange(8.0), np.eye(8))
    counts = np.unique(shuffled, axis=0, return_counts=True)[1]
    assert len(counts) == 6 * 24 and (shuffled[:, 3] == 3).all()
    assert chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("nonzero_share", [0.1, 1])
def test_large_tables_of_pairs_give_the_draws_of_single_factors(nonzero_share):
    rng = np.random.default_rng(11)
    i, j = np.triu_indices(170, 1)
    X, y = rng.random((len(i), 5)), rng.random(len(i)) * (rng.random(len(i)) < nonzero_share)
    options = {"n_permutations": 50, "keep_null": True, "random_state": 0}
    together = block_permutation_test(X, y, i, j, **options).null_distribution["x4"]
    assert_allclose(
        together, block_permutation_test(X[:, 4], y, i, j, **options).null_distribution["x0"]
    )


def test_enumeration_over_many_chunks_visits_each_arrangement_once():
    y = np.r_[1.0, 2.0, 4.0, 8.0, np.zeros(8)]
    moves = shuffle_values(np.zeros(12, int), y, 20_000)
    assert np.unique(moves.draw(moves.n_exact, 0), axis=0).shape[0] == 12 * 11 * 10 * 9
    result = block_permutation_test(
        y, y, scheme="free", alternative="greater", n_permutations=20_000
    )
    assert_allclose(result.pvalue, 1 / 11880)
