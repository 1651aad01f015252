"""The jackknife against whole refits, and its df and the sandwich against dense formulas."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import clone

import skzi
from skzi._regression.solve import batches
from skzi.exceptions import FewGroupsWarning, InvalidTestWarning

rng = np.random.default_rng(0)
SITES = np.repeat(np.arange(10), np.arange(12, 62, 5))
N_ROWS = len(SITES)
X = pd.DataFrame({"a": rng.normal(size=N_ROWS), "kind": np.array(list("uv"))[SITES % 2]})
RATES = np.exp(1.2 + 0.4 * X["a"] + rng.normal(0, 0.6, 10)[SITES])
y = rng.poisson(RATES * rng.gamma(4, 1 / 4, N_ROWS)) * (rng.random(N_ROWS) > 0.3)


@pytest.mark.parametrize(
    "model",
    [skzi.PoissonRegressor(), skzi.ZINegativeBinomialEM(zero_features=[]), skzi.OrdinalLogit()],
    ids=repr,
)
def test_the_jackknife_is_that_of_whole_refits(model):
    counts = np.minimum(y // 2, 4) if isinstance(model, skzi.OrdinalLogit) else y
    table = model.fit(X, counts, groups=SITES).summary()
    rests = [clone(model).fit(X[SITES != k], counts[SITES != k]).summary() for k in range(10)]
    changes = np.array([rest["coef"] - table["coef"] for rest in rests])
    assert_allclose(table["stderr"], np.sqrt(0.9 * (changes**2).sum(axis=0)), rtol=0.01)
    assert table.attrs["cov_type"] == "jackknife" and "jackknife over 10 clusters" in repr(table)


def test_degrees_of_freedom_are_those_of_the_changes_covariance():
    model = skzi.PoissonRegressor().fit(X, y, groups=SITES)
    design = np.column_stack([np.ones(N_ROWS), X["a"], X["kind"] == "v"])
    design *= np.sqrt(model.predict(X))[:, None]
    # Each change is linear in the rows' standard normal errors.
    whole = np.linalg.pinv(design)
    changes = np.array([whole - np.linalg.pinv(design * (SITES != k)[:, None]) for k in range(10)])
    for j, (_, row) in enumerate(model.summary().iterrows()):
        weights = np.linalg.eigvalsh(0.9 * changes[:, j] @ changes[:, j].T) / (whole[j] @ whole[j])
        degrees = weights.sum() ** 2 / (weights @ weights)
        critical = max(stats.t.ppf(0.975, degrees) / weights.sum() ** 0.5, stats.t.ppf(0.975, 9))
        assert (row["ci_high"] - row["coef"]) / row["stderr"] == pytest.approx(critical, rel=0.01)


def test_equal_clusters_get_student_s_and_hotelling_s_laws():
    """In each of 8 sites, three kinds have the same number of rows."""
    kinds = pd.DataFrame({"kind": np.tile(list("uvw"), 80)})
    model = skzi.PoissonRegressor().fit(kinds, y[:240], groups=np.arange(240) // 30)
    assert_allclose(model.summary()["df"], 7)
    statistic, _, pvalue, df_denominator = model.term_tests().iloc[0]
    assert df_denominator == pytest.approx(6)
    assert pvalue == pytest.approx(stats.f.sf(statistic * 6 / 14, 2, 6))


def test_two_treated_clusters_are_named():
    sites = np.arange(300) // 10
    data = X[["a"]][:300].assign(treated=sites < 2)
    model = skzi.PoissonRegressor().fit(data, y[:300], groups=sites)
    with pytest.warns(FewGroupsWarning, match=r"is known of 'treated_True' \(count part\)\. No"):
        assert model.summary()["df"].iloc[-1] < 2
    with pytest.warns(FewGroupsWarning, match=r"these results \(see 'treated_True'"):
        few, many = model.marginal_means(data, "treated")["df"].sort_values()
    assert few < 2 and many > 20
    with pytest.warns(FewGroupsWarning, match="Few clusters bear on.*'treated_True'"):
        model.summary("cluster")


@pytest.mark.parametrize("model", [skzi.HurdleRegressor(), skzi.OrdinalLogit()], ids=repr)
def test_a_mean_that_rests_on_one_cluster_has_no_error(model):
    data = X[["a"]].assign(pilot=SITES == 3)
    model.fit(data, np.minimum(y, 3), groups=SITES)
    with pytest.warns(FewGroupsWarning, match="A single cluster determines"):
        assert model.marginal_means(data, "pilot")["stderr"].isna().tolist() == [False, True]
        assert model.marginal_effects(data)["stderr"].isna().tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::skzi.exceptions.FewGroupsWarning")
@pytest.mark.parametrize("is_clustered", [False, True])
def test_a_factor_with_many_levels_gets_the_same_errors(monkeypatch, is_clustered):
    levels = np.r_[np.zeros(100, dtype=int), np.arange(N_ROWS - 100) % 70]
    data = X[["a"]].assign(level=pd.Categorical(levels))
    model = skzi.PoissonRegressor(weight_type="sampling")
    options = {"sample_weight": 1 + SITES % 3, "groups": SITES if is_clustered else None}
    cheap = model.fit(data, y + 1, **options).summary()
    monkeypatch.setattr(batches, "MANY_LEVELS", 1000)
    dense = model.fit(data, y + 1, **options).summary()
    assert_allclose(cheap["stderr"], dense["stderr"], rtol=0.01)
    if is_clustered:
        assert np.median(np.abs(np.log(cheap["df"] / dense["df"]))) < 0.2


def test_the_saved_leverages_do_not_grow_with_the_clusters():
    rng, sizes = np.random.default_rng(1), []
    for n_rows in 2000, 20_000:
        model = skzi.PoissonRegressor()
        model.fit(rng.random((n_rows, 2)), rng.poisson(2, n_rows), groups=np.arange(n_rows) // 2)
        sizes.append(len(pickle.dumps(model)))
    assert sizes[1] < 1.05 * sizes[0]


def test_under_sampling_weights_the_model_s_variance_makes_up_for_leverage():
    weights = 1.0 + SITES % 3
    model = skzi.PoissonRegressor(weight_type="sampling").fit(X, y, weights)
    design, means = np.column_stack([np.ones(N_ROWS), X["a"], X["kind"] == "v"]), model.predict(X)
    bread = np.linalg.inv(design.T * (weights * means) @ design)
    leverages = weights * means * (design @ bread * design).sum(axis=1)
    excess = weights**2 @ (y - means) ** 2 / (weights**2 @ means)
    for cov_type, added in ("sandwich", 0), ("auto", 2 * leverages * excess * means):
        meat = design.T * (weights**2 * ((y - means) ** 2 + added)) @ design
        assert_allclose(model.covariance(cov_type), bread @ meat @ bread, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("n_rows", [1, 3])
def test_a_level_with_a_few_equal_counts_gets_no_tiny_error(n_rows):
    data = pd.DataFrame({"level": ["a"] * 300 + ["c"] * n_rows})
    counts = np.r_[np.random.default_rng(0).poisson(5, 300), [7] * n_rows]
    model = skzi.PoissonRegressor(weight_type="sampling").fit(data, counts, np.ones(len(data)))
    with pytest.warns(FewGroupsWarning, match="Too few rows bear on 'level_c'"):
        assert model.summary()["pvalue"].iloc[1] > 0.05
    with pytest.warns(FewGroupsWarning, match="Too few rows bear on some of these results"):
        assert model.marginal_means(data, "level")["ci_low"].iloc[1] < 5
    with pytest.warns(FewGroupsWarning, match="sandwich errors of 'level_c'.* too small"):
        skzi.PoissonRegressor().fit(data, counts).summary("sandwich")


def test_ordinal_levels_that_one_cluster_holds_do_not_inflate_the_jackknife():
    counts = np.random.default_rng(0).negative_binomial(1, 1 / (1 + 10 * np.exp(X["a"] / 2)))
    model = skzi.OrdinalLogit(formula="a")
    slopes = [clone(model).fit(X[SITES != k], counts[SITES != k]).coef_[0] for k in range(10)]
    changes = np.array(slopes) - model.fit(X, counts, groups=SITES).coef_[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FewGroupsWarning)  # of those levels' cutpoints
        stderr = model.summary()["stderr"].iloc[0]
    assert stderr == pytest.approx(np.sqrt(0.9 * changes @ changes), rel=0.15)


def test_the_jackknife_under_a_penalty_is_that_of_whole_refits():
    model, sites = skzi.PoissonRegressor(features=["a"], alpha=1.0), np.arange(N_ROWS) % 10
    slopes = [clone(model).fit(X[sites != k], y[sites != k]).coef_[0] for k in range(10)]
    changes = np.array(slopes) - model.fit(X, y, groups=sites).coef_[0]
    expected = np.sqrt(0.9 * changes @ changes)
    assert model.summary()["stderr"].iloc[1] == pytest.approx(expected, rel=0.05)


def test_a_term_with_as_many_coefficients_as_clusters_has_no_test():
    kinds = pd.DataFrame({"kind": np.tile(list("uvwxyz"), 40)})
    model = skzi.PoissonRegressor().fit(kinds, y[:240], groups=np.arange(240) // 48)
    with pytest.warns(FewGroupsWarning, match="a term of 5 coefficients"):
        assert model.term_tests()["pvalue"].isna().all()


def test_tables_warn_of_few_events_and_predictions_do_not():
    rare = 1 * (np.arange(N_ROWS) % 60 == 0)
    model = skzi.PoissonRegressor().fit(X, rare)
    assert np.isfinite(model.predict(X)).all()
    with pytest.warns(InvalidTestWarning, match="only 6 event.* for 3 parameter"):
        model.summary()
    assert model.fit(X, 20 * rare).summary()["pvalue"].notna().all()
