"""Adjusted tests against double semi-partialling written out with least squares."""

from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import rankdata

from skzi import BlockPermutationSelector
from skzi.exceptions import RedundantColumnWarning, ResponseWarning
from skzi.selection.statistics import building, draws
from skzi.stats import block_permutation_test


def encoded(column):
    if column.dtype.kind in "fi":
        return rankdata(column)[:, None]
    return pd.get_dummies(column).to_numpy(float)


def residual(values, adjusters):
    return values - adjusters @ np.linalg.lstsq(adjusters, values, rcond=1e-9)[0]


def brute_force(X, y, name, given, blocks, orders):
    """The statistic under each order of the rows, of which the first is the data's own."""
    adjusters = np.hstack([np.eye(blocks.max() + 1)[blocks], *(encoded(X[c]) for c in given)])
    numeric = X[name].dtype.kind in "fi"
    u, e = residual(rankdata(y) if numeric else y, adjusters), residual(encoded(X[name]), adjusters)
    null = []
    for order in orders:
        moved = residual(e[order], adjusters)
        if numeric:
            null.append(u @ moved[:, 0] / np.linalg.norm(u) / np.linalg.norm(moved))
        else:
            null.append(1 - np.square(residual(u, moved)).sum() / (u @ u))
    return np.array(null)


def layouts(name):
    """The arguments, the blocks that are adjusted for, and every order that the scheme allows."""
    if name == "within":
        blocks = np.repeat([0, 1, 2], [3, 3, 4])
        each = (permutations(np.flatnonzero(blocks == b)) for b in range(3))
        return {"groups": blocks}, blocks, [np.concatenate(rows) for rows in product(*each)]
    if name == "free":
        return {"scheme": "free"}, np.zeros(6, int), list(map(list, permutations(range(6))))
    if name == "separate":
        r, s = np.divmod(np.arange(15), 5)
        orders = [5 * r + np.array(h)[s] for h in permutations(range(5))]
        return {"groups": r, "sources": s + 3}, r, orders
    r, s = np.triu_indices(6, 1) if name == "undirected" else np.nonzero(1 - np.eye(5))
    row = np.zeros((6, 6), int)
    row[s, r] = row[r, s] = np.arange(len(r))
    orders = [row[h[r], h[s]] for h in map(np.array, permutations(range(s.max() + 1)))]
    return {"groups": r, "sources": s}, r * (name == "directed"), orders


def table(rng, n):
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    X["x"] += X["z"]
    X["level"] = rng.permutation(np.resize(list("abc"), n))
    return X, rng.random(n) * (rng.random(n) < 0.7)


@pytest.mark.parametrize("given", ["z", "level", None], ids=["numeric", "categorical", "partial"])
@pytest.mark.parametrize("layout", ["within", "free", "separate", "directed", "undirected"])
def test_every_arrangement_matches_least_squares(layout, given):
    arguments, blocks, orders = layouts(layout)
    X, y = table(np.random.default_rng(0), len(blocks))
    options = {"given": given, "partial": given is None, "alternative": "less", "keep_null": True}
    result = block_permutation_test(X, y, **arguments, **options)
    assert result.exact.all() and given not in result.factors
    for j, name in enumerate(result.factors):
        null = brute_force(X, y, name, [given] if given else X.columns.drop(name), blocks, orders)
        assert result.statistic[j] == pytest.approx(null[0])
        assert_allclose(np.sort(result.null_distribution[name]), np.sort(null), atol=1e-7)
        extreme = null >= null[0] - 1e-9 if name == "level" else null <= null[0] + 1e-9
        assert result.pvalue[j] == pytest.approx(extreme.mean())


def test_the_partial_correlation_is_vegans():
    i, j = np.triu_indices(12, 1)
    hosts = np.arange(1, 13)
    x, z, w = (abs(v[i] - v[j]) for v in (hosts * 5 % 13, hosts**2 % 17, hosts**3 % 11))
    y = np.maximum(x + z + 2 * w - 18, 0)
    result = block_permutation_test(pd.DataFrame({"x": x, "z": z}), y, i, j, given="z")
    # h <- 1:12; x <- dist((h * 5) %% 13); z <- dist(h^2 %% 17); y <- x + z + 2 * dist(h^3 %% 11)
    # y[] <- pmax(y - 18, 0); vegan::mantel.partial(x, y, z, method = "spearman")$statistic
    assert result.summary().loc["x", "correlation"] == pytest.approx(0.428965362710388, abs=1e-12)


@pytest.mark.parametrize("partial", [False, True])
def test_a_steady_scale_gives_the_pvalues_of_regressing_every_draw(partial, monkeypatch):
    rng = np.random.default_rng(1)
    X, y = table(rng, 400)
    r, s = np.divmod(np.arange(400), 20)
    options = {"given": "z", "partial": partial, "keep_null": True, "random_state": 0}
    # One batch each, so that both runs make the same draws.
    monkeypatch.setattr(draws, "_BATCH_WORK", 10**12)
    quick = block_permutation_test(X, y, r, s + 20, **options)
    monkeypatch.setattr(building, "_ALWAYS_REGRESS", 400)
    full = block_permutation_test(X, y, r, s + 20, **options)
    assert not np.array_equal(quick.null_distribution["x"], full.null_distribution["x"])
    assert_allclose(quick.pvalue, full.pvalue, atol=0.002)


@pytest.mark.parametrize("scheme", ["free", "within", "sources", "gaps", "blocks"])
def test_a_proxy_holds_its_level_and_a_second_cause_is_found(scheme):
    rng = np.random.default_rng(2)
    r, s = np.divmod(np.arange(900), 15 if scheme == "blocks" else 30)
    if scheme == "gaps":
        r, s = r[abs(r - s) < 10], s[abs(r - s) < 10]
    labels = (r, s + 100) if scheme in ("sources", "gaps") else (r,)
    proxies, causes = [], []
    for _ in range(12):
        a = rng.normal(size=(len(r), 42))
        a = a[r] if scheme == "blocks" else a
        X = np.column_stack([a[:, :2], a[:, :1] + a[:, 2:22], a[:, :1] + a[:, 22:] > 0])
        y = np.maximum(a[:, 0] + 0.6 * a[:, 1] + rng.normal(size=len(r)) - 0.5, 0)
        options = {"given": [0], "categorical_features": range(22, 42), "n_permutations": 199}
        result = block_permutation_test(
            X, y, *labels, scheme=scheme.replace("gaps", "sources"), random_state=rng, **options
        )
        causes.append(result.pvalue[0] <= 0.05)
        proxies.append(result.pvalue[1:] <= 0.05)
    assert 0.02 <= np.mean(proxies) <= 0.08
    assert np.mean(causes) > 0.9


def test_missing_values_in_a_factor_or_an_adjuster_drop_those_rows():
    X, y = table(np.random.default_rng(3), 200)
    blocks = np.arange(200) // 10
    X.loc[::7, "z"], X.loc[::5, "x"] = np.nan, np.nan
    found = block_permutation_test(X, y, blocks, given="z", random_state=0).summary()
    for name in ("x", "level"):
        on = X[[name, "z"]].notna().all(axis=1)
        options = {"given": "z", "random_state": 0}
        alone = block_permutation_test(X.loc[on, [name, "z"]], y[on], blocks[on], **options)
        columns = ["n", "statistic"]
        pd.testing.assert_frame_equal(found.loc[[name], columns], alone.summary()[columns])
        assert found.loc[name, "pvalue"] == pytest.approx(alone.pvalue[0], abs=0.025)


@pytest.mark.parametrize("options", [{"given": ["z", "level"]}, {"partial": True}])
def test_a_determined_factor_is_not_tested(options):
    X, y = table(np.random.default_rng(4), 60)
    X = X.assign(log=np.exp(X["z"]), is_a=X["level"] == "a")
    with pytest.warns(RedundantColumnWarning, match="'log', 'is_a'.*determine it"):
        fitted = BlockPermutationSelector(scheme="free", alpha=1, **options).fit(X, y)
    found = fitted.summary()
    assert (found.loc[["log", "is_a"], "pvalue"] == 1).all()
    assert not found.loc[["log", "is_a"], "selected"].any()
    expected = brute_force(X, y, "x", ["z", "level"], np.zeros(60, int), [np.arange(60)])
    assert found.loc["x", "correlation"] == pytest.approx(expected[0])


def test_a_determined_response_is_not_tested():
    X, _ = table(np.random.default_rng(5), 60)
    with pytest.warns(ResponseWarning, match="determine y"):
        result = block_permutation_test(
            X, X["z"].to_numpy(), scheme="free", given="z", discrete_statistic="rank"
        )
    assert (result.pvalue == 1).all()


@pytest.mark.parametrize("sources", [None, np.arange(400) % 20 + 20])
def test_level_pairs_are_adjusted_too(sources):
    rng = np.random.default_rng(6)
    z, blocks = rng.normal(size=400), np.arange(400) // 20
    level = np.array(list("abc"))[np.digitize(z + rng.normal(size=400), [-0.5, 0.5])]
    X, y = pd.DataFrame({"z": z, "level": level}), z + (level == "c") + rng.normal(size=400) / 2
    pairs = block_permutation_test(
        X, y, blocks, sources, given="z", pairwise=True, n_permutations=999, random_state=0
    ).pairwise
    assert (pairs["pvalue"] <= 0.01).tolist() == [False, True, True]
    on = level != "b"
    design = np.column_stack([level[on] == "a", rankdata(z[on]), np.eye(20)[blocks[on]]])
    assert pairs["difference"][1] == pytest.approx(np.linalg.lstsq(design, y[on], None)[0][0])
