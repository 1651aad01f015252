"""The default rule: a count is as extreme as it is improbable."""

import itertools
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from skzi import LocalAssociation
from skzi.association.kernels import count_ranges, two_sided_tables
from skzi.association.measures import MEASURES

HUGE = np.array([[100, 400], [400, 9100]])


def fit(counts, **params):
    return LocalAssociation(**{"random_state": 0, "n_permutations": 999, **params}).fit_table(
        counts
    )


def fisher_by_cell(counts):
    rows, columns, n = counts.sum(1), counts.sum(0), counts.sum()
    return [
        stats.fisher_exact(
            [[k, rows[i] - k], [columns[j] - k, n - rows[i] - columns[j] + k]]
        ).pvalue
        for (i, j), k in np.ndenumerate(counts)
    ]


def two_sided(chance):
    return np.array([chance[chance <= p * (1 + 1e-7)].sum() for p in chance])


@pytest.mark.parametrize("seed", range(8))
def test_each_cell_gets_fishers_test_of_its_value_against_the_rest(seed):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.gamma(1, 3 ** (seed % 4), (3, 4))) + np.eye(3, 4, dtype=int)
    counts[0, 3] += 1
    assert_allclose(fit(counts, n_permutations=1).pvalues_, fisher_by_cell(counts), rtol=1e-8)


@pytest.mark.parametrize("counts", [HUGE, [[3, 1], [1, 3]], [[2_501_000, 2_499_000], [25e5, 25e5]]])
def test_fishers_test_with_ties_and_far_tails(counts):
    expected = stats.fisher_exact(np.array(counts, dtype=int)).pvalue
    assert_allclose(fit(counts, n_permutations=1).pvalues_, expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["exact", "permutation", "chi2"])
def test_the_measure_changes_no_pvalue(method):
    counts = [[30, 12, 9], [14, 20, 8]]
    first, *others = (fit(counts, method=method, measure=measure) for measure in MEASURES)
    for model in others:
        assert_array_equal(model.pvalues_, first.pvalues_)
        assert model.global_pvalue_ == first.global_pvalue_


@pytest.mark.parametrize("design", [{}, {"given": 2}, {"permute_together": [1, 2]}])
@pytest.mark.parametrize(
    "test", [{}, {"method": "permutation"}, {"method": "chi2"}, {"correction": "maxt"}]
)
def test_a_huge_effect_is_found_under_every_option(design, test):
    model = fit(np.stack([HUGE * 4, HUGE * 4], axis=-1), **design, **test)
    assert model.global_pvalue_ <= 0.001
    assert (model.pvalues_adjusted_ <= 0.002).all()


def test_absolute_is_the_papers_rule():
    # z = -0.158 in the cell of 400, and any count with |z| as large is as extreme.
    k = np.arange(501)
    d = k / 1e4 - 0.05 * 0.95
    z = d / np.where(d > 0, 0.05 - 0.05 * 0.95, 0.05 * 0.95)
    expected = stats.hypergeom(10_000, 9500, 500).pmf(k)[np.abs(z) >= abs(z[400]) - 1e-12].sum()
    assert expected > 0.2
    model = fit(HUGE, alternative="absolute")
    assert model.pvalues_[0, 1] == pytest.approx(expected)
    assert model.global_test_ == "absolute"
    assert model.global_statistic_ == pytest.approx(abs(model.global_association_))


@pytest.mark.parametrize(
    ("n", "totals"),
    [
        (9, [4, 5]),
        (12, [6, 6, 6]),
        (40, [3, 30, 39, 40]),
        (3000, [900, 1500, 2990]),
        (3000, [1500] * 4),
    ],
)
def test_a_cells_distribution_for_any_number_of_columns(n, totals):
    k = np.arange(totals[0] + 1)
    chance = (k == totals[0]).astype(float)
    for total in totals[1:]:
        j = k[chance > 1e-40, None]
        chance = chance[j[:, 0]] @ np.exp(stats.hypergeom.logpmf(k, n, j, total))
    arguments = np.array([float(n)]), np.array([totals], dtype=float)
    lowest, highest = count_ranges(*arguments)
    found = two_sided_tables(*arguments, lowest, highest)
    assert_allclose(found, two_sided(chance)[lowest[0] : highest[0] + 1], rtol=1e-7, atol=1e-15)


def test_three_columns_against_every_arrangement():
    a, b, c = np.array([[1, 1, 1, 0, 0, 0, 0], [1, 1, 1, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0, 0]])
    orders = [np.array(sorted(set(itertools.permutations(column)))) for column in (b, c)]
    cells = (4 * a + 2 * orders[0][:, None] + orders[1]).reshape(-1, 7)
    counts = (cells[..., None] == np.arange(8)).sum(axis=1)
    seen = np.bincount(4 * a + 2 * b + c, minlength=8)
    by_count = [two_sided(np.bincount(column) / len(counts)) for column in counts.T]
    p = np.array([table[column] for table, column in zip(by_count, counts.T, strict=True)])
    expected = np.array([table[k] for table, k in zip(by_count, seen, strict=True)])
    model = fit(seen.reshape(2, 2, 2), correction="maxt", n_permutations=40_000)
    assert_allclose(model.pvalues_, expected, atol=0.01)
    smallest = np.mean(p.min(axis=0) <= expected.min() + 1e-9)
    assert model.pvalues_adjusted_.min() == pytest.approx(smallest, abs=0.005)


def test_maxt_costs_nothing_where_all_cells_are_one_test():
    model = fit([[9, 20], [8, 60]], correction="maxt", n_permutations=20_000)
    assert_array_equal(model.pvalues_adjusted_, model.pvalues_)
    assert_allclose(model.pvalues_, stats.fisher_exact([[9, 20], [8, 60]]).pvalue, atol=0.005)


@pytest.mark.parametrize(
    ("counts", "test"),
    [([[9, 2, 1], [3, 4, 2]], "pearson"), ([[20, 3, 1], [3, 1, 0], [0, 1, 0]], "likelihood-ratio")],
)
def test_the_global_test_against_every_table(counts, test):
    counts = np.array(counts)
    rows, columns = counts.sum(1), counts.sum(0)
    mean, law = np.outer(rows, columns) / counts.sum(), stats.random_table(rows, columns)
    chances = Counter()
    for free in itertools.product(*(range(min(r, c) + 1) for r in rows[1:] for c in columns[1:])):
        table = np.zeros_like(counts)
        table[1:, 1:] = np.reshape(free, (len(rows) - 1, -1))
        table[1:, 0] = rows[1:] - table[1:].sum(1)
        table[0] = columns - table.sum(0)
        if table.min() >= 0:
            pearson, ratio = (table - mean) ** 2 / mean, 2 * special.xlogy(table, table / mean)
            value = (pearson if test == "pearson" else ratio).sum()
            chances[value] += law.pmf(table)
            if (table == counts).all():
                observed = value
    model = fit(counts, n_permutations=40_000)
    assert model.global_test_ == test and model.global_statistic_ == pytest.approx(observed)
    expected = sum(p for value, p in chances.items() if value >= observed - 1e-9)
    assert model.global_pvalue_ == pytest.approx(expected, abs=0.008)


def test_levels_seen_once_do_not_hide_a_large_effect():
    counts = np.zeros((12, 12), dtype=int)
    counts[:2, :2] = [[290, 200], [200, 290]]
    counts[2:, 0] = counts[0, 2:] = 1
    assert fit(counts).global_pvalue_ == 0.001  # Pearson's statistic gives 0.1


@pytest.mark.parametrize("design", [{}, {"given": "w"}, {"permute_together": ["v", "w"]}])
def test_size_where_the_null_model_keeps_a_real_link(design):
    rng, n_tables, found = np.random.default_rng(1), 100, np.zeros(2)
    for seed in range(n_tables):
        u, v, w = rng.choice(list("abc"), (3, 80), p=[0.7, 0.2, 0.1])
        v = np.where(rng.random(80) < 0.5 * bool(design), w, v)
        u = np.where(rng.random(80) < 0.5 * ("given" in design), w, u)
        model = LocalAssociation(correction="maxt", n_permutations=99, random_state=seed, **design)
        model.fit(pd.DataFrame({"u": u, "v": v, "w": w}))
        found += model.global_pvalue_ <= 0.05, model.pvalues_adjusted_.min() <= 0.05
    assert (found <= stats.binom.ppf(0.995, n_tables, 0.05)).all()
