"""The plots of the ordinal sampler."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator

from skzi import OrdinalProbitGibbs
from skzi.plots import plot_inclusion, plot_trace


@pytest.mark.filterwarnings("ignore::skzi.exceptions.NotConvergedWarning")
def test_plots_show_the_posterior(survey, ax):
    model = OrdinalProbitGibbs(n_draws=50, n_warmup=50, random_state=0).fit(*survey)
    plot_trace(FrozenEstimator(model), "depth", ax)
    assert_allclose([line.get_ydata() for line in ax.lines], model.coef_draws_[..., 0])
    ax.clear()
    points = plot_inclusion(FrozenEstimator(model), ax).collections[-1].get_offsets()
    assert_allclose(np.sort(points[:, 0]), np.sort(model.coef_))
