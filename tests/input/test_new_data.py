"""New data need only the columns that are used."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator

from skzi._input.table import read_fit, read_predict

X = pd.DataFrame({"farm": ["f", "g"], "a": [1.0, 2], "note": 0, "days": [7, 8], "b": ["v", "u"]})


def fitted(frame=X):
    farm, a, _, days, b = frame.columns
    model = BaseEstimator()
    roles = {"cluster": farm, "exposure": days}
    return model, read_fit(model, frame, metadata=roles, use={"features": [a, b]}).schema


@pytest.mark.parametrize("kept", [[1, 3, 4], [0, 1, 3, 4], [1, 2, 3, 4], [0, 1, 2, 3, 4]])
@pytest.mark.parametrize("form", ["pandas", "polars", "integer names", "mixed names"])
def test_a_frame_may_lack_unused_columns(kept, form):
    names = {"integer names": [4, 3, 2, 1, 0], "mixed names": [9, "a", 8, "days", "b"]}
    frame = X.set_axis(names.get(form, X.columns), axis=1)
    model, schema = fitted(frame)
    new = frame.iloc[:, kept]
    new = pl.DataFrame(new.to_dict("list")) if form == "polars" else new
    table = read_predict(model, new, schema, roles=["exposure", "offset"])
    assert [column.position for column in table.columns] == [1, 4]
    assert_array_equal([column.values for column in table.columns], [[1, 2], [1, 0]])
    assert {role: list(values) for role, values in table.metadata.items()} == {"exposure": [7, 8]}


@pytest.mark.parametrize(
    "columns, roles, message",
    [
        (["a", "b"], ["exposure"], "yet now missing:\n- days\n$"),
        (["a", "days", "b"], None, "yet now missing:\n- farm\n$"),
        (["a"], [], "yet now missing:\n- b\n$"),
        (["b", "a"], [], "must be in the same order"),
        (["a", "b", "other"], [], "unseen at fit time:\n- other\n$"),
        (["a", "b", "p", "q", "r"], [], "unseen at fit time:\n- p\n- q\n- r\n$"),
    ],
)
def test_other_changes_are_refused(columns, roles, message):
    model, schema = fitted()
    with pytest.raises(ValueError, match=message):
        read_predict(model, X.reindex(columns=columns), schema, roles=roles)
    with pytest.raises(ValueError, match="X has the columns"):
        read_predict(None, X.reindex(columns=columns), schema, roles=roles)


def test_an_array_needs_its_full_width():
    model = BaseEstimator()
    schema = read_fit(model, np.eye(3), metadata={"cluster": 2}).schema
    with pytest.raises(ValueError, match="X has 2 features, but .* is expecting 3"):
        read_predict(model, np.eye(2), schema, roles=[])
