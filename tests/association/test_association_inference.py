import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.contingency_tables import Table

from skzi import LocalAssociation, SkziWarning
from skzi.association import tables
from skzi.association.inference import ALTERNATIVES
from skzi.association.measures import MEASURES
from skzi.association.null import NullModel


def related_codes(n=48, seed=0):
    rng = np.random.default_rng(seed)
    c = rng.integers(2, size=n)
    b = np.where(rng.random(n) < 0.5, c, rng.integers(3, size=n))
    a = np.where(rng.random(n) < 0.3, b, rng.integers(3, size=n))
    return np.column_stack([a, b, c])


def fit(X, sample_weight=None, **params):
    params = {"categorical_features": range(X.shape[1]), "random_state": 0, **params}
    return LocalAssociation(**params).fit(X, sample_weight=sample_weight)


def assert_same_share(first, second, n_draws):
    p = (np.asarray(first) + second) / 2
    assert (np.abs(first - second) <= 4.5 * np.sqrt(p * (1 - p) / n_draws) + 2 / n_draws).all()


def use_sampler(monkeypatch, sampler):
    monkeypatch.setattr(NullModel, "costs", lambda self: (1, 2) if sampler == "table" else (2, 1))


@pytest.mark.parametrize("sampler", ["table", "rows"])
@pytest.mark.parametrize("design", ["free", "together", "given"])
def test_draws_agree_with_literal_shuffling(design, sampler, monkeypatch):
    use_sampler(monkeypatch, sampler)
    X, n_draws, rng = related_codes(), 20_000, np.random.default_rng(1)
    # One pair of values never occurs, so some cells are impossible in some designs.
    X = X[~((X[:, 1] == 0) & (X[:, 2] == 1))]
    a, b, c = (np.tile(column, (n_draws + 1, 1)) for column in X.T)
    for rows in [X[:, 2] == 0, X[:, 2] == 1] if design == "given" else [slice(None)]:
        a[1:, rows] = rng.permuted(a[1:, rows], axis=1)
    if design == "free":
        b[1:] = rng.permuted(b[1:], axis=1)
    counts = ((a * 6 + b * 2 + c)[..., None] == np.arange(18)).sum(axis=1).reshape(-1, 3, 3, 2)
    n = counts[0]
    mean = n.sum((1, 2))[:, None, None] * n.sum((0, 2))[:, None] * n.sum((0, 1)) / len(X) ** 2
    if design == "given":
        mean = n.sum(1)[:, None] * n.sum(0) / n.sum((0, 1))
    # The test keeps the link between the columns that are shuffled together; the measure does not.
    null_mean = n.sum((1, 2))[:, None, None] * n.sum(0) / len(X) if design == "together" else mean
    chi2, pearson = (
        ((counts - m) ** 2 / np.where(m > 0, m, 1)).sum(axis=(1, 2, 3)) for m in (mean, null_mean)
    )
    params = {"together": {"permute_together": [[0], [1, 2]]}, "given": {"given": 2}}.get(
        design, {}
    )
    params |= {"method": "permutation", "measure": "chisq", "n_permutations": n_draws}
    for alternative, extreme in [("greater", counts >= n), ("less", counts <= n)]:
        model = fit(X, alternative=alternative, **params)
        expected = np.array([extreme.mean(0)[cell] for cell in model.pvalues_.index])
        assert_same_share(model.pvalues_, expected, n_draws / 2)
    assert model.global_association_ == pytest.approx(chi2[0])
    assert model.global_statistic_ == pytest.approx(pearson[0])
    assert_same_share(model.global_pvalue_, np.mean(pearson >= pearson[0] - 1e-9), n_draws / 2)
    papers = fit(X, alternative="absolute", **params)
    assert_same_share(papers.global_pvalue_, np.mean(chi2 >= chi2[0] - 1e-9), n_draws / 2)


@pytest.mark.parametrize(
    ("measure", "alternative"),
    [*(("z", rule) for rule in ALTERNATIVES), *((m, "absolute") for m in MEASURES if m != "z")],
)
def test_exact_agrees_with_monte_carlo(measure, alternative):
    params = {"measure": measure, "alternative": alternative, "permute_together": [1, 2]}
    exact = fit(related_codes(), n_permutations=1, **params)
    drawn = fit(related_codes(), method="permutation", **params)
    assert exact.method_ == "exact"
    half = 2 if alternative == "equal-tailed" else 1
    assert_same_share(drawn.pvalues_ / half, exact.pvalues_ / half, 9999)


@pytest.mark.parametrize("counts", [[7, 39, 0, 54], [2_501_000, 2_499_000, 2_500_000, 2_500_000]])
@pytest.mark.parametrize("alternative", ["less", "greater"])
def test_exact_is_fishers_test(counts, alternative):
    X = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    model = fit(X, counts, alternative=alternative, n_permutations=9)
    expected = stats.fisher_exact(np.reshape(counts, (2, 2)), alternative).pvalue
    assert model.pvalues_[0, 0] == pytest.approx(expected, rel=1e-7)


def test_chi2_matches_scipy_and_statsmodels():
    X = related_codes(400)[:, :2]
    table = pd.crosstab(*X.T).to_numpy()
    model = fit(X, method="chi2")
    residuals = Table(table).standardized_resids.ravel()
    assert_allclose(model.residuals_, residuals)
    assert_allclose(model.pvalues_, 2 * stats.norm.sf(np.abs(residuals)))
    assert model.global_pvalue_ == pytest.approx(stats.chi2_contingency(table).pvalue, abs=0)
    with pytest.warns(SkziWarning, match="expected counts"):
        fit(X[:20], method="chi2")


@pytest.mark.parametrize("params", [{}, {"given": 2}, {"permute_together": [1, 2]}])
def test_chi2_is_the_large_sample_limit(params):
    X = np.random.default_rng(0).choice(3, (30_000, 3), p=[0.5, 0.3, 0.2])
    large = fit(X, method="chi2", **params)
    drawn = fit(X, method="permutation", **params)
    assert_allclose(large.pvalues_, drawn.pvalues_, atol=0.05)
    assert large.global_pvalue_ == pytest.approx(drawn.global_pvalue_, abs=0.03)


@pytest.mark.parametrize(
    "params",
    [{"n_permutations": 1}, {"method": "permutation"}, {"correction": "maxt"}],
    ids=["exact", "permutation", "maxt"],
)
def test_sparse_independent_tables_rarely_give_discoveries(params):
    rng, n_tables, found = np.random.default_rng(0), 200, 0
    for seed in range(n_tables):
        X = rng.choice(4, (60, 2), p=[0.6, 0.25, 0.1, 0.05])
        model = fit(X, **{"n_permutations": 499, "random_state": seed, **params})
        found += (model.pvalues_adjusted_ <= 0.05).any()
    assert found <= stats.binom.ppf(0.99, n_tables, 0.05)


@pytest.mark.parametrize(
    "rule", [{}, *({"measure": m, "alternative": "absolute"} for m in MEASURES)]
)
def test_samplers_agree_on_unlisted_cells(rule, monkeypatch):
    monkeypatch.setattr(tables, "MAX_LISTED_GRID", 0)
    X = np.random.default_rng(0).choice(6, (30, 3), p=[0.4, 0.2, 0.1, 0.1, 0.1, 0.1])
    models = []
    for sampler in ["table", "rows"]:
        use_sampler(monkeypatch, sampler)
        models.append(fit(X, **rule, correction="maxt", n_permutations=3000))
    table, rows = models
    assert len(table.local_) < table.n_cells_
    assert_same_share(table.global_pvalue_, rows.global_pvalue_, 1500)
    assert_same_share(table.pvalues_adjusted_, rows.pvalues_adjusted_, 1500)


def test_wide_noise_gives_no_discovery_but_a_planted_cell_does():
    X = np.random.default_rng(0).integers(10, size=(300, 12))
    with pytest.warns(SkziWarning, match="correction counts them all"):
        model = fit(X, n_permutations=199)
    assert len(model.local_) == 300 and model.n_cells_ == 1e12
    assert model.pvalues_adjusted_.min() > 0.05
    advised = {"n_permutations": 199, "correction": "maxt"}
    assert fit(X, **advised).pvalues_adjusted_.min() > 0.05
    X[:10] = 3
    adjusted = fit(X, **advised).pvalues_adjusted_
    assert adjusted.index[adjusted <= 0.05].tolist() == [(3,) * 12]


def test_only_the_three_way_table_reveals_xor():
    a, b = np.tile([0, 0, 1, 1], 25), np.tile([0, 1], 50)
    X = np.column_stack([a, b, a ^ b])
    assert fit(X, columns=[0, 2], n_permutations=99).global_pvalue_ == 1
    assert fit(X, n_permutations=999).global_pvalue_ == 0.001


def test_results_do_not_depend_on_n_jobs():
    one, two = (fit(related_codes(), n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_array_equal(one.pvalues_, two.pvalues_)
