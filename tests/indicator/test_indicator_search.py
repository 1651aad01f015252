import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import rankdata, spearmanr

from skzi import SpearmanIndicatorRegressor
from skzi.indicator.anneal import concordance, exact_concordance, near_pairs
from skzi.indicator.kernels import GRID, walk_lines
from skzi.indicator.problem import make_problem
from skzi.indicator.smooth import smoothed_concordance, smoothed_loss

COVID_10 = (
    "hospibed smokers lung healthexp gdp_capita fertility urbanpop nurses_per_1K gdp2019 "
    "pop_female_0_14"
).split()


@pytest.fixture
def small():
    rng = np.random.default_rng(0)
    X = rng.integers(0, 4, (80, 3)).astype(float)
    y = np.maximum(X @ [1, -1, 0.5] + rng.normal(size=80) - 1.5, 0)
    return X, y, *make_problem(X, y)


def test_concordance_is_the_numerator_of_spearman(small):
    X, y, problem, to_coef = small
    direction = np.array([0.3, -0.7, 0.2])
    ranks = rankdata((X * (to_coef @ direction)).sum(axis=1))
    assert len(problem.rows) == len(np.unique(X, axis=0))
    assert exact_concordance(problem, direction) == pytest.approx(2 * ranks @ (rankdata(y) - 40.5))


def test_running_sums_equal_the_sums_over_all_pairs(small):
    _, counts, totals, *_ = small[2]
    index = np.sort(np.random.default_rng(1).integers(0, 20, len(counts))) / 3
    weight = np.outer(totals, counts) - np.outer(counts, totals)
    gap = index[:, None] - index
    exact = concordance(index, np.arange(len(index)), totals, counts)
    assert exact == pytest.approx((weight * np.sign(gap)).sum() / 2)
    smooth = smoothed_concordance(index, totals, counts)[0]
    assert smooth == pytest.approx((weight * np.sign(gap) * -np.expm1(-np.abs(gap))).sum() / 2)


@pytest.mark.parametrize("bandwidth", [1.0, 0.05])
def test_gradient(small, bandwidth):
    problem, at = small[2], np.array([0.5, 1.5, -1.0])
    numeric = approx_fprime(at, lambda d: smoothed_loss(d, problem, bandwidth)[0])
    np.testing.assert_allclose(smoothed_loss(at, problem, bandwidth)[1], numeric, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_cold_step_takes_the_best_grid_point(small, seed):
    rows, counts, totals, active, *_ = small[2]
    rng, n = np.random.default_rng(seed), len(rows)
    index, move = rows @ rng.normal(size=3), rows @ rng.normal(size=3) / 20
    pairs = near_pairs(np.argsort(index), totals, counts, active, n)
    lines = [index + (g - GRID // 2) * move for g in range(GRID)]
    values = [concordance(s, np.argsort(s), totals, counts) for s in lines]
    gain = walk_lines(index, move[None], *pairs, 1e-9, np.full((1, 2), 0.5), np.empty(1))
    assert gain == max(values) - values[GRID // 2]
    assert concordance(index, np.argsort(index), totals, counts) == max(values)


@pytest.mark.parametrize("seed", range(8))
def test_reaches_the_enumerated_optimum_with_two_columns(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(30, 2))
    y = np.maximum(X[:, 0] + 2 * rng.normal(size=30) - 0.5, 0)
    # The order changes only where the direction is at right angles to a pair's difference.
    gaps = (X[:, None] - X)[~np.eye(30, dtype=bool)]
    edges = np.sort(np.arctan2(gaps[:, 0], -gaps[:, 1]))
    angles = edges + np.diff(edges, append=edges[0] + 2 * np.pi) / 2
    ranks = rankdata(X @ [np.cos(angles), np.sin(angles)], axis=0)
    best = ranks[:, (rankdata(y) @ ranks).argmax()]
    model = SpearmanIndicatorRegressor(random_state=0).fit(X, y)
    assert model.spearman_ == pytest.approx(spearmanr(best, y).statistic)


@pytest.mark.parametrize("seed", range(10))
def test_covid_11(load_data, seed):
    data = load_data("covid")
    X = data[[f"{name}_diff" for name in [*COVID_10, "pop_tot_0_14"]]]
    assert SpearmanIndicatorRegressor(random_state=seed).fit(X, data["proba"]).indicator_ >= 0.749


@pytest.mark.parametrize("seed", range(10))
def test_equine_4(load_data, seed):
    factors = ["SameYard", "SameSex", "DistYard", "TransSex"]
    data = load_data("equine").dropna(subset=factors)
    model = SpearmanIndicatorRegressor(categorical_features=factors[:2], random_state=seed)
    assert model.fit(data[factors], data["weight"]).indicator_ >= 0.2123
