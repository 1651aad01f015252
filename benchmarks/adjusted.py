"""Error rates and power of adjusted, whole-block and sequential tests, and the published data.

Each simulation returns a table of percentages with their standard errors.
"""

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from benchmarks.common import rate, run_parts, run_r
from benchmarks.layouts import shares, test
from benchmarks.published import load

LEVELS = (0.05, 0.005)


def fine_rate(values):
    return f"{100 * np.mean(values):.2f} ± {100 * np.std(values) / np.sqrt(len(values)):.2f}"


def standard(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def published(name):
    """The response, the labels, and the factor with the strongest effect."""
    data = load(name)
    response, real = {"covid": ("proba", "smokers_diff"), "equine": ("weight", "DistYard")}[name]
    r, s = pd.concat([data["ID.recep"], data["ID.source"]]).factorize()[0].reshape(2, -1)
    return data[response].to_numpy(), r, s, data[real].to_numpy()


def proxy_rates(rng, y, labels, real, noise, cause, categorical=False):
    """Shares rejected: proxies alone, proxies given the real factor, and a second cause."""
    X = np.column_stack([real, standard(rankdata(real))[:, None] + standard(noise), cause])
    options = {"n_permutations": 399, "random_state": rng}
    if categorical:
        X = np.digitize(standard(X), [-0.5, 0.5])
        options["categorical_features"] = np.ones(X.shape[1], dtype=bool)
    alone = test(X, y, *labels, **options).pvalue[1 : 1 + noise.shape[1]]
    p, second = np.split(test(X, y, *labels, given=[0], **options).pvalue, [noise.shape[1]])
    return [np.mean(alone <= 0.05), *(np.mean(p <= a) for a in LEVELS), np.mean(second <= 0.05)]


def proxies(repeats=80, width=40):
    """A proxy is a real factor's ranks plus as much noise, by pair or from host attributes."""
    table = {}
    for name in ("covid", "equine"):
        y, r, s, real = published(name)
        for scheme, kind in (("within", "pair"), ("sources", "pair"), ("sources", "host")):
            rng, found = np.random.default_rng(0), []
            for _ in range(repeats):
                a = rng.normal(size=(max(r.max(), s.max()) + 1, width))
                noise = abs(a[r] - a[s]) if kind == "host" else rng.normal(size=(len(y), width))
                # The response is fixed, so the second cause is a proxy that also follows it.
                signal = standard(rankdata(real)) + 3 / np.sqrt(len(y)) * standard(rankdata(y))
                cause = signal[:, None] + rng.normal(size=(len(y), 5))
                labels = (r, s) if scheme == "sources" else (r,)
                found.append(proxy_rates(rng, y, labels, real, noise, cause))
            table[name, scheme, f"noise by {kind}"] = [rate(v) for v in np.transpose(found)]

    repeats //= 2
    everyone = np.divmod(np.arange(900), 30)
    r, s = everyone
    layouts = {
        "within": r != s,
        "sources": r != s,
        "undirected": r < s,
        "band": abs(r - s - 0.5) < 8,
    }
    for case in ("dense", "categorical"):
        for scheme, present in layouts.items():
            rng, found = np.random.default_rng(1), []
            r, s = (hosts[present & (everyone[0] != everyone[1])] for hosts in everyone)
            for _ in range(repeats):
                a = rng.normal(size=(30, width + 2))
                X = rng.normal(size=(len(r), width + 2)) if scheme == "within" else abs(a[r] - a[s])
                real, cause = standard(X[:, :2]).T
                if case == "dense":
                    y = real + 0.2 * cause + rng.normal(size=len(r))
                else:
                    real = np.digitize(real, [-0.5, 0.5]).astype(float)
                    y = shares(rng, 1.5 * (real - 1) + 0.6 * cause)
                labels = (r,) if scheme == "within" else (r, s)
                found.append(proxy_rates(rng, y, labels, real, X[:, 2:], cause, case != "dense"))
            table[case, scheme, ""] = [rate(v) for v in np.transpose(found)]
    return pd.DataFrame(table, ["alone", "adjusted, 5%", "adjusted, 0.5%", "power"]).T


def whole_blocks(repeats=1000):
    """40 blocks of 2 to 200 rows, with a mostly-zero response."""
    sizes = np.geomspace(2, 200, 40).round().astype(int)
    blocks = np.repeat(np.arange(40), sizes)
    table = {}
    for spread in (0, 1):
        rng, found = np.random.default_rng(2), []
        for _ in range(repeats):
            a = rng.normal(size=(40, 12))
            levels = np.digitize(a[:, 5:10], [-0.5, 0.5])
            X = np.column_stack([a[:, :5], sizes, a[:, 10], levels, sizes < 6])[blocks]
            options = {"scheme": "blocks", "n_permutations": 199, "random_state": rng}
            options["categorical_features"] = range(7, 13)
            null, real = (
                test(
                    X,
                    shares(rng, (spread * a[:, 11] + effect * a[:, 10])[blocks]),
                    blocks,
                    **options,
                ).pvalue
                <= 0.05
                for effect in (0, 0.5)
            )
            found.append([null[:5].mean(), null[7:12].mean(), null[5], null[12], real[6]])
        table[f"block effects of sd {spread}"] = [rate(v) for v in np.transpose(found)]
    return pd.DataFrame(table, ["numeric", "categorical", "size", "is small", "power"]).T


def sequential(repeats=200, width=1000):
    """1,000 factors on 200 rows, 20 of them real, with up to 50,000 draws and BH at 5%."""
    table = {}
    for correlation in (0, 0.5):
        rng, found = np.random.default_rng(3), []
        for _ in range(repeats):
            y = shares(rng, np.full(200, 0.7))
            # Factors are correlated in sets of ten.
            common = np.repeat(rng.normal(size=(200, width // 10)), 10, axis=1)
            X = correlation**0.5 * common + (1 - correlation) ** 0.5 * rng.normal(size=(200, width))
            X[:, :20] += 0.7 * (y[:, None] > 0)
            options = {"n_permutations": "auto", "max_permutations": 50_000, "correction": "bh"}
            result = test(X, y, np.arange(200) // 20, random_state=rng, **options)
            hit = result.pvalue_adjusted <= 0.05
            sizes = [np.mean(result.pvalue[20:] <= level) for level in (*LEVELS, 0.001)]
            found.append([*sizes, hit[20:].sum() / max(hit.sum(), 1), hit[:20].mean()])
        table[f"correlation {correlation}"] = [fine_rate(v) for v in np.transpose(found)]
    return pd.DataFrame(table, ["5%", "0.5%", "0.1%", "false discovery rate", "power"]).T


def vegan():
    """The partial Mantel test of 30 hosts, here and in vegan."""
    rng, (i, j) = np.random.default_rng(4), np.triu_indices(30, 1)
    a = rng.normal(size=(30, 2))
    x, z = abs(a[i].sum(axis=1) - a[j].sum(axis=1)), abs(a[i, 0] - a[j, 0])
    y = shares(rng, 2 - z - 0.3 * x)
    result = test(np.column_stack([x, z]), y, i, j, given=[1], alternative="less", random_state=0)
    print(f"skzi: r = {result.correlation[0]:.12f}, p = {result.pvalue[0]:.4f}")
    # R reads only so long a command. Ranks are short, and are all that the test sees.
    x, y, z = (f"d(c({','.join(f'{r:g}' for r in rankdata(v, 'dense'))}))" for v in (-x, y, z))
    output = run_r(
        "vegan",
        "d <- function(v) structure(v, Size = 30, class = 'dist'); set.seed(0);"
        f"m <- mantel.partial({x}, {y}, {z}, 'spearman', 9999);"
        "cat(format(-m$stat, digits = 15), m$signif)",
    )
    if output is not None:
        print("vegan: r = {:.12f}, p = {:.4f}".format(*map(float, output.split())))


def survivors():
    """P-values of the published factors under scheme="sources", alone and adjusted."""
    options = {
        "block": "ID.recep",
        "source": "ID.source",
        "n_permutations": 99_999,
        "random_state": 0,
    }
    covid, equine = load("covid"), load("equine")
    X, y = covid.drop(columns="proba"), covid["proba"]
    paper = test(X.drop(columns="ID.source"), y, alternative="less", **options | {"source": None})
    eleven = ["ID.recep", "ID.source", *np.array(paper.factors)[paper.pvalue <= 0.05]]
    for scheme in ("within", "sources"):
        settings = options | {"alternative": "less", "scheme": scheme}
        runs = {
            "alone": test(X[eleven], y, **settings),
            "given smokers": test(X[eleven], y, given="smokers_diff", **settings),
            "given the other ten": test(X[eleven], y, partial=True, **settings),
        }
        print(f"COVID-19, {scheme}\n{pvalue_table(runs)}\n")
    X, y = equine.drop(columns="weight"), equine["weight"]
    options["categorical_features"] = ["SameYard", "SameSex", "DiffAge", "TransSex"]
    for scheme in ("within", "sources"):
        settings = options | {"discrete_statistic": "rank", "scheme": scheme}
        runs = {
            "alone": test(X, y, **settings),
            "given DistYard": test(X, y, given="DistYard", **settings),
            "given SameYard": test(X, y, given="SameYard", **settings),
            "given all others": test(X, y, partial=True, **settings),
        }
        print(f"Equine, {scheme}\n{pvalue_table(runs)}\n")


def pvalue_table(runs):
    return pd.DataFrame({name: run.summary()["pvalue"] for name, run in runs.items()}).to_string()


if __name__ == "__main__":
    run_parts(proxies, whole_blocks, sequential, vegan, survivors)
