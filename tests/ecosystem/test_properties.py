"""Seeded property tests over generated frames, for every estimator."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import NAMES, fit, make, make_data, result, suited
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

SEEDED = settings(max_examples=100, deadline=None, derandomize=True, database=None)
CELLS = [
    st.floats(-1e6, 1e6),
    st.floats(),
    st.integers(0, 2),
    st.integers(-(2**70), 2**70),
    st.booleans(),
    st.sampled_from(["a", "b", "A ", "0,4", "", "$é<"]),
    st.none() | st.floats(-1, 1),
    st.none() | st.booleans(),
    st.none() | st.sampled_from(["a", "b", 1]),
    st.sampled_from([datetime.date(2020, 1, 2), None, 1.5]),
]
DTYPES = [
    lambda frame: frame,
    lambda frame: frame.astype(object),
    lambda frame: frame.astype({"c0": "category"}),
    lambda frame: frame.to_numpy(),
]


@st.composite
def small_frames(draw):
    n = draw(st.integers(1, 12))
    kinds = draw(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3))
    columns = {f"c{j}": draw(st.lists(k, min_size=n, max_size=n)) for j, k in enumerate(kinds)}
    counts = draw(st.lists(st.sampled_from([0, 0, 1, 2, 7, 500]), min_size=n, max_size=n))
    return draw(st.sampled_from(DTYPES))(pd.DataFrame(columns)), np.array(counts)


@pytest.mark.parametrize("name", NAMES)
@SEEDED
@given(data=small_frames())
def test_any_small_frame_gives_finite_results_or_a_clear_error(name, data):
    frame, counts = data
    try:
        model = fit(make(name), frame, suited(name, counts))
    except (ValueError, TypeError) as error:
        # A clear error comes from one of our own raise statements.
        last = pytest.ExceptionInfo.from_exception(error).traceback[-1]
        assert "skzi" in last.frame.f_globals["__name__"], error
        assert str(last.statement).lstrip().startswith("raise"), error
        return
    if hasattr(model, "get_support"):
        values = model.pvalues_
    elif name == "LocalAssociation":
        values = result(model, frame)[~np.asarray(pd.isna(frame)).any(axis=1)]
    else:
        with warnings.catch_warnings(record=True, action="always") as caught:
            values = result(model, frame)
        # Behind a hurdle, the positive rows may not determine a row of zeros.
        if any("It is NaN" in str(warning.message) for warning in caught):
            values = values[(counts > 0) | ~np.isnan(values)]
    assert np.isfinite(values).all()
    assert model.summary().index.is_unique


# The sampler's draws and the annealing are random; with smoothing the index search is not.
@pytest.mark.parametrize("name", [name for name in NAMES if name != "OrdinalProbitGibbs"])
@settings(SEEDED, max_examples=10)
@given(order=st.permutations(range(150)), powers=st.tuples(*[st.integers(-40, 40)] * 2))
def test_row_order_and_units_change_no_deterministic_result(name, order, powers):
    X, counts = make_data(150)
    y = suited(name, counts)
    options = {"smoothing": 0.2} if name == "SpearmanIndicatorRegressor" else {}
    other = X.assign(dose=X.dose * 10.0 ** powers[0], noise=X.noise * 10.0 ** powers[1])
    first = fit(make(name, **options), X, y)
    second = fit(make(name, **options), other.iloc[order], y.iloc[order])
    if hasattr(first, "scores_"):
        assert_allclose(second.scores_, first.scores_)
    else:
        assert_allclose(result(second, other), result(first, X), rtol=1e-5)
