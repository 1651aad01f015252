"""Estimators with many options and kinds of input, to store and to compare after loading.

``python tests/ecosystem/stored_cases.py NAME`` fits them with the skzi that it imports, and writes
tests/stored/NAME.pickle.xz. Words after NAME keep only the cases whose names hold one of them.
A stored case is looked up here by its name, so add cases freely, but never change or remove one.
"""

import datetime
import decimal
import inspect
import lzma
import pickle
import sys
import warnings
from dataclasses import dataclass, field, is_dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import sklearn
from scipy import sparse
from sklearn.base import BaseEstimator, is_regressor
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline, make_pipeline

import skzi
from skzi import metrics, model_selection, stats
from skzi.preprocessing import PairFeatures

STORED = Path(__file__).parents[1] / "stored"
VERSIONS = {"scikit-learn": sklearn.__version__, "pandas": pd.__version__, "numpy": np.__version__}
N_HOSTS = 12
N_ROWS = N_HOSTS * (N_HOSTS - 1)
# Results are stored for this many rows.
N_SHOWN = 12


def simulate():
    """The data, as arrays. They are stored too, since NumPy's random streams may change."""
    rng = np.random.default_rng(0)
    dose, noise = np.round(rng.normal(size=(2, N_ROWS)) * 64) / 64
    site, days = rng.integers(3, size=N_ROWS), rng.integers(1, 4, N_ROWS)
    rate = np.exp(0.9 + 0.6 * dose + 0.4 * (site == 2))
    count = rng.poisson(rate * rng.gamma(3, 1 / 3, N_ROWS)) * (rng.random(N_ROWS) > 0.3)
    receiver, source = np.nonzero(~np.eye(N_HOSTS, dtype=bool))
    order = rng.permutation(N_ROWS)
    return {
        "dose": dose,
        "noise": noise,
        "site": site,
        "days": days,
        "count": count,
        "narrow": rng.binomial(4, 0.6, N_ROWS),
        "weight": rng.integers(0, 4, N_ROWS),
        "receiver": receiver[order],
        "source": source[order],
    }


def typed_levels():
    """Three levels of every type that a column can have."""
    words, days = ["east", "north", "west"], pd.date_range("2020-01-01", periods=3)
    return {
        "object": pd.Series(words, dtype=object),
        "string": pd.Series(words, dtype="string"),
        "mixed": pd.Series([1, "a", 2.5], dtype=object),
        "ordered": pd.Series(pd.Categorical(words, [*words[::-1], "unused"], ordered=True)),
        "cut": pd.Series(pd.cut([1, 2, 3], [0, 1, 2, 3])),
        "interval": pd.Series(pd.interval_range(0.0, 3.0)),
        "boolean": pd.Series([True, False, True], dtype="boolean"),
        "Int64": pd.Series([1, 5, 2**60], dtype="Int64"),
        "Float32": pd.Series([0.5, 1.5, 2.5], dtype="Float32"),
        "datetime": pd.Series(days),
        "zoned": pd.Series(days.tz_localize("Europe/Paris")),
        "timedelta": pd.Series(days - days[0]),
        "period": pd.Series(days.to_period("D"), dtype="category"),
        "date": pd.Series([datetime.date(2020, 1, day) for day in (1, 2, 3)], dtype="category"),
        "decimal": pd.Series([decimal.Decimal(text) for text in ("0.1", "0.2", "0.3")]),
        "arrow text": pd.Series(words, dtype=pd.ArrowDtype(pa.string())),
        "arrow integers": pd.Series([1, 2, 3], dtype=pd.ArrowDtype(pa.int32())),
        "sparse": pd.Series(pd.arrays.SparseArray([0, 1, 2])),
        "dollars": pd.Series(["$0-$10", "$10-$20", "$20-$30"]),
    }


LEVELS = typed_levels()


def frame(data, *extra):
    site = np.array(["east", "north", "west"])[data["site"]]
    columns = {"dose": data["dose"], "noise": data["noise"], "site": site}
    return pd.DataFrame(columns | {name: data[name] for name in extra})


def numbers(data):
    return np.column_stack([data["dose"], data["noise"], data["site"]])


def typed(data, kind):
    return frame(data).assign(site=LEVELS[kind].iloc[data["site"]].reset_index(drop=True))


def with_gaps(data):
    X = frame(data)
    return X.assign(dose=X.dose.mask(X.index % 11 == 0), site=X.site.mask(X.index % 13 == 0))


INPUTS = {
    "frame": frame,
    "array": numbers,
    "float32": lambda data: numbers(data).astype(np.float32),
    "lists": lambda data: numbers(data).tolist(),
    "sparse": lambda data: sparse.csr_array(numbers(data)),
    "polars": lambda data: pl.DataFrame(frame(data).to_dict("list")),
    "numbered columns": lambda data: frame(data).set_axis([10, 20, 30], axis=1),
    "dated columns": lambda data: frame(data).set_axis(LEVELS["datetime"], axis=1),
    "gaps": with_gaps,
    "days": lambda data: frame(data, "days"),
    "receiver": lambda data: frame(data, "receiver"),
    "pairs": lambda data: frame(data, "receiver", "source"),
    "polars pairs": lambda data: pl.DataFrame(frame(data, "receiver", "source").to_dict("list")),
    "aliased": lambda data: frame(data).assign(twice=2 * data["dose"], one=1.0),
    "separated": lambda data: frame(data).assign(flag=(data["count"] == 0) & (data["site"] == 0)),
    "empty cell": lambda data: frame(data).assign(wet=(data["dose"] > 0) & (data["site"] > 0)),
    "uncentred": lambda data: frame(data).assign(dose=1e6 + data["dose"]),
    **{f"{kind} levels": lambda data, kind=kind: typed(data, kind) for kind in LEVELS},
}


def shares_of_a_block(data):
    """Every other block has a remainder."""
    counts, blocks = np.asarray(data["count"]), pd.factorize(np.asarray(data["receiver"]))[0]
    return counts / np.maximum(np.bincount(blocks, counts)[blocks] + blocks % 2, 1)


RESPONSES = {
    "count": lambda data: data["count"],
    "zeros": lambda data: 0 * data["count"],
    "narrow": lambda data: data["narrow"],
    "positive": lambda data: data["count"] + 1,
    "capped": lambda data: np.minimum(data["count"], 4),
    "binary": lambda data: data["count"] > 0,
    "fraction": lambda data: np.minimum(data["count"], 4) / 8,
    "share": lambda data: np.minimum(data["count"], 8) / 8,
    "amount": lambda data: data["count"] * np.exp(data["noise"] / 2),
    "table": lambda data: pd.DataFrame({k: data[k] for k in ("count", "narrow")}).assign(none=0),
    "shares of a block": shares_of_a_block,
    "ordered": lambda data: pd.Series(
        pd.Categorical.from_codes(np.minimum(data["count"], 2), ["none", "few", "many"], True)
    ),
    "cut": lambda data: pd.Series(pd.cut(data["count"], [-1, 0, 2, 1000])),
}


# By class: the response, the arguments of fit, and options that choose another law or more parts.
TWO_PART = {
    skzi.ZIBetaRegressor: ("share", {}, {"dispersion_features": ["site"]}),
    skzi.TwoPartRegressor: ("fraction", {}, {"distribution": "lognormal"}),
    skzi.BinomialRegressor: ("capped", {"trials": 4}, {"distribution": "betabinomial"}),
    skzi.ZIBinomialRegressor: ("capped", {"trials": 4}, {"distribution": "betabinomial"}),
}


@dataclass
class Case:
    model: object
    X: str = "frame"
    y: str | None = "count"  # None leaves the model unfitted
    metadata: dict = field(default_factory=dict)  # arguments of fit, as numbers or names of arrays

    def fit(self, model, data):
        if self.y is None:
            return model
        metadata = {argument: data.get(name, name) for argument, name in self.metadata.items()}
        return model.fit(INPUTS[self.X](data), RESPONSES[self.y](data), **metadata)


WEIGHTS = {"sample_weight": "weight"}
CONTAINERS = ["array", "float32", "lists", "polars", "numbered columns", "dated columns"]
QUICK = {"random_state": 0, "n_permutations": 99, "n_draws": 20, "n_warmup": 20, "n_chains": 2}


def quick(cls, **options):
    accepted = inspect.signature(cls).parameters
    return cls(**{key: value for key, value in QUICK.items() if key in accepted} | options)


def common_cases(cls, y="count", every_type=False, **options):
    yield "unfitted", Case(quick(cls, **options), y=None)
    for X in "frame", *CONTAINERS:
        yield X, Case(quick(cls, **options), X, y)
    yield "coded levels", Case(quick(cls, categorical_features=[2], **options), "array", y)
    for kind in LEVELS if every_type else ["cut", "zoned"]:
        model = quick(cls, categorical_features=pd.Index(["site"]), **options)
        yield f"{kind} levels", Case(model, f"{kind} levels", y)


def engine_cases(cls, y, metadata=None):
    """Formulas, random effects and sampling weights, which 0.1.0 did not have."""
    if "formula" not in inspect.signature(cls).parameters:
        return
    metadata = metadata or {}
    for name, options in {
        "formula": {"formula": "site * dose + bs(noise, df=4) + offset(dose / 10)"},
        "random intercept": {"formula": "poly(dose, 2) + (1 | receiver)"},
        "random slope": {"formula": "dose + (1 + dose | receiver) + (1 | site)"},
        "quadrature": {"random": "receiver", "n_quadrature": 5},
    }.items():
        yield name, Case(cls(**options), "receiver", y, metadata)
    yield "empty cell", Case(cls(formula="site * wet"), "empty cell", y, metadata)
    yield "sampling weights", Case(cls(weight_type="sampling"), y=y, metadata=metadata | WEIGHTS)


def two_part_cases(cls):
    y, metadata, others = TWO_PART[cls]
    for name, case in common_cases(cls, y):
        yield name, replace(case, metadata=metadata)
    yield "zeros y", Case(cls(), y="zeros", metadata=metadata)
    yield "weights", Case(cls(), y=y, metadata=metadata | WEIGHTS)
    yield "cluster column", Case(cls(cluster="receiver"), "receiver", y, metadata)
    yield from engine_cases(cls, y, metadata)
    yield "other options", Case(cls(**others), y=y, metadata=metadata)


def dirichlet_cases(cls):
    yield from common_cases(cls, "share")
    for y in "shares of a block", "zeros":
        yield f"blocks, {y}", Case(cls(block="receiver"), "receiver", y)


def count_cases(cls):
    yield from common_cases(cls, every_type=cls is skzi.ZIPoissonEM)
    for X in "sparse", "aliased", "separated", "uncentred":
        yield X, Case(cls(), X)
    for y in "zeros", "narrow", "positive":
        yield f"{y} y", Case(cls(), y=y)
    yield "weights", Case(cls(), metadata=WEIGHTS)
    yield "exposure column", Case(cls(exposure="days"), "days")
    yield "exposure argument", Case(cls(), metadata={"exposure": "days"})
    yield "cluster column", Case(cls(cluster="receiver"), "receiver")
    yield "cluster argument", Case(cls(), metadata={"groups": "receiver", **WEIGHTS})
    yield "penalty", Case(cls(alpha=0.1), "separated")
    yield from engine_cases(cls, "count")
    yield "one step", Case(cls(max_iter=1))
    yield "no count features", Case(cls(count_features=[]))
    accepted = inspect.signature(cls).parameters
    if "zero_features" in accepted:
        yield "two designs", Case(cls(count_features=["site", "dose"], zero_features=["noise"]))
        yield "no zero features", Case(cls(zero_features=()))
    if "solver" in accepted:
        yield "em", Case(cls(solver="em", tol=1e-6))
    if "distribution" in accepted:
        for y in "count", "narrow", "zeros", "positive":
            yield f"negbin, {y} y", Case(cls(distribution="negbin"), y=y)
        yield "negbin, exposure", Case(cls(distribution="negbin", exposure="days"), "days")
    if "variance" in accepted:
        linear = {"variance": "linear"}
        if "distribution" in accepted:
            linear["distribution"] = "negbin"
        for y in "count", "narrow":
            yield f"linear variance, {y} y", Case(cls(**linear), y=y)
        yield "linear variance, random", Case(cls(random="receiver", **linear), "receiver")


def tweedie_cases(cls):
    yield from common_cases(cls, "amount")
    yield "fixed power", Case(cls(power=1.4), y="amount")
    yield "zeros y", Case(cls(), y="zeros")
    yield "cluster column", Case(cls(cluster="receiver"), "receiver", "amount")
    yield from engine_cases(cls, "amount")


def ordinal_cases(cls):
    yield from common_cases(cls, "capped")
    for y in "count", "binary", "fraction", "ordered", "cut":
        yield f"{y} y", Case(quick(cls), y=y)
    for X in "aliased", "separated", "sparse":
        yield X, Case(quick(cls), X, "capped")
    if cls is skzi.OrdinalProbit:
        yield "weights", Case(cls(), y="capped", metadata=WEIGHTS)
        yield "penalty", Case(cls(alpha=0.1), "separated", "capped")
        yield from engine_cases(cls, "capped")
        return
    for name, options in {
        "no selection": {"select": False, "prior_variance": 4.0},
        "forced": {"force_in": ["noise"], "inclusion_prior": 0.3},
        "classic": {"sampler": "classic"},
        "no data": {"store_data": False},
    }.items():
        yield name, Case(quick(cls, **options), y="capped")


def indicator_cases(cls):
    yield from common_cases(cls, n_starts=1)
    yield "gaps", Case(quick(cls, n_starts=1), "gaps")
    yield "smoothing", Case(quick(cls, smoothing=0.1), y="fraction")
    yield "zeros y", Case(quick(cls), y="zeros")


def selector_cases(cls):
    yield from common_cases(cls, scheme="free", pairwise=True)
    yield "gaps", Case(quick(cls, scheme="free", max_features=1), "gaps")
    yield "groups", Case(quick(cls, alternative="greater"), metadata={"groups": "receiver"})
    options = {"block": "receiver", "pairwise": True, "keep_null": True, "correction": "maxt"}
    yield "block", Case(quick(cls, **options), "receiver", "fraction")
    yield "sources", Case(quick(cls, block="receiver", source="source", min_features=2), "pairs")
    model = quick(cls, scheme="free", discrete_statistic="rank", pairwise=True)
    yield "dollars", Case(model.set_output(transform="pandas"), "dollars levels")
    yield "random state", Case(quick(cls, scheme="free", random_state=np.random.RandomState(0)))


def association_cases(cls):
    yield from common_cases(cls, every_type=True, columns=[0, 2], bins=2)
    yield "three columns", Case(quick(cls, bins={"dose": [-9, 0, 9], "noise": 2}), "gaps")
    yield "weights", Case(quick(cls, columns=["dose", "site"]), metadata=WEIGHTS)
    for name, options in {
        "given": {"given": ["site"], "binning": "quantile"},
        "together": {"permute_together": ["dose", "noise"], "correction": "maxt"},
        "prior": {"prior": 0.5, "measure": "npmi"},
        "chi2": {"method": "chi2", "measure": "chisq"},
        "untested": {"method": None, "measure": "d"},
        "one-sided": {"method": "permutation", "alternative": "greater", "measure": "pmi"},
    }.items():
        yield name, Case(quick(cls, bins=2, **options))


def pair_cases(cls):
    codes = np.arange(N_HOSTS)
    hosts = pd.DataFrame({"age": codes**2 / 4, "sex": np.array(["F", "M"])[codes % 2]})
    every_type = pd.DataFrame(
        {kind: levels.iloc[codes % 3].reset_index(drop=True) for kind, levels in LEVELS.items()}
    )
    with_ids = hosts.assign(id=codes)
    roles = {"receiver": "receiver", "source": "source"}
    yield "unfitted", Case(cls(hosts, **roles), y=None)
    yield "frame", Case(cls(hosts, **roles), "pairs")
    yield "every type", Case(cls(every_type, same=list(LEVELS), **roles), "pairs")
    yield "transitions", Case(cls(every_type, transition=["cut", "zoned"], **roles), "pairs")
    yield "two tables", Case(cls(with_ids, with_ids[::-1], host_id="id", **roles), "pairs")
    yield "unknown hosts", Case(cls(hosts[2:], handle_unknown="missing", **roles), "pairs")
    model = cls(pl.DataFrame(with_ids.to_dict("list")), host_id="id", **roles)
    yield "polars", Case(model, "polars pairs")
    selector = quick(skzi.BlockPermutationSelector, block="receiver", source="source")
    steps = [selector.set_params(min_features=2), quick(skzi.SpearmanIndicatorRegressor)]
    pipeline = make_pipeline(cls(hosts, **roles), *steps).set_output(transform="pandas")
    yield "pipeline", Case(pipeline, "pairs")


def search_cases(cls):
    splitters = [
        model_selection.ZeroStratifiedKFold(2, shuffle=True, random_state=0),
        model_selection.ZeroStratifiedGroupKFold(2),
        model_selection.ZeroStratifiedShuffleSplit(2, test_size=0.3, random_state=0),
    ]
    names = ["log_likelihood_scorer", "ranked_probability_scorer", "spearman_indicator_scorer"]
    for splitter, name in zip(splitters, names, strict=True):
        model = make_pipeline(skzi.ZIPoissonEM())
        grid = {"zipoissonem__alpha": [0.0, 0.1]}
        search = cls(model, grid, cv=splitter, scoring=getattr(metrics, name))
        yield name, Case(search, metadata={"groups": "receiver"})
    with sklearn.config_context(enable_metadata_routing=True):
        model = skzi.OrdinalProbit().set_fit_request(sample_weight="frequency")
    scoring = {name: getattr(metrics, name) for name in names}
    search = cls(model, {"alpha": [0.0, 0.1]}, cv=splitters[0], scoring=scoring, refit=names[0])
    yield "several scorers", Case(search, y="capped")


def response_cases(cls):
    for name, single, X, metadata in (
        ("frame", skzi.ZINegativeBinomialEM(zero_features=[]), "frame", {}),
        ("sparse", skzi.PoissonRegressor(), "sparse", WEIGHTS),
        ("random", skzi.PoissonRegressor(formula="site + (1 | receiver)"), "receiver", {}),
        ("clusters", skzi.OrdinalLogit(cluster="receiver"), "receiver", {}),
    ):
        yield name, Case(cls(single), X, "table", metadata)


def smooth_cases():
    options = {"formula": "site + s(dose, by=site, k=5)", "zero_formula": "s(noise, bs='cc')"}
    yield "curves", Case(skzi.ZIPoissonEM(**options), "frame")
    yield "surface", Case(skzi.TweedieRegressor(formula="s(dose, noise, k=12)"), "frame", "amount")
    in_groups = skzi.PoissonRegressor(formula="s(dose, bs='cr') + (1 | receiver)")
    yield "random", Case(in_groups, "receiver")
    in_clusters = skzi.OrdinalLogit(formula="s(dose)", cluster="receiver")
    yield "clusters", Case(in_clusters, "receiver", "capped")
    many = skzi.MultiResponseRegressor(skzi.PoissonRegressor(formula="s(dose)"))
    yield "responses", Case(many, "frame", "table")


def all_cases():
    families = {
        skzi.ZIPoissonEM: count_cases,
        skzi.ZINegativeBinomialEM: count_cases,
        skzi.HurdleRegressor: count_cases,
        skzi.NegativeBinomialRegressor: count_cases,
        skzi.OrdinalProbit: ordinal_cases,
        skzi.OrdinalProbitGibbs: ordinal_cases,
        skzi.SpearmanIndicatorRegressor: indicator_cases,
        skzi.BlockPermutationSelector: selector_cases,
        skzi.LocalAssociation: association_cases,
        PairFeatures: pair_cases,
        GridSearchCV: search_cases,
    }
    families |= dict.fromkeys(TWO_PART, two_part_cases)
    families[skzi.ZIDirichletRegressor] = dirichlet_cases
    families[skzi.TweedieRegressor] = tweedie_cases
    families[skzi.MultiResponseRegressor] = response_cases
    # A regressor that has no list of its own gets the common one.
    for item in (getattr(skzi, name) for name in skzi.__all__):
        if hasattr(item, "fit") and item not in families:
            families[item] = lambda cls: common_cases(cls, "capped")
    plain = {
        f"{cls.__name__}: {name}": case
        for cls, cases in families.items()
        for name, case in cases(cls)
    }
    return plain | {f"{type(c.model).__name__}: smooths, {name}": c for name, c in smooth_cases()}


CASES = all_cases()


def calls(model, case, data, at_modes=False):
    """By name, functions that give each public result of a model; not every one applies."""
    if case.y is None:
        return {}
    X, y = INPUTS[case.X](data)[:N_SHOWN], RESPONSES[case.y](data)[:N_SHOWN]
    given = {"exposure": data["days"][:N_SHOWN]} if "exposure" in case.metadata else {}
    if case.y == "table":
        whole = INPUTS[case.X](data), RESPONSES[case.y](data)
        return dict.fromkeys(["coef_", "loglik_", "diagnostics_"]) | {
            "predict": lambda: model.predict(X),
            "summary": model.summary,
            "term_tests": lambda: model.term_tests(*whole, random_state=0)["statistic"],
            "estimator": lambda: model.estimator("count").summary(),
        }
    values = y[:3] if case.y in ("ordered", "cut") else [0, 1, 3]
    arguments = {
        **dict.fromkeys(
            ["summary", "term_tests", "top_models", "get_support", "get_feature_names_out"], ()
        ),
        **dict.fromkeys(["transform", "predict_index", "predict_zero_inflation"], (X,)),
        "predict_subgroups": (X,),
        "credible_intervals": (0.9, 50),
    }
    with_exposure = {
        **dict.fromkeys(["predict", "predict_rate", "predict_structural_zero"], (X,)),
        **dict.fromkeys(["predict_interval", "predict_mean_interval"], (X, 0.8)),
        **dict.fromkeys(["predict_pmf", "predict_cdf"], (X, values)),
        **dict.fromkeys(["log_likelihood", "score"], (X, y)),
        "predict_quantile": (X, 0.7),
    }

    # Up to format 2, a known group's effect was taken to be its mode.
    at_modes = {"conditional": "mode"} if at_modes and hasattr(model, "random_effects_") else {}
    extra = given | at_modes

    def call(method, *args, **kwargs):
        return lambda: getattr(model, method)(*args, **kwargs)

    found = {name: call(name, *args) for name, args in arguments.items()}
    found |= {name: call(name, *args, **extra) for name, args in with_exposure.items()}
    if at_modes:
        found["predict_zero_inflation"] = call("predict_zero_inflation", X, **at_modes)
        # score takes no conditional.
        found["score"] = lambda: r2_score(y, model.predict(X, **extra))
    # The default kind of error, and the draws that a seed gives, may differ between releases.
    if hasattr(model, "covariance"):
        for kind in "model", "sandwich", "cluster", "jackknife":
            for name in "summary", "covariance", "ratios":
                found[f"{name}, {kind}"] = call(name, cov_type=kind)
            for name, more in ("marginal_effects", given), ("predict_mean_interval", extra):
                found[f"{name}, {kind}"] = call(name, X, cov_type=kind, **more)
        if "groups" in case.metadata or case.X == "receiver":
            del found["summary"], found["predict_mean_interval"]
    found["sample"] = lambda: model.sample(X, 2, 0, **extra).shape
    found["subgroups"] = lambda: type(model.subgroups(INPUTS[case.X](data), "noise")).__name__
    found["inverse_transform"] = lambda: model.inverse_transform(model.transform(X)).shape
    found["to_arviz"] = lambda: model.to_arviz().log_likelihood.to_array().mean().item()
    if is_regressor(model):
        found["scorer"] = lambda: metrics.ranked_probability_scorer(model, X, y, **extra)
    if isinstance(model, GridSearchCV):
        groups = data["receiver"]
        folds = lambda: model.cv.split(frame(data), data["count"], groups)  # noqa: E731
        found["folds"] = lambda: [len(train) + len(test) for train, test in folds()]
    elif not isinstance(model, Pipeline):
        if hasattr(model, "random_effects_"):
            found |= dict.fromkeys(["random_effects_", "variance_components_"])
        if hasattr(model, "smooths_"):
            found["smooths_"] = None
        for name in vars(model):
            if name.endswith("_") and not name.startswith("_"):
                found[name] = None
    return found


def answer(model, name, function):
    """The result of one of `calls`, free of classes that a file should not depend on."""
    return portable(getattr(model, name) if function is None else function())


def portable(value):
    if is_dataclass(value):
        return {name: portable(item) for name, item in vars(value).items()}
    if isinstance(value, pl.DataFrame):
        return value.to_dict(as_series=False)
    if isinstance(value, pd.DataFrame):
        return pd.DataFrame(value)
    return None if isinstance(value, BaseEstimator) else value


def results_of_functions(data):
    X, y = frame(data), data["count"]
    first, second = skzi.ZIPoissonEM().fit(X, y), skzi.NegativeBinomialRegressor().fit(X, y)
    options = {"scheme": "free", "pairwise": True, "n_permutations": 99, "random_state": 0}
    return [
        stats.fit_zip(y),
        stats.vuong_test(first, second, X, y),
        stats.zero_inflation_test(y),
        stats.block_permutation_test(X, y, **options),
        skzi.ZIPoissonEM().fit(typed(data, "dollars"), y).summary(),
    ]


def write(name, *words):
    data, stored = simulate(), {}
    for label, case in CASES.items():
        if words and not any(word in label for word in words):
            continue
        try:
            model = case.fit(sklearn.clone(case.model), data)
        except (TypeError, ValueError) as error:
            print(f"Left out, as it is refused: {label}: {error}")
            continue
        answers = {}
        for call, function in calls(model, case, data).items():
            try:
                answers[call] = answer(model, call, function)
            except (AttributeError, TypeError, ValueError):
                continue  # the model has no such method, or refuses it
        stored[label] = pickle.dumps(model), pickle.dumps(answers)
    results = results_of_functions(data)
    others = pickle.dumps(results), pickle.dumps([portable(result) for result in results])
    content = {"versions": VERSIONS, "data": pickle.dumps(data), "cases": stored, "others": others}
    with lzma.open(STORED / f"{name}.pickle.xz", "xb") as file:
        pickle.dump(content, file)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    write(*sys.argv[1:])
