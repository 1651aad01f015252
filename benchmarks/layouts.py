"""Source relabelling where pairs are absent in a pattern, and tests of level pairs.

Each part returns a table of percentages with their simulation standard errors.
"""

import warnings

import numpy as np
import pandas as pd

from benchmarks.common import rate, run_parts
from skzi import SkziWarning
from skzi.stats import block_permutation_test

HOSTS = 40
R, S = np.divmod(np.arange(HOSTS**2), HOSTS)
RANDOM = np.random.default_rng(0).random(HOSTS**2)
# Which pairs exist; whether receivers and sources are the same hosts; and `directed`.
LAYOUTS = {
    "complete": (R != S, True, "auto"),
    "4 regions": (R // 10 == S // 10, False, "auto"),
    "4 regions, shared hosts": ((R // 10 == S // 10) & (R != S), True, "auto"),
    "band of 2": (abs(R - S) <= 2, False, "auto"),
    "band of 8": (abs(R - S) <= 8, False, "auto"),
    "band of 2, shared hosts": ((abs(R - S) <= 2) & (R != S), True, "auto"),
    "band of 8, shared hosts": ((abs(R - S) <= 8) & (R != S), True, "auto"),
    "time order": (S <= R, False, "auto"),
    "time order, shared hosts": (S < R, True, True),
    "time order, shared hosts, directed='auto'": (S < R, True, "auto"),
    "last 8 in time, directed='auto'": ((S < R) & (R - S <= 8), True, "auto"),
    "10% at random, shared hosts": ((RANDOM < 0.1) & (R != S), True, True),
}


def test(*arguments, **options):
    with warnings.catch_warnings():
        # Now and then a simulated factor cannot be tested.
        warnings.simplefilter("ignore", SkziWarning)
        return block_permutation_test(*arguments, **options)


def pairs(name):
    present, shared, directed = LAYOUTS[name]
    return R[present], S[present] + (0 if shared else HOSTS), directed


def shares(rng, log_odds):
    """A mostly-zero response."""
    is_nonzero = rng.logistic(size=len(log_odds)) < log_odds - np.log(6)
    return is_nonzero * rng.beta(1, 3, len(log_odds))


def size(repeats=80, width=25):
    """Noise factors against a response with strong source effects, at 5% and at 0.5%."""
    table = {}
    for name in LAYOUTS:
        rng, (r, s, directed) = np.random.default_rng(1), pairs(name)
        found = []
        for _ in range(repeats):
            y = shares(rng, 2.5 * rng.normal(size=2 * HOSTS)[s])
            a = rng.normal(size=(2 * HOSTS, width))
            kinds = {
                "source attribute": a[s],
                "distance": abs(a[r] - a[s]),
                "difference": a[r] - a[s],
                "transition": 2 * (a[r] > 0) + (a[s] > 0),
            }
            result = test(
                np.hstack(list(kinds.values())),
                y,
                r,
                s,
                directed=directed,
                categorical_features=range(3 * width, 4 * width),
                n_permutations=399,
                random_state=rng,
            )
            p = result.pvalue.reshape(len(kinds), width)
            found.append(np.ravel([(p <= level).mean(axis=1) for level in (0.05, 0.005)]))
        table[name] = [rate(v) for v in np.transpose(found)]
    return pd.DataFrame(table, pd.MultiIndex.from_product([["5%", "0.5%"], kinds])).T


def power(repeats=100):
    """A real source attribute and a real distance; "within" is valid without source effects."""
    table = {}
    for name in LAYOUTS:
        rng, (r, s, directed) = np.random.default_rng(2), pairs(name)
        found = []
        for _ in range(repeats):
            a = rng.normal(size=(2 * HOSTS, 3))
            X = np.column_stack([a[s, 0], abs(a[r, 1] - a[s, 1])])
            signal = X[:, 0] - (X[:, 1] - 1)
            options = {"n_permutations": 199, "random_state": rng}
            calm, strong = shares(rng, 0.5 * signal), shares(rng, 1.5 * signal + 2.5 * a[s, 2])
            results = [test(X, y, r, s, directed=directed, **options) for y in (strong, calm)]
            results.append(test(X, calm, r, **options))
            found.append(np.concatenate([result.pvalue <= 0.05 for result in results]))
        table[name] = [rate(v) for v in np.transpose(found)]
    cases = ["source effects", "none", "none, within"]
    return pd.DataFrame(table, pd.MultiIndex.from_product([cases, ["attribute", "distance"]])).T


def level_pairs(repeats=600):
    """Levels a and b are rare and c differs from both. With an effect, a differs from b too."""
    n = 24
    r, s = np.divmod(np.arange(n * n), n)
    apart, once = r != s, r < s
    sizes = np.geomspace(2, 200, 40).astype(int)
    whole = np.repeat(np.arange(40), sizes)

    def draw(rng, count, p=(0.2, 0.2, 0.6)):
        return rng.choice(3, count, p=p)

    def transition(rng):
        # a: from the first kind of host to itself; b: from the second to it; c: to the second.
        kind = rng.random(n) < 0.5
        return np.where(kind[r], 2, kind[s])[apart]

    def matching(rng):
        # a and b: both hosts are of the first or of the second kind; c: they differ.
        kind = rng.random(n) < 0.5
        return np.where(kind[r] == kind[s], kind[r], 2)[once]

    # The blocks, the sources, the levels, the scheme, and the hosts that have effects.
    cases = {
        "free": (r, None, lambda rng: draw(rng, n * n), "free", []),
        "within": (r, None, lambda rng: draw(rng, n * n), "within", [r]),
        "blocks": (whole, None, lambda rng: draw(rng, 40)[whole], "blocks", [whole]),
        "sources, level by pair": (r, s + n, lambda rng: draw(rng, n * n), "sources", [s]),
        "sources, level by source": (r, s + n, lambda rng: draw(rng, n, None)[s], "sources", [s]),
        "sources, transition": (r[apart], s[apart], transition, "sources", [s[apart]]),
        "sources, undirected": (r[once], s[once], matching, "sources", [r[once], s[once]]),
    }
    table = {}
    for name, (blocks, sources, levels, scheme, hosts) in cases.items():
        rng, row = np.random.default_rng(3), []
        for third, effect, runs in ((-4, 0, repeats), (3, 0, repeats), (-4, 2, repeats // 6)):
            found = []
            while len(found) < runs:
                level, host = levels(rng), rng.normal(size=40)
                if len(np.unique(level)) < 3:
                    continue
                y = shares(
                    rng, np.array([1, 1 + effect, 1 + third])[level] + sum(host[h] for h in hosts)
                )
                options = {"scheme": scheme, "n_permutations": 199, "random_state": rng}
                result = test(
                    level, y, blocks, sources, categorical_features=[0], pairwise=True, **options
                )
                found.append(result.pairwise["pvalue"].iloc[0] <= 0.05)
            row.append(rate(found))
        table[name] = row
    return pd.DataFrame(table, ["c lower", "c higher", "power"]).T


if __name__ == "__main__":
    run_parts(size, power, level_pairs)
