"""The default integration over random effects: its accuracy, and its time beside Laplace's."""

import warnings

import numpy as np
import pandas as pd
from scipy import optimize, special

from benchmarks.common import best_time, run_parts
from benchmarks.sparse_laws import LAWS, TRIALS
from skzi.exceptions import NotConvergedWarning

TERMS = {1: "(1 | g)", 2: "(1 + x | g)", 3: "(1 + x + z | g)"}


def make_data(law, n_rows, size, width, share, spread, rng):
    """The intercepts have the standard deviation `spread`, and any slopes half of it."""
    groups = np.arange(n_rows) // size
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "z": rng.normal(size=n_rows), "g": groups})
    covariates = np.array([np.ones(n_rows), X["x"] / 2, X["z"] / 2])[:width]

    def effects():
        return (rng.normal(0, spread, (width, groups[-1] + 1))[:, groups] * covariates).sum(axis=0)

    eta, intercept = 0.3 * X["x"].to_numpy() + effects(), law.intercept(share, spread)
    return X.assign(trials=TRIALS), law.response(intercept, eta, rng, effects() / 2)


def fit(law, width, n_quadrature, X, y):
    return law.model("x + z", TERMS[width], n_quadrature=n_quadrature).fit(X, y)


def deviations(model):
    estimates = model.variance_components_["estimate"]
    return estimates[estimates.index.get_level_values("term").str.startswith("sd")].to_numpy()


def largest_gap(model, reference):
    """Between their standard deviations, in percent. Those below 0.1 count as 0.1."""
    gaps = np.abs(deviations(model) - deviations(reference)) / np.maximum(
        deviations(reference), 0.1
    )
    return 100 * np.nanmax(gaps)


def speed():
    """50,000 rows, of which a fifth are not zero."""
    cases = [(name, 1) for name in LAWS] + [("Poisson", 2), ("binary", 2), ("Poisson", 3)]
    rows = {}
    for name, width in cases:
        law, row = LAWS[name], rows.setdefault((name, width), {})
        # A pair says next to nothing of three effects.
        for size in (50, 2)[: 1 if width == 3 else 2]:
            X, y = make_data(law, 50_000, size, width, 0.2, 1.0, np.random.default_rng(0))
            times, models = {1: [], "auto": []}, {}
            for n_quadrature in [1, "auto"] * 3:

                def run(n=n_quadrature, case=(law, width), data=(X, y), models=models):
                    models[n] = fit(*case, n, *data)

                times[n_quadrature].append(best_time(run, 1, warm=False))
            row[f"groups of {size}", "Laplace, s"] = min(times[1])
            row[f"groups of {size}", "ratio"] = min(times["auto"]) / min(times[1])
            row[f"groups of {size}", "nodes"] = models["auto"].n_quadrature_
    return pd.DataFrame(rows).T.round(2)


def accuracy():
    """By the number of effects, against 25 nodes, and for one effect against 99 too."""
    rng, rows = np.random.default_rng(0), []
    for width, repeats, n_rows in (1, 12, 1000), (2, 2, 600), (3, 1, 300):
        # A fit on 25 nodes along three effects takes half a minute.
        for name, law in list(LAWS.items())[: 3 if width == 3 else None]:
            for _ in range(repeats if width == 1 or not law.positive else 0):
                size = rng.choice([2, 5, 50] if width == 1 else [5, 15])
                share, spread = rng.choice([0.05, 0.2, 0.5]), rng.choice([0.5, 1.0, 2.0])
                X, y = make_data(law, n_rows, size, width, share, spread, rng)
                auto, laplace, fine = (fit(law, width, n, X, y) for n in ("auto", 1, 25))
                finest = fit(law, width, 99, X, y) if width == 1 else fine
                gaps = [largest_gap(*pair) for pair in [(auto, fine), (auto, finest)]]
                gaps += [largest_gap(fine, finest), largest_gap(laplace, finest)]
                loss = abs(auto.loglik_ - finest.loglik_)
                rows.append([width, name, size, share, spread, auto.n_quadrature_, *gaps, loss])
    gaps = ["auto to 25", "auto to finest", "25 to finest", "Laplace to finest"]
    columns = ["effects", "law", "size", "share", "spread", "nodes", *gaps, "loglik gap"]
    table = pd.DataFrame(rows, columns=columns)
    print(table[table[gaps[:2]].max(axis=1) > 0.5].round(3).to_string(), end="\n\n")
    by_width = table.groupby("effects")
    over = by_width[gaps].agg(lambda gap: (gap > 0.5).sum()).add_prefix("over 0.5%: ")
    return pd.concat([by_width.size().rename("fits"), over, by_width["loglik gap"].max()], axis=1)


def exact_nested(y, start):
    """The maximum for binary y, as sites by subjects by rows, by brute-force quadrature."""
    nodes, weights = special.roots_hermitenorm(61)
    logs, events = np.log(weights / weights.sum()), np.arange(y.shape[2] + 1)
    # Subjects with as many events are alike.
    counts = (y.sum(axis=2)[:, :, None] == events).sum(axis=1)

    def loss(params):
        eta = params[0] + params[1] * nodes[:, None] + params[2] * nodes
        by_subject = events[:, None, None] * eta - y.shape[2] * np.logaddexp(0, eta)
        by_site = counts @ special.logsumexp(by_subject + logs, axis=2)
        return -special.logsumexp(by_site + logs, axis=1).sum()

    found = optimize.minimize(loss, start)
    return np.array([found.x[0], *np.abs(found.x[1:])]), loss


def nested():
    """Rare events in subjects within sites: how far below the exact maximum each fit lies."""
    rng, rows = np.random.default_rng(0), {}
    for shape, intercept, spreads in [
        ((30, 20, 2), -3.2, (0.0, 0.0)),
        ((30, 20, 2), -4.0, (0.7, 1.5)),
        ((150, 3, 2), -3.0, (1.0, 1.5)),
        ((200, 2, 2), -3.5, (2.0, 1.0)),
        ((150, 4, 2), -1.0, (1.0, 2.5)),
        ((20, 5, 10), -3.0, (1.0, 1.0)),
    ]:
        site, subject, _ = np.indices(shape).reshape(3, -1)
        X, runs = pd.DataFrame({"site": site, "subject": subject}), []
        for _ in range(20):
            effects = rng.normal(0, spreads[0], (shape[0], 1, 1))
            effects = effects + rng.normal(0, spreads[1], (*shape[:2], 1))
            y, run = 1 * (rng.logistic(size=shape) < intercept + effects), {}
            exact, loss = exact_nested(y, [intercept, *np.add(spreads, 0.2)])
            for n_quadrature in 1, "auto":
                model = LAWS["binary"].model("1", "(1 | site/subject)", n_quadrature=n_quadrature)
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    found = np.append(model.fit(X, y.ravel()).intercept_, deviations(model))
                # The root of twice the loss is the distance in standard errors.
                distance = np.sqrt(2 * max(loss(found) - loss(exact), 0))
                run[f"{n_quadrature}: errors off"] = distance
            run["warned"] = any(each.category is NotConvergedWarning for each in caught)
            run["worst unwarned"] = distance * (not run["warned"])
            runs.append(run)
        runs = pd.DataFrame(runs)
        rows[f"{shape}, sd {spreads}"] = {**runs.mean(), "worst unwarned": runs.iloc[:, -1].max()}
    return pd.DataFrame(rows).T.round(2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_parts(accuracy, nested, speed)
