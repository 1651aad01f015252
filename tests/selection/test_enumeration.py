"""The tests against brute force over every arrangement, with SciPy's statistics."""

from itertools import combinations, permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chisquare, rankdata

from skzi.selection import grouping
from skzi.selection.arrangements import within_blocks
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
    gaps = np.array(
        [
            [v[levels == a].mean() - v[levels == b].mean() for a, b in combinations("abc", 2)]
            for v in map(form, [y, *nulls])
        ]
    )
    pairs = [tail(gap[1:], gap[0], "two-sided") for gap in gaps.T]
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
        assert_allclose(result.pairwise["difference"], gaps[0], atol=1e-12)
        assert_allclose(result.pairwise["pvalue"], pairs)

    # One draw too few to enumerate; many such runs pin the Monte Carlo p-value down.
    draws = len(nulls) - 1
    runs = -(-10_000 // draws)
    options["alternative"] = "less"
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


@pytest.mark.parametrize("receivers", ["vwxyz", "abcde", "abcyz"])
def test_absent_pairs_use_the_overlap(receivers, monkeypatch):
    # With no inflation, standardising multiplies r squared by the overlap's share of the rows.
    plain = np.array([[0, 0], [1, 1]])
    monkeypatch.setattr(grouping, "calibrate_overlap", lambda p, _: p._replace(overlap=plain))
    rng = np.random.default_rng(3)
    r, s = rng.permutation([(i, j) for i in receivers for j in "abcde" if i != j])[3:].T
    y = rng.random(len(r)) * (rng.random(len(r)) < 0.7)
    X = factors(rng, len(r))
    result = block_permutation_test(X, y, r, s, alternative="less", keep_null=True, alpha=1.0)
    x, levels, ranks, expected = rankdata(X["x"]), X["level"].to_numpy(), rankdata(y), []
    for moved, values in zip(relabellings(ranks, r, s), relabellings(y, r, s), strict=True):
        on = ~np.isnan(moved)
        r_on, t_on = np.corrcoef(x[on], moved[on])[0, 1], share(levels[on], values[on])
        expected.append([r_on * np.sqrt(on.mean()), t_on * on.mean()])
    found = [np.sort(result.null_distribution[name]) for name in X]
    assert_allclose(found, np.sort(expected, axis=0).T, atol=1e-12)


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


def test_relabelling_that_loses_every_nonzero_is_a_tie():
    r, s = np.array([(i, j) for i in "ab" for j in "vwxyz"])[:-2].T
    y = [0, 0, 0, 0, 0, 0, 0, 1]
    result = block_permutation_test(np.arange(8), y, r, s, alternative="greater")
    assert result.pvalue[0] >= 3 / 5


def test_shuffle_is_uniform():
    moves = within_blocks(np.repeat([0, 1], [4, 3]), np.array([0, 1, 2, 0, 3, 4, 5.0]), 1)
    slots = moves.draw(72_000, np.random.default_rng(0))
    counts = np.unique(slots, axis=1, return_counts=True)[1]
    assert len(counts) == 12 * 6
    assert chisquare(counts).pvalue > 1e-3


def test_enumeration_over_many_chunks_visits_each_arrangement_once():
    y = np.r_[1.0, 2.0, 4.0, 8.0, np.zeros(8)]
    moves = within_blocks(np.zeros(12, int), y, 20_000)
    assert np.unique(moves.draw(moves.n_exact, 0), axis=1).shape[1] == 12 * 11 * 10 * 9
    result = block_permutation_test(
        y, y, scheme="free", alternative="greater", n_permutations=20_000
    )
    assert_allclose(result.pvalue, 1 / 11880)
