import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import cross_val_score

from skzi.model_selection import (
    ZeroStratifiedGroupKFold,
    ZeroStratifiedKFold,
    ZeroStratifiedShuffleSplit,
)


def response(n, n_nonzero, seed=0):
    rng = np.random.default_rng(seed)
    return rng.permutation(np.r_[rng.random(n_nonzero) + 0.1, np.zeros(n - n_nonzero)])


@pytest.mark.parametrize("n", [4, 5, 11, 30])
def test_shuffle_split_keeps_both_kinds_on_both_sides(n):
    for n_nonzero in range(2, n + 1):
        y = response(n, n_nonzero)
        for size in range(2, n - 1):
            train, test = next(ZeroStratifiedShuffleSplit(1, size, 0).split(y, y))
            assert len(test) == size and sorted([*train, *test]) == list(range(n))
            assert y[train].any() and y[test].any()
            assert n - n_nonzero < 2 or not (y[train].all() or y[test].all())


def test_shuffle_split_is_proportional_and_seeded():
    y = response(480, 40)
    cv = ZeroStratifiedShuffleSplit(random_state=1)
    tests = np.array([test for _, test in cv.split(y, y)])
    assert tests.shape == (100, 48) and len(np.unique(tests, axis=0)) == 100
    assert ((y[tests] > 0).sum(axis=1) == 4).all()
    assert_array_equal(tests, [test for _, test in cv.split(y, y)])


@pytest.mark.parametrize("options", [{}, {"shuffle": True, "random_state": 0}])
def test_kfold_is_an_even_partition(options):
    y = response(53, 7)
    tests = [test for _, test in ZeroStratifiedKFold(**options).split(y, y)]
    assert sorted(np.concatenate(tests)) == list(range(53))
    assert {len(test) for test in tests} == {10, 11}
    assert {np.count_nonzero(y[test]) for test in tests} == {1, 2}


@pytest.mark.parametrize("seed", range(10))
def test_group_kfold_holds_out_whole_groups_with_non_zeros(seed):
    y, groups = response(200, 9, seed), np.random.default_rng(seed).integers(25, size=200)
    cv = ZeroStratifiedGroupKFold(len(set(groups[y > 0])), shuffle=True, random_state=seed)
    splits = list(cv.split(y, y, groups))
    assert sorted(np.concatenate([test for _, test in splits])) == list(range(200))
    for train, test in splits:
        assert y[test].any() and not set(groups[train]) & set(groups[test])


def test_group_kfold_requests_groups_under_routing():
    y = response(60, 20)
    with config_context(enable_metadata_routing=True):
        params = {"groups": np.arange(60) // 6}
        cv = ZeroStratifiedGroupKFold(3)
        assert len(cross_val_score(DummyRegressor(), y[:, None], y, cv=cv, params=params)) == 3


def test_bad_input():
    y = response(20, 1)
    for cv in ZeroStratifiedKFold(), ZeroStratifiedShuffleSplit():
        with pytest.raises(ValueError, match="y has 1 non-zero"):
            list(cv.split(y, y))
        with pytest.warns(UserWarning, match="ignores groups"):
            list(cv.split(y, y + 1, groups=y))
    with pytest.raises(ValueError, match="needs groups"):
        list(ZeroStratifiedGroupKFold().split(y, y))
