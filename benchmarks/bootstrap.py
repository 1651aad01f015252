"""The bootstrap of the indicator: coverage of its intervals, and the error left after correction.

Each part simulates data sets whose true index is known, and a large fresh one beside each.
"""

import os
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

from benchmarks.common import rate, run_parts
from skzi import BlockPermutationSelector, SkziWarning, SpearmanIndicatorRegressor
from skzi.datasets import make_proportions
from skzi.model_selection import bootstrap_indicator

RUNS = int(os.environ.get("SKZI_RUNS", 60))
# The ends of 59 resamples hold the same share as the ends that the default 200 give.
RESAMPLES = 59
EFFECTS = np.array([1.0, 0.6, -0.4])
SMOOTH = SpearmanIndicatorRegressor(smoothing=0.15)


def censored(latent, share):
    return np.maximum(latent - np.quantile(latent, 1 - share), 0)


def blocks(rng, scale, *, n_blocks=22, n_noise=1, share=0.2, strength=1.0, unequal=False):
    """Blocks with their own level, and with factors that are alike inside a block."""
    n_blocks *= scale
    sizes = np.resize([5, 10, 20, 40, 80] if unequal else [20], n_blocks)
    block = np.repeat(np.arange(n_blocks), sizes)
    coef = np.r_[strength * EFFECTS, np.zeros(n_noise)]
    factors = 0.9 * rng.normal(size=(len(block), len(coef)))
    factors += 0.45 * rng.normal(size=(n_blocks, len(coef)))[block]
    noise = 0.5 * rng.normal(size=n_blocks)[block] + 0.85 * rng.normal(size=len(block))
    X = pd.DataFrame(factors).add_prefix("x").assign(receiver=block)
    return X, censored(factors @ coef + noise, share)


def network(rng, scale, *, undirected):
    """Pairs of 30 hosts, with an effect of each host, and differences of attributes as factors."""
    n_hosts = 30 if scale == 1 else 300
    present = np.tri(n_hosts, k=-1) if undirected else 1 - np.eye(n_hosts)
    receiver, source = np.nonzero(present)
    attributes, effect = rng.normal(size=(n_hosts, 4)), 0.6 * rng.normal(size=n_hosts)
    factors = -np.abs(attributes[receiver] - attributes[source])
    noise = effect[receiver] + effect[source] + 0.5 * rng.normal(size=len(source))
    X = pd.DataFrame(factors).add_prefix("x").assign(receiver=receiver, source=source)
    return X, censored(factors[:, :3] @ EFFECTS + noise, 0.2)


def study(simulate, model, *, truth=EFFECTS, **options):
    """A row of results. A model without a selector is given the labels as arguments."""
    runs = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        (X, y), (fresh, fresh_y) = simulate(rng, 1), simulate(rng, 40)
        labels = {}
        if isinstance(model, SpearmanIndicatorRegressor):
            labels = {"groups": X["receiver"], "sources": X.get("source")}
            X, fresh = X.filter(like="x").to_numpy(), fresh.filter(like="x").to_numpy()
        runs.append(one_run(model, X, y, fresh, fresh_y, truth, seed, **labels, **options))
    return summarise(runs)


def one_run(model, X, y, fresh, fresh_y, truth, seed, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SkziWarning)
        result = bootstrap_indicator(
            model, X, y, n_resamples=RESAMPLES, random_state=seed, **options
        )
        on_fresh = model.fit(X, y).score(fresh, fresh_y)
    covered = width = np.nan
    if truth is not None:
        # A reference that the selector dropped gives no interval, which counts as a miss.
        covered = 0.0
        if result.terms["coef"].get("x0", 0):
            ratios = result.ratios("x0").reindex([f"x{j}" for j in range(1, len(truth))])
            true = truth[1:] / truth[0]
            covered = ((ratios["ci_low"] <= true) & (true <= ratios["ci_high"])).mean()
            width = (ratios["ci_high"] - ratios["ci_low"]).median()
    return {
        "covered": covered,
        "width": width,
        "fresh": on_fresh,
        "training": result.indicator - on_fresh,
        "corrected": result.corrected - on_fresh,
        "indicator covered": result.ci_low <= on_fresh <= result.ci_high,
    }


def summarise(runs):
    runs = pd.DataFrame(runs)
    row = {
        "ratios covered, %": rate(runs["covered"].to_numpy()),
        "width": runs["width"].median(),
        "fresh": runs["fresh"].mean(),
        "indicator covered, %": rate(runs["indicator covered"]),
    }
    for name in "training", "corrected":
        row[f"{name}: bias"] = runs[name].mean()
        row[f"{name}: rms"] = np.sqrt((runs[name] ** 2).mean())
    return pd.DataFrame([row]).round(3)


def annealed():
    return study(blocks, SpearmanIndicatorRegressor(n_starts=1, random_state=0))


def sparse():
    return study(partial(blocks, n_noise=8, share=0.07), SMOOTH)


def few_unequal_blocks():
    return study(partial(blocks, n_blocks=10, unequal=True), SMOOTH)


def selected():
    selector = BlockPermutationSelector(block="receiver", n_permutations=199, random_state=0)
    simulate = partial(blocks, n_noise=17, share=0.1, strength=0.6)
    return study(simulate, make_pipeline(selector, SMOOTH))


def no_effect():
    return study(partial(blocks, n_noise=5, share=0.1, strength=0), SMOOTH, truth=None)


def host_effects_by_block():
    return study(partial(network, undirected=False), SMOOTH, resample="blocks")


def host_effects_by_host():
    return study(partial(network, undirected=False), SMOOTH, resample="hosts")


def undirected():
    return study(partial(network, undirected=True), SMOOTH)


def paper():
    """The paper's simulation, in which the true index ranks the response without any error."""
    runs = []
    model = SpearmanIndicatorRegressor(n_starts=1, random_state=0)
    for seed in range(RUNS):
        X, y, coef = make_proportions(
            n_continuous=4, n_discrete=0, n_informative=3, return_coef=True, random_state=seed
        )
        factors = X[coef.index].set_axis(["x0", "x1", "x2", "x3"], axis=1)
        fresh = pd.DataFrame(
            np.random.default_rng(seed).random((10_000, 4)), columns=factors.columns
        )
        fresh_y = censored(fresh.to_numpy() @ coef.to_numpy(), 0.2)
        truth = coef.to_numpy()[:3]
        runs.append(one_run(model, factors, y, fresh, fresh_y, truth, seed, groups=X["receiver"]))
    return summarise(runs)


if __name__ == "__main__":
    run_parts(
        annealed,
        sparse,
        few_unequal_blocks,
        selected,
        no_effect,
        host_effects_by_block,
        host_effects_by_host,
        undirected,
        paper,
    )
