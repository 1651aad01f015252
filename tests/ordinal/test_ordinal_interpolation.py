import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skzi.ordinal.interpolation import mean_of_levels, sum_over_cutpoints

FUNCTIONS = {
    "probit": special.ndtr,
    "logit": special.expit,
    "normal density": lambda x: np.exp(-0.5 * x * x),
    "logistic density": lambda x: special.expit(x) * special.expit(-x),
    "normal slope": lambda x: -x * np.exp(-0.5 * x * x),
    "upper tail": lambda x: special.ndtr(-x),
    "never level": np.arctan,
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("spread", [0.01, 2, 300])
@pytest.mark.parametrize("signed", [False, True])
def test_sums_match_term_by_term(name, spread, signed):
    rng, function = np.random.default_rng(0), FUNCTIONS[name]
    eta = np.r_[spread * rng.normal(size=400), np.linspace(-60, 60, 300), -700, 1e9, -1e20]
    cutpoints = np.r_[spread * rng.normal(size=300), 1e18]
    gaps = np.exp(10 * rng.normal(size=301)) * (rng.choice([-1, 1], 301) if signed else 1)
    terms = function(eta[:, None] - cutpoints) * gaps
    error = np.abs(sum_over_cutpoints(function, eta, cutpoints, gaps) - terms.sum(axis=1))
    assert (error <= 1e-9 * np.abs(terms).sum(axis=1) + 1e-280).all()


def test_infinite_missing_and_empty_input():
    cutpoints, gaps = np.linspace(-2, 2, 500), np.ones(500)
    eta = np.r_[np.inf, -np.inf, np.nan, np.zeros(500)]
    sums = sum_over_cutpoints(special.ndtr, eta, cutpoints, gaps)
    assert_allclose(sums[:4], [500, 0, np.nan, 250])
    assert sum_over_cutpoints(special.ndtr, eta[:0], cutpoints, gaps).shape == (0,)
    assert not sum_over_cutpoints(special.ndtr, eta, cutpoints[:0], gaps[:0]).any()


def test_the_function_is_evaluated_no_more_often_for_more_rows_and_levels():
    def evaluations(size):
        sizes = []

        def counted(x):
            sizes.append(x.size)
            return special.ndtr(x)

        points = np.linspace(-3, 3, size)
        sum_over_cutpoints(counted, points, points, np.ones(size))
        return sum(sizes)

    assert evaluations(20_000) == evaluations(2000)


@pytest.mark.parametrize("values", [[0, 1, 1e15], [-1e15, -1, 0], [-1e15, 0, 1e-3], [2, 3, 7]])
def test_a_small_mean_keeps_its_digits(values):
    eta, cutpoints = np.linspace(-25, 25, 41), np.array([-1.0, 1.0])
    low, high = cutpoints[:, None] - eta
    normal = stats.norm
    middle = np.where(eta > 0, normal.cdf(high) - normal.cdf(low), normal.sf(low) - normal.sf(high))
    expected = np.array(values) @ [normal.cdf(low), middle, normal.sf(high)]
    found = mean_of_levels(special.ndtr, eta, cutpoints, np.array(values, dtype=float))
    assert_allclose(found, expected, rtol=1e-10)
