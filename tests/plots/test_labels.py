"""Every plot stays readable with 30 long, odd names."""

from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import skzi
from skzi import plots
from skzi.plots._text import tick_labels

pytestmark = [
    pytest.mark.filterwarnings("ignore::skzi.SkziWarning"),
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]

# Read as mathematics, the dollar signs would raise an error. The script g is not in the default
# font, but is in another that matplotlib ships; a missing glyph would warn.
NAMES = [f"Coût $a_^$ <b> Плотность ℊ {'of the household, ' * (j % 5)}{j}" for j in range(30)]
rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(300, 30)), columns=NAMES)
y = rng.poisson(np.exp(X[NAMES[4]])) * (rng.random(300) > 0.3)
LEVELS = pd.DataFrame({NAMES[j]: rng.choice(NAMES[:k], 900) for j, k in [(4, 30), (3, 4), (2, 2)]})
GRADES = pd.Series(pd.Categorical.from_codes(np.minimum(y, 3), NAMES[:4], ordered=True))


@cache
def selector():
    options = {"scheme": "free", "keep_null": True, "n_permutations": 99, "random_state": 0}
    return skzi.BlockPermutationSelector(**options).fit(X, y)


@cache
def counts():
    return skzi.ZIPoissonEM(alpha=0.1).fit(X, y)


@cache
def sampler():
    return skzi.OrdinalProbitGibbs(n_draws=20, n_warmup=20, random_state=0).fit(X, y)


@cache
def responses():
    Y = pd.DataFrame(rng.poisson(3 * np.exp(X[[NAMES[4]]].to_numpy()), X.shape), columns=NAMES)
    model = skzi.MultiResponseRegressor(skzi.PoissonRegressor(features=[NAMES[4]])).fit(X, Y)
    return model.term_tests(X, Y, "lr")


def table(n_columns):
    return skzi.LocalAssociation(method="chi2").fit(LEVELS.iloc[:, :n_columns])


PATH = pd.DataFrame({"factor": NAMES, "indicator": np.linspace(0.1, 0.8, 30)}, range(1, 31))
DRAW = {
    "plot_pvalues": lambda plot: plot(selector()),
    "plot_null_distribution": lambda plot: plot(selector(), NAMES[4]),
    "plot_indicator_path": lambda plot: plot(PATH),
    "plot_coefficient_stability": lambda plot: plot([counts(), counts()]),
    "plot_coefficients": lambda plot: plot(counts()),
    "plot_rootogram": lambda plot: plot(skzi.OrdinalProbit().fit(X, GRADES), X, GRADES),
    "plot_quantile_residuals": lambda plot: plot(counts(), X, y),
    "plot_trace": lambda plot: plot(sampler(), NAMES[4]),
    "plot_inclusion": lambda plot: plot(sampler()),
    "plot_mean_curve": lambda plot: [
        plot(counts(), X, NAMES[4], by=NAMES[9]),
        plot(skzi.PoissonRegressor().fit(LEVELS[:300], y), LEVELS[:300], NAMES[4], by=NAMES[3]),
    ],
    "plot_mean_surface": lambda plot: plot(counts(), X, [NAMES[4], NAMES[9]]),
    "plot_means": lambda plot: plot(
        skzi.PoissonRegressor().fit(LEVELS[:300], y).marginal_means(LEVELS, [NAMES[4], NAMES[2]])
    ),
    "plot_residuals": lambda plot: [
        plot(counts(), X, y, x) for x in (NAMES[4], LEVELS[NAMES[4]][:300])
    ],
    "plot_correlations": lambda plot: plot(selector(), X, y, groups=np.arange(300) % 10),
    "plot_random_effects": lambda plot: plot(
        skzi.PoissonRegressor(random=NAMES[4]).fit(LEVELS[:300], y)
    ),
    "plot_response_effects": lambda plot: plot(responses(), NAMES[4]),
    "plot_volcano": lambda plot: plot(responses(), NAMES[4]),
    "plot_scores": lambda plot: plot(X),
    "plot_pair_matrix": lambda plot: plot(LEVELS[:300], y, receiver=NAMES[4], source=NAMES[3]),
    "plot_local_association": lambda plot: [plot(table(2)), plot(table(3))[0]],
}


@pytest.mark.parametrize("name", plots.__all__)
def test_labels_fit_the_figure_and_leave_room_for_the_data(name):
    for ax in np.ravel(DRAW[name](getattr(plots, name))):
        figure = ax.figure
        figure.canvas.draw()
        assert ax.get_xlabel() and ax.get_ylabel()
        assert min(ax.bbox.size) / figure.dpi > 2.5
        drawn = figure.get_tightbbox()
        assert (drawn.min > -0.02).all() and (drawn.max < figure.get_size_inches() + 0.02).all()
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        assert not any(a.overlaps(b) for a, b in zip(boxes, boxes[1:], strict=False))
        if name != "plot_quantile_residuals":
            assert any(r"Coût \$a_^\$" in text.get_text() for text in figure.findobj(Text))
        plt.close(figure)


def test_a_given_figure_keeps_its_size():
    figure, ax = plt.subplots(figsize=(12, 9))
    assert plots.plot_pvalues(selector(), ax=ax) is ax
    assert figure.get_size_inches().tolist() == [12, 9]
    plt.close(figure)


def test_long_names_are_cut_only_while_they_stay_distinct():
    twins = [f"{'a' * 40} {word} {'b' * 40}" for word in ("men", "women")]
    assert tick_labels([*twins, "c" * 99]) == [*twins, "c" * 32 + "…" + "c" * 31]
