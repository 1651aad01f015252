import importlib
import inspect
import pkgutil

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skzi

# Constructor arguments, for those that need any. The checks' rows name no real hosts.
ARGUMENTS = {
    "PairFeatures": {
        "hosts": pd.DataFrame({"age": np.arange(5.0)}),
        "source": -1,
        "handle_unknown": "missing",
    },
}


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
    check(estimator)
