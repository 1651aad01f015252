"""The matrix view of a response on pairs."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from skzi.plots import plot_pair_matrix
from skzi.preprocessing import pair_table

HOSTS = ["h1", "h2", "h10"]
MATRIX = np.array([[np.nan, 0, 1e-9], [0.2, np.nan, 0], [0.9, 0.5, np.nan]])
X, y = pair_table(pd.DataFrame(MATRIX, HOSTS, HOSTS))


def cells(ax):
    zeros, others = (image.get_array().filled(np.nan) for image in ax.images)
    return np.where(np.isnan(others), zeros, others)


def names(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize("frame", [pd.DataFrame.copy, pl.from_pandas, pa.table])
def test_the_matrix_comes_back(frame, ax):
    plot_pair_matrix(frame(X[::-1]), y.to_numpy()[::-1], ax=ax)
    assert_array_equal(cells(ax), MATRIX)
    assert names(ax.xaxis) == names(ax.yaxis) == HOSTS


def test_a_tiny_value_stands_out_from_zero_in_greyscale(ax):
    image = plot_pair_matrix(X, y, ax=ax).images[1]
    greys = image.to_rgba(np.linspace(1e-9, 0.9, 20))[:, :3] @ [0.299, 0.587, 0.114]
    assert greys[0] < 0.85 and (np.diff(greys) < 0).all()


def test_shared_hosts_are_ordered_alike_by_their_totals(ax):
    plot_pair_matrix(X, y, order="total", log=True, ax=ax)
    assert names(ax.xaxis) == names(ax.yaxis) == ["h10", "h1", "h2"]
    assert_array_equal(cells(ax), MATRIX[np.ix_([2, 0, 1], [2, 0, 1])])


def test_two_sets_of_hosts_with_a_repeated_pair(ax):
    rows = np.array([[1, 7], [1, 7], [2, 8], [2, 9]])
    plot_pair_matrix(rows, [1, 2, 0, -4], receiver=0, source=1, ax=ax)
    assert_array_equal(cells(ax), [[1.5, np.nan, np.nan], [np.nan, 0, -4]])
    assert ax.images[1].get_clim() == (-4, 4)
    assert ax.images[1].colorbar.ax.get_ylabel() == "mean of y"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"receiver": "to"}, "unknown column 'to'"),
        ({"receiver": "source"}, "the same column"),
        ({"y": -y, "log": True}, "negative"),
        ({"y": X["source"]}, "must be numeric"),
        ({"y": y[::-1]}, "another order"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        plot_pair_matrix(X, **{"y": y} | options)
