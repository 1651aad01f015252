"""Error rates and power of the block and source permutation tests, at a level of 5%.

Each part returns a table of percentages with their simulation standard errors.
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks.common import rate, run_parts
from benchmarks.published import load
from skzi import SkziWarning
from skzi.stats import block_permutation_test


def pvalues(X, y, receivers, sources, scheme, rng, **options):
    given = sources if scheme == "sources" else None
    with warnings.catch_warnings():
        # Now and then a noise attribute is constant.
        warnings.simplefilter("ignore", SkziWarning)
        return block_permutation_test(
            X, y, receivers, given, **{"n_permutations": 199, **options}, random_state=rng
        ).pvalue_adjusted


def real(repeats=100, width=20):
    """Pure-noise host attributes against the published responses, with pairs removed."""
    rng = np.random.default_rng(0)
    table = {}
    for name, response in (("covid", "proba"), ("equine", "weight")):
        data = load(name)
        codes, hosts = pd.concat([data["ID.recep"], data["ID.source"]]).factorize()
        for scheme, removed in [("within", 0)] + [("sources", f) for f in (0, 0.1, 0.2, 0.5)]:
            found = []
            for _ in range(repeats):
                rows = rng.permutation(len(data))[round(removed * len(data)) :]
                r, s = codes.reshape(2, -1)[:, rows]
                a = rng.normal(size=(len(hosts), width))
                kind = rng.integers(2, size=a.shape)
                y, distance = data[response].to_numpy()[rows], np.abs(a[r] - a[s])
                X = np.hstack([distance, 2 * kind[r] + kind[s]])
                both = pvalues(
                    X, y, r, s, scheme, rng, categorical_features=range(width, 2 * width)
                )
                less = pvalues(distance, y, r, s, scheme, rng, alternative="less")
                found.append(np.mean([both[:width] <= 0.05, less <= 0.05, both[width:] <= 0.05], 1))
            table[name, scheme, f"{removed:.0%} removed"] = [rate(v) for v in np.transpose(found)]
    return pd.DataFrame(table, index=["distance", "distance, less", "transition"]).T


def simulate(rng, effect, source_effect, width=1, n_receivers=20, n_sources=20):
    """Each receiver has two sources, drawn with a preference for a small first distance."""
    r, s = np.divmod(np.arange(n_receivers * n_sources), n_sources)
    s = s + n_receivers
    a = rng.normal(size=(n_receivers + n_sources, width))
    X = np.abs(a[r] - a[s])
    appeal = source_effect * rng.normal(size=len(a))[s] - effect * X[:, 0] + rng.gumbel(size=len(r))
    appeal = appeal.reshape(n_receivers, n_sources)
    y = (appeal >= np.sort(appeal)[:, [-2]]) * rng.random(appeal.shape)
    return X, (y / y.sum(axis=1, keepdims=True)).ravel(), r, s


def power(repeats=400):
    """Both schemes on the same simulated data; an effect of 0 gives the type I error."""
    rng = np.random.default_rng(1)
    cases = [("within", 400), ("sources", 400), ("sources", 360), ("sources", 200)]
    table = {}
    for source_effect in (0, 2):
        for effect in (0, 0.5, 1):
            found = []
            for _ in range(repeats):
                data, rows = simulate(rng, effect, source_effect), rng.permutation(400)
                found.append(
                    [
                        pvalues(*(v[rows[:n]] for v in data), scheme, rng, alternative="less")[0]
                        for scheme, n in cases
                    ]
                )
            key = f"source effect {source_effect}", f"effect {effect}"
            table[key] = [rate(p <= 0.05) for p in np.transpose(found)]
    return pd.DataFrame(table, index=[f"{scheme}, {n} pairs" for scheme, n in cases]).T


def corrections(repeats=400):
    """One real factor among four null distances and three null categories, one with gaps."""
    table = {}
    for scheme, source_effect in (("within", 0), ("sources", 2)):
        for correction in (None, "bonferroni", "holm", "maxt", "bh", "by"):
            rng = np.random.default_rng(2)
            found = []
            for _ in range(repeats):
                X, y, r, s = simulate(rng, 1, source_effect, width=5)
                X = np.column_stack([X, rng.integers([2, 4, 8], size=(len(y), 3))])
                X[s < 25, 5] = np.nan
                options = {"correction": correction, "categorical_features": [5, 6, 7]}
                hit = pvalues(X, y, r, s, scheme, rng, n_permutations=499, **options) <= 0.05
                found.append([hit[1:].any(), hit[1:].sum() / max(hit.sum(), 1), hit[0]])
            table[scheme, str(correction)] = [rate(v) for v in np.transpose(found)]
    return pd.DataFrame(table, index=["family-wise error", "false discovery rate", "power"]).T


if __name__ == "__main__":
    run_parts(real, power, corrections)
