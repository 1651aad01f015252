"""The plots of a selector's p-values and correlations."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skzi
from skzi.plots import plot_correlations, plot_pvalues

pytestmark = pytest.mark.filterwarnings("ignore::skzi.SkziWarning")

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(240, 3)), columns=["up", "down", "noise"]).assign(
    kin=rng.choice(["no", "yes"], 240), breed=rng.choice(list("abc"), 240), flat=1.0
)
X["farm"] = X.index // 20
y = np.maximum(X.eval("up - 0.7 * down") + (X["kin"] == "yes") + (X["breed"] == "b") - 1, 0)
X.loc[::7, "down"] = np.nan


@pytest.fixture(scope="module")
def selector():
    return skzi.BlockPermutationSelector(block="farm", n_permutations=199, random_state=0).fit(X, y)


def names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def direction(marker):
    """A triangle has more of its corners at the end that it points away from."""
    heights = marker.vertices[:, 1]
    return 0 if len(heights) > 4 else -np.sign(heights[:3].sum())


def test_pvalues_show_direction_size_and_selection(selector, ax):
    table = selector.summary().loc[names(plot_pvalues(selector, ax))]
    points, tested = ax.collections[1], table[:-1]
    assert_allclose(points.get_offsets(), np.c_[tested["pvalue_adjusted"], range(5)])
    directions = dict(zip(tested.index, map(direction, points.get_paths()), strict=True))
    noise = np.sign(table.loc["noise", "effect"])
    assert directions == {"up": 1, "down": -1, "kin": 1, "breed": 0, "noise": noise}
    assert np.corrcoef(points.get_sizes(), tested["effect"].abs())[0, 1] == pytest.approx(1)
    assert ((points.get_facecolors()[:, 0] < 1) == tested["selected"]).all()
    written = [text.replace("\N{MINUS SIGN}", "-") for text in names(ax.child_axes[0])]
    assert_allclose(np.array(written[:-1], dtype=float), tested["effect"], atol=0.005)
    assert (table.index[-1], written[-1]) == ("flat", "not tested")


def test_correlations_overall_and_within_blocks(selector, ax):
    shown = names(plot_correlations(selector, X, y, ax=ax))
    assert shown == ["down", "noise", "kin", "up"]
    assert_allclose(ax.collections[0].get_offsets()[:, 0], selector.summary()["effect"][shown])
    numbers = X.assign(kin=X["kin"] == "yes", y=y)
    for name, box in zip(shown, ax.patches, strict=True):
        blocks = numbers.dropna(subset=name).groupby("farm")
        within = [stats.spearmanr(block[name], block["y"]).statistic for _, block in blocks]
        assert_allclose(np.unique(box.get_path().vertices[:, 0]), np.quantile(within, [0.25, 0.75]))


def test_a_result_needs_its_blocks_named(selector, ax):
    with pytest.raises(ValueError, match="Pass groups="):
        plot_correlations(selector.result_, X, y)
    with pytest.raises(ValueError, match="both X and y"):
        plot_correlations(selector, X)
    plot_correlations(selector.result_, X, y, groups="farm", max_factors=2, ax=ax)
    assert len(ax.patches) == 2 and ax.get_ylabel() == "2 of 6 factors"
