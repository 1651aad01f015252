import importlib
import inspect
import pkgutil
import re

import numpy as np
import pandas as pd
from cases import FOR_SHARES, FOR_SUCCESSES
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skzi

# Constructor arguments, for those that need any. The checks' rows name no real hosts.
ARGUMENTS = {
    "MultiResponseRegressor": {"estimator": skzi.PoissonRegressor()},
    "OrdinalProbitGibbs": {"n_draws": 100, "n_warmup": 100, "n_chains": 2},  # to save time
    "PairFeatures": {
        "hosts": pd.DataFrame({"age": np.arange(5.0)}),
        "source": -1,
        "handle_unknown": "missing",
    },
}
NOT_SHARES = "y must be a proportion between 0 and 1"
NOT_SUCCESSES = "y must be a whole number of successes|y counts more successes than there are"
REFUSALS = dict.fromkeys(FOR_SHARES, NOT_SHARES) | dict.fromkeys(FOR_SUCCESSES, NOT_SUCCESSES)
TRIALS = 100


def discover():
    found = set()
    for info in pkgutil.walk_packages(skzi.__path__, "skzi."):
        for _, cls in inspect.getmembers(importlib.import_module(info.name), inspect.isclass):
            if cls.__module__.startswith("skzi") and issubclass(cls, BaseEstimator):
                found.add(cls)
    # Shared base classes are checked through their subclasses.
    found = {cls for cls in found if cls.__name__ in skzi.__all__ or not cls.__subclasses__()}
    return sorted(found, key=lambda cls: cls.__name__)


def test_every_estimator_is_found_and_public():
    exported = {name for name in skzi.__all__ if hasattr(getattr(skzi, name), "fit")}
    assert {cls.__name__ for cls in discover()} == exported | {"PairFeatures"}


@parametrize_with_checks([cls(**ARGUMENTS.get(cls.__name__, {})) for cls in discover()])
def test_scikit_learn_checks(estimator, check):
    """No tag says that y is bounded or whole, so a check may end in a clear refusal of its y."""
    try:
        check(estimator)
    except Exception as error:
        refusal = REFUSALS.get(type(estimator).__name__)
        said = f"{error} {error.__cause__} {error.__context__}"
        if refusal is None or not re.search(refusal, said):
            raise


class WithSuitedResponse:
    """For these tests alone: turns a check's y into one that the law allows."""

    def suit(self, y):
        values = None if y is None else np.asarray(y)
        if values is None or values.dtype.kind not in "iufO":
            return y
        values = values.astype(float)
        if not np.isfinite(values).all() or (values < 0).any():
            return y
        shares = values / (values + 4)
        return np.round(TRIALS * shares) if hasattr(self, "trials") else shares

    def fit(self, X, y, sample_weight=None):
        trials = {"trials": TRIALS} if hasattr(self, "trials") else {}
        return super().fit(X, self.suit(y), sample_weight, **trials)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self.suit(y), sample_weight)


class SuitedBeta(WithSuitedResponse, skzi.ZIBetaRegressor):
    pass


class SuitedDirichlet(WithSuitedResponse, skzi.ZIDirichletRegressor):
    pass


class SuitedBinomial(WithSuitedResponse, skzi.BinomialRegressor):
    pass


class SuitedZIBinomial(WithSuitedResponse, skzi.ZIBinomialRegressor):
    pass


@parametrize_with_checks(
    [
        SuitedBeta(),
        SuitedDirichlet(),
        SuitedBinomial(),
        SuitedZIBinomial(distribution="betabinomial"),
        skzi.TwoPartRegressor(distribution="lognormal"),
    ]
)
def test_scikit_learn_checks_with_a_response_in_range(estimator, check):
    check(estimator)
