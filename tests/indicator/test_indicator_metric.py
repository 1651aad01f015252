import numpy as np
import pandas as pd
import pytest
from scipy.stats import rankdata, spearmanr
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score

from skzi import SkziWarning
from skzi.metrics import spearman_indicator, spearman_indicator_scorer


@pytest.mark.parametrize("seed", range(10))
def test_matches_the_printed_formula_with_ties(seed):
    rng = np.random.default_rng(seed)
    y = rng.integers(1, 6, 60) * (rng.random(60) < 0.3)
    score = rng.integers(0, 12, 60) + rng.choice([-1, 1]) * y
    r, n0 = spearmanr(score, y).statistic, (y == 0).sum()
    excess = (rankdata(score[y == 0]) ** 2).sum() - n0 * (n0 + 1) ** 2 / 4
    expected = r**2 * (1 + excess / (59 * rankdata(y).var(ddof=1)))
    assert spearman_indicator(y, score, signed=False) == pytest.approx(expected)
    assert spearman_indicator(y, score) == pytest.approx(np.sign(r) * expected)
    assert spearman_indicator(y, np.exp(score)) == spearman_indicator(y, score)


@pytest.mark.parametrize("zeros", [[1, 2, 3, 4], [4, 2, 1, 3], [1, 1, 1, 1], [2, 1, 2, 1]])
def test_is_one_for_any_order_of_the_zeros(zeros):
    assert spearman_indicator([0, 0, 0, 0, 0.1, 0.5], [*zeros, 5, 6]) == pytest.approx(1)


@pytest.mark.parametrize("y", [[1, 1, 1, 2, 3], [-1, 0, 0, 0, 3]])
def test_no_correction_without_zeros_at_the_bottom(y):
    score = [1, 3, 2, 5, 4]
    assert spearman_indicator(y, score) == pytest.approx(spearmanr(score, y).statistic ** 2)


@pytest.mark.parametrize(("name", "response"), [("covid", "proba"), ("equine", "weight")])
def test_matches_r_at_given_coefficients(load_data, load_reference, name, response):
    reference = load_reference("proportions")["indicator_at_given_coef"][name]
    data = load_data(name)
    if name == "equine":
        data = data.dropna(subset=["SameYard", "SameSex", "DistYard", "TransSex"])
        data = data.astype({"SameYard": int, "SameSex": int})
        data = pd.get_dummies(data, columns=["SameYard", "SameSex", "TransSex"], dtype=float)
    index = sum(
        coef * (data[term] - data[term].min()) / np.ptp(data[term])
        for term, coef in reference["coef"].items()
    )
    assert abs(spearman_indicator(data[response], index) - reference["indicator"]) < 1e-8


def test_constant_score_is_zero():
    assert spearman_indicator([0, 0, 1], [2, 2, 2]) == 0


def test_all_zero_fold_scores_nan_and_names_the_splitters():
    X = np.arange(12.0)[:, None]
    y = np.array([0, 0, 0, 0, 0, 0, 1, 2, 0, 0, 3, 4])
    with pytest.warns(SkziWarning, match="ZeroStratifiedShuffleSplit and ZeroStratifiedKFold"):
        scores = cross_val_score(
            LinearRegression(), X, y, cv=KFold(3), scoring=spearman_indicator_scorer
        )
    np.testing.assert_allclose(scores, [np.nan, 1, 1])


@pytest.mark.parametrize(
    ("y", "score", "message"),
    [
        ([0, np.nan, 1], [1, 2, 3], "y_true contains NaN"),
        ([0, 0, 1], [1, np.inf, 3], "y_score contains infinity"),
        ([0, 0, 1], [1, 2], "y_score has 2 rows, but y_true has 3"),
        ([0, 1], [[1, 2], [3, 4]], "y_score should be a 1d array"),
        ([], [], "empty"),
    ],
)
def test_bad_input(y, score, message):
    with pytest.raises(ValueError, match=message):
        spearman_indicator(y, score)


def test_refuses_series_in_different_orders():
    y = pd.Series([0, 0, 1, 2])
    with pytest.raises(ValueError, match="another order"):
        spearman_indicator(y, y[::-1])
