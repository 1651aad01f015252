"""The whole job on the published pairs, among 1,000 noise factors.

In each of the paper's 100 splits of 90% against 10%, the selector relabels the sources and adjusts
for one real factor. The indicator is then fitted on what it keeps. Only public names are used, so
this also runs against an installed wheel.
"""

import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from benchmarks.common import rate, run_parts
from benchmarks.published import load
from skzi import BlockPermutationSelector, SpearmanIndicatorRegressor
from skzi.model_selection import ZeroStratifiedShuffleSplit

N_NOISE = 1000
N_SPLITS = 100


def noise(data):
    """Half are independent by row. Half are distances between hosts, as real factors often are."""
    rng = np.random.default_rng(0)
    hosts = pd.factorize(pd.concat([data["ID.recep"], data["ID.source"]]))[0].reshape(2, -1)
    places = rng.normal(size=(hosts.max() + 1, N_NOISE // 2))
    by_host = pd.DataFrame(np.abs(places[hosts[0]] - places[hosts[1]])).add_prefix("noise_host_")
    by_row = pd.DataFrame(rng.normal(size=by_host.shape)).add_prefix("noise_row_")
    return by_row.join(by_host)


def timed(run, *arguments):
    start = time.process_time()
    return run(*arguments), time.process_time() - start


def validate(name, response, given):
    data = load(name)
    X, y = data.drop(columns=response).join(noise(data)), data[response]
    selector = BlockPermutationSelector(
        block="ID.recep", source="ID.source", given=given, max_features=10, random_state=0
    )
    model = make_pipeline(selector, SpearmanIndicatorRegressor(random_state=0))
    splits = list(ZeroStratifiedShuffleSplit(N_SPLITS, 0.1, random_state=0).split(X, y))
    # Compile the kernels, with and without absent pairs, before anything is timed.
    for rows in slice(None), splits[0][0]:
        quick = clone(model).set_params(blockpermutationselector__n_permutations=99)
        quick.fit(X.iloc[rows, :40], y.iloc[rows])

    def shares():
        is_small = selector.summary()["pvalue"] <= 0.05
        return [is_small.filter(like=f"noise_{kind}") for kind in ("", "row", "host")]

    _, seconds = timed(selector.fit, X, y)
    print(f"{name}, {X.shape[0]:,} x {X.shape[1]:,}, given {given}")
    print(f"  all rows, 9,999 draws: selector {seconds:.2f} s")
    print("    noise with p <= 0.05: {}%; by row {}%, by host {}%".format(*map(rate, shares())))

    # As advised for wide tables, a factor stops once it is clearly not significant.
    selector.set_params(n_permutations="auto", max_permutations=9999)
    rows = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for train, test in splits:
            kept, selecting = timed(selector.fit_transform, X.iloc[train], y.iloc[train])
            regressor, fitting = timed(model[-1].fit, kept, y.iloc[train])
            scores = regressor.indicator_, model.score(X.iloc[test], y.iloc[test])
            rows.append([selecting, fitting, *scores, *(share.mean() for share in shares())])
    selecting, fitting, train, test, *found = np.mean(rows, axis=0)
    print(f"  {N_SPLITS} splits: selector {selecting:.2f} s and indicator {fitting:.2f} s in each")
    print("    noise with p <= 0.05: {:.1%}; by row {:.1%}, by host {:.1%}".format(*found))
    print(f"    indicator: {train:.3f} on the training rows, {test:.3f} held out")
    for message, count in Counter(str(warning.message) for warning in caught).items():
        print(f"    {count} times: {message}")


def covid():
    validate("covid", "proba", given="smokers_diff")


def equine():
    validate("equine", "weight", given="DistYard")


if __name__ == "__main__":
    run_parts(covid, equine)
