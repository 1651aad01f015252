import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.stats.multitest import multipletests

from skzi import SkziWarning
from skzi._resampling import pvalues as pv


@pytest.mark.parametrize(
    "ours, theirs",
    [("bonferroni", "bonferroni"), ("holm", "holm"), ("bh", "fdr_bh"), ("by", "fdr_by")],
)
def test_corrections_match_statsmodels(ours, theirs):
    p = np.round(np.random.default_rng(0).random(25) ** 4, 3)
    assert_allclose(pv.adjust(p, ours), multipletests(p, method=theirs)[1])


@pytest.mark.parametrize(
    "alternative, expected",
    [("two-sided", 4 / 8), ("greater", 3 / 8), ("less", 7 / 8), ("equal-tailed", 6 / 8)],
)
def test_ties_within_rounding_count_as_extreme(alternative, expected):
    null = np.array([-0.4, -0.2, -0.1, 0, 0.1, 0.3, 0.5])[:, None]
    counts = pv.count_extreme(null, np.array([0.1 + 0.2]), alternative)
    assert pv.pvalues_from_counts(counts, 7, alternative) == [expected]


def test_maxt_matches_closed_testing():
    rng = np.random.default_rng(0)
    null, observed = rng.normal(size=(200, 4)), np.array([0.5, 2.5, 1.5, -1.0])
    subsets = [[j for j in range(4) if bits >> j & 1] for bits in range(1, 16)]
    tests = [(s, (1 + (null[:, s].max(1) >= observed[s].max()).sum()) / 201) for s in subsets]
    expected = [max(p for s, p in tests if j in s) for j in range(4)]
    counts = pv.count_maxt(null[:50], observed) + pv.count_maxt(null[50:], observed)
    assert_allclose(pv.maxt_pvalues(counts, observed, 200), expected)


def test_unreachable_alpha_warns_only_below_the_limit():
    pv.warn_if_unreachable(1 / 200, 10, "holm", 0.05)
    with pytest.warns(SkziWarning, match="n_permutations is too small"):
        pv.warn_if_unreachable(1 / 199, 10, "holm", 0.05)


@pytest.mark.parametrize("correction", ["bonferroni", "holm", "bh", "by"])
def test_further_tests_count_as_ones(correction):
    p = np.random.default_rng(0).random(20) ** 8
    padded = pv.adjust(np.r_[p, np.ones(180)], correction)[:20]
    np.testing.assert_allclose(pv.adjust(p, correction, 200.0), padded)
