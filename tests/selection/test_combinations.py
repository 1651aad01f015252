"""Every option with every other, on small and ragged tables."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skzi import BlockPermutationSelector, SkziWarning


def ragged(rng):
    n_hosts = rng.integers(3, 14)
    r, s = np.divmod(np.arange(n_hosts**2), n_hosts)
    present = [r != s, r < s, r >= s, abs(r - s) == 1, r // 3 == s // 3, r >= 0][rng.integers(6)]
    present = present & (rng.random(len(r)) < rng.choice([1, 0.9, 0.4]))
    present[1:3] = True
    r, s = r[present], s[present] + rng.choice([0, 0, 2, 100])
    X = pd.DataFrame({"to": r, "from": s, "x": rng.normal(size=len(r)), "z": s % 3 + r % 2})
    X["level"] = pd.Categorical(rng.integers(3, size=len(r)))
    X["of_receiver"], X["kind_of_receiver"] = rng.normal(size=14)[r], pd.Categorical(r % 3)
    for name in ("x", "z", "level", "of_receiver"):
        X[name] = X[name].where(rng.random(len(r)) < rng.choice([1, 1, 0.8, 0.2]))
    y = rng.random(len(r)) * (rng.random(len(r)) < rng.choice([0.2, 1]))
    y[0] = 2
    return X, y


@pytest.mark.parametrize("scheme", ["free", "within", "sources", "blocks"])
def test_any_options_give_proper_results(scheme):
    rng = np.random.default_rng(0)
    choices = {
        "given": [None, None, "z", ["level", "of_receiver"]],
        "partial": [False, False, True],
        "directed": ["auto", True],
        "pairwise": [False, True],
        "keep_null": [False, True],
        "discrete_statistic": ["mean", "rank"],
        "alternative": ["two-sided", "less", "greater", "equal-tailed"],
        "correction": [None, "holm", "bh", "maxt"],
    }
    n_tested = 0
    for _ in range(30):
        X, y = ragged(rng)
        options = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        draws = "auto" if options["correction"] != "maxt" and rng.random() < 0.4 else 130
        options |= {"n_permutations": draws, "max_permutations": 300, "random_state": 0}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SkziWarning)
            selector = BlockPermutationSelector(block="to", source="from", scheme=scheme, **options)
            result = selector.fit(X, y).result_
        tested = result.n_draws > 0
        n_tested += tested.sum()
        assert (0 < result.pvalue).all() and (result.pvalue <= result.pvalue_adjusted + 1e-12).all()
        assert (result.pvalue_adjusted <= 1).all() and (result.pvalue[~tested] == 1).all()
        assert (abs(result.effect[tested]) <= 1 + 1e-9).all()
        for name, null in (result.null_distribution or {}).items():
            assert np.isfinite(null).all()
            assert len(null) == result.n_draws[result.factors.index(name)]
        if options["pairwise"]:
            assert result.pairwise["pvalue"].between(0, 1, inclusive="right").all()
    assert n_tested > 15
