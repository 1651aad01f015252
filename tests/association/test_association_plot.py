import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skzi import LocalAssociation
from skzi.plots import plot_local_association

# The last row's empty cell has z = -1 and p = 1; the first two rows hold a real effect.
COUNTS = [[300, 200], [200, 300], [1, 0]]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def fit(counts, **params):
    return LocalAssociation(n_permutations=99, random_state=0, **params).fit_table(counts)


def grey_at(ax, row, column):
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] @ [0.3, 0.59, 0.11] / 255
    x, y = ax.transData.transform((column - 0.4, row - 0.35)).astype(int)
    return pixels[y, x]


def test_significant_cells_are_the_dark_ones_in_greyscale():
    ax = plot_local_association(fit(COUNTS))
    assert max(grey_at(ax, 0, 0), grey_at(ax, 0, 1)) < 0.4
    assert min(grey_at(ax, 2, 0), grey_at(ax, 2, 1)) > 0.85
    assert len(ax.collections[0].get_paths()) == 4
    assert [ax.texts[i].get_text() for i in (0, 5)] == [
        "0.20\nn = 300\np < 0.001",
        "-1.00\nn = 0\np = 1",
    ]


def test_nothing_is_faded_without_a_test_or_with_alpha_one():
    assert grey_at(plot_local_association(fit(COUNTS, method=None)), 2, 1) < 0.4
    assert grey_at(plot_local_association(fit(COUNTS), alpha=1), 2, 1) < 0.4
    with pytest.raises(ValueError, match="alpha"):
        plot_local_association(fit(COUNTS), alpha=5)


@pytest.mark.parametrize(
    ("side", "annotate", "n_texts"), [(14, None, 196), (14, False, 0), (70, None, 0)]
)
def test_large_tables_show_counts_if_they_fit_and_always_the_sign(side, annotate, n_texts):
    counts = np.full((side, side), 30)
    counts[2, 5], counts[7, 1] = 70, 0
    ax = plot_local_association(fit(counts), annotate=annotate)
    assert [text.get_text() for text in ax.texts] == list(map(str, counts.flat))[:n_texts]
    up, down = (marks.get_offsets().round().tolist() for marks in ax.collections[1:])
    assert (up, down) == ([[5, 2]], [[1, 7]])


def test_an_infinite_value_takes_the_end_of_the_scale():
    model = fit([[20, 30], [40, 0]], measure="pmi")
    ax = plot_local_association(model)
    low, high = ax.images[0].get_clim()
    assert low == -high
    assert_allclose(ax.images[0].get_array().ravel(), model.local_.clip(low, high))
    assert ax.texts[3].get_text().startswith("-inf")


def test_one_panel_for_each_stratum():
    model = fit(np.stack([COUNTS, COUNTS], axis=-1), given=2)
    titles = [panel.get_title() for panel in plot_local_association(model, plt.subplots()[1])]
    assert titles == ["x2 = 0", "x2 = 1"]
    with pytest.raises(ValueError, match="2 panel"):
        plot_local_association(model, plt.subplots(3)[1])
