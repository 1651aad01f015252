"""The usual analysis of each published data set raises no warning of a misread."""

import warnings

import pandas as pd
import polars as pl
import pytest

import skzi
from skzi.exceptions import AbsentColumnWarning, BinningWarning, MisreadInputWarning, WeightWarning

MISREADS = (AbsentColumnWarning, BinningWarning, MisreadInputWarning, WeightWarning)


def selector(**options):
    return skzi.BlockPermutationSelector(
        block="ID.recep", source="ID.source", n_permutations=99, random_state=0, **options
    )


# For each file, its response and its model.
ANALYSES = {
    "equine": (
        "weight",
        selector(categorical_features=["SameYard", "SameSex", "DiffAge", "TransSex"]),
    ),
    "covid": ("proba", selector()),
    "ziprop_example": ("y", selector()),
    "trial": (None, skzi.LocalAssociation()),
    "trial_half_resistant": (None, skzi.LocalAssociation(columns=["drug", "postbiom"])),
    "biochemists": ("art", skzi.ZIPoissonEM()),
    "salamanders": ("count", skzi.ZIPoissonEM(cluster="site", zero_features=["mined"])),
    "valle_negbin": ("y", skzi.OrdinalProbit()),
    "valle_poisson": ("y", skzi.OrdinalProbit()),
    "wine": ("rating", skzi.OrdinalProbit(categorical_features=["judge"])),
    "lirat": ("dead", skzi.NegativeBinomialRegressor(exposure="litter_size")),
    "psid_hours": ("hours", skzi.SpearmanIndicatorRegressor(random_state=0)),
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_no_false_alarm(data_file, name, library):
    path = data_file(name)
    data = pd.read_csv(path) if library is pd else pl.read_csv(path, infer_schema_length=None)
    response, model = ANALYSES[name]
    X = data[[column for column in data.columns if column != response]]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, None if response is None else data[response])
        (model.predict if hasattr(model, "predict") else model.transform)(X)
    assert [str(w.message) for w in caught if issubclass(w.category, MISREADS)] == []
