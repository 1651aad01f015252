"""Tables of means and contrasts as pictures, and the parts of a model as curves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skzi
from skzi.plots import plot_mean_curve, plot_means


@pytest.fixture(scope="module")
def model(survey):
    X, y = survey
    return skzi.HurdleRegressor(formula="fish ~ bed * factor(nets)").fit(X.assign(fish=y))


def series_of(ax):
    """By label, the points of each series."""
    return {line.get_label(): line.get_xdata() for line in ax.lines if line.get_marker() in "os^"}


def test_the_last_level_of_the_index_gives_the_series(model, survey, ax):
    table = model.marginal_means(survey[0], ["nets", "bed"], quantity="zero", coverage=0.9)
    plot_means(table, ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["mud", "rock", "sand"]
    assert_allclose(series_of(ax)["rock"], table["mean"].xs("rock", level="bed"))
    ends = [segment[:, 0] for segment in ax.collections[1].get_segments()]
    assert_allclose(ends, table.xs("rock", level="bed")[["ci_low", "ci_high"]])
    assert ax.get_xlabel() == "probability that fish is 0\n90% interval"


def test_ratios_are_on_a_log_axis_and_say_what_they_compare(model, survey):
    by = {"bed": ["mud", "rock"]}
    ax = plot_means(model.marginal_means(survey[0], by, "reference", within="nets", scale="ratio"))
    assert ax.get_xscale() == "log" and ax.get_ylabel() == "nets"
    assert ax.get_xlabel().startswith("ratio of expected fish\ncontrast: rock / mud")


@pytest.mark.filterwarnings("ignore::skzi.exceptions.SkziWarning")
def test_a_level_of_zeros_gets_an_arrow_and_an_empty_cell_a_note(survey, ax):
    X, y = survey
    kept = ((X["bed"] != "rock") | (X["nets"] != 1)).to_numpy()
    y = y * ((X["bed"] != "rock") | (X["nets"] != 2))
    model = skzi.PoissonRegressor(formula="bed * factor(nets)").fit(X[kept], y[kept])
    by = {"bed": ["mud", "rock"]}
    plot_means(model.marginal_means(X, by, "reference", within="nets", scale="ratio"), ax)
    assert [(text.get_text(), text.get_position()[1]) for text in ax.texts] == [
        ("not determined", 0)
    ]
    (arrow,) = (line for line in ax.lines if line.get_marker() == "<")
    assert_allclose(arrow.get_xydata(), [[ax.get_xlim()[0], 1]])


def test_other_tables_are_refused(model):
    with pytest.raises(ValueError, match="must come from marginal_means"):
        plot_means(model.summary())


@pytest.mark.parametrize(
    ("quantity", "label"),
    [("zero", "probability that fish is 0"), ("positive", "expected fish if positive")],
)
def test_a_curve_shows_a_part(model, survey, ax, quantity, label):
    plot_mean_curve(model, survey[0], "bed", ax, quantity=quantity)
    expected = model.marginal_means(survey[0], "bed", quantity=quantity)["mean"]
    assert_allclose(ax.lines[0].get_ydata(), expected)
    assert ax.get_ylabel() == label


def test_the_curves_of_an_ordinal_models_levels_sum_to_one(survey, ax):
    X, y = survey
    model = skzi.OrdinalProbit().fit(X, np.minimum(y, 2))
    plot_mean_curve(model, X, "depth", ax, quantity="levels", values=np.linspace(1, 6, 20))
    assert len(ax.lines) == 3
    assert_allclose(sum(line.get_ydata() for line in ax.lines), 1)
