"""Odd names reach tables and notebook HTML as plain text."""

import html
import pickle

import pandas as pd
import pytest
from cases import NAMES, fit, make, make_data
from sklearn.utils import estimator_html_repr

from skzi.model_selection import indicator_path

PLAIN = make_data()[0]
ODD = ["dosé <b>地点</b>", "cost $a_b$", "income"]
X = PLAIN.set_axis(ODD, axis=1).replace({"west": "$10-$20", "north": "<i>low"})


def tables(model):
    yield model.summary()
    if hasattr(model, "ratios"):
        yield from (model.ratios(), model.covariance())
    if hasattr(model, "marginal_effects") and not hasattr(model, "block"):
        yield model.marginal_effects(X)
    if hasattr(model, "credible_intervals"):
        yield model.credible_intervals()


def assert_shown_plainly(table):
    page = table._repr_html_()
    assert "<b>" not in page and "<i>" not in page
    assert "$" in page and "tex2jax_ignore" in page


@pytest.mark.parametrize("name", NAMES)
def test_tables_and_diagrams(name, y):
    extra = {"prior": 0.5} if name == "LocalAssociation" else {}
    model = fit(make(name, categorical_features=[ODD[2]], **extra), X, y)
    for table in tables(model):
        assert all(column in table.to_string() for column in ODD[:2])
        assert html.escape(ODD[0]) in table._repr_html_()
        assert_shown_plainly(table)
        assert_shown_plainly(table.round(2).sort_index())
    diagram = estimator_html_repr(model.set_params(categorical_features=ODD))
    assert "<b>地点" not in diagram and html.escape("<b>地点") in diagram


def test_tables_with_names_in_their_cells():
    y = make_data()[1]
    selector = make("BlockPermutationSelector", pairwise=True)
    assert_shown_plainly(selector.fit(X, y).pairwise_)
    assert_shown_plainly(indicator_path(X, y, selector=selector, random_state=0))
    assert_shown_plainly(make("OrdinalProbitGibbs", select=False).fit(X, y).top_models())


@pytest.mark.parametrize("name", NAMES)
def test_ordinary_names_give_an_ordinary_frame(name, y):
    table = fit(make(name), PLAIN, y).summary()
    # A table with a caption needs a class of its own to show it, but is saved as an ordinary one.
    assert type(table) is pd.DataFrame or "caption" in table.attrs
    assert type(pickle.loads(pickle.dumps(table))) is pd.DataFrame
