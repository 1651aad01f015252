"""Cross-validation splitters that keep non-zeros in every test set."""

import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from .._input.table import Table
from .._input.vectors import column_in_place_of_y, read_labels, read_series, read_target
from .._resampling.batches import make_rng
from .._runtime.messages import warn
from .._runtime.params import check_int, check_real
from .._runtime.saved import SavedState
from ..exceptions import InvalidTestWarning


class _ZeroStratified(SavedState, BaseCrossValidator):
    n_splits: int
    response: Any = None

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits.

        Parameters
        ----------
        X, y, groups
            Ignored.

        Returns
        -------
        int
        """
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Any, Any]]:
        """Generate the rows of each training and test set.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            The data; only its length, its index and any `response` column are used.
        y : array-like of shape (n_samples,), default=None
            The response, unless `response` names its column.
        groups : array-like of shape (n_samples,), default=None
            Group labels, used by `ZeroStratifiedGroupKFold` alone.

        Yields
        ------
        train, test : ndarray
            Row positions.
        """
        if y is None and self.response is None:
            raise ValueError(
                f"{type(self).__name__} needs y, to tell zeros from non-zeros. A splitter does not "
                "see the model's formula: pass y, or name its column of X with response=."
            )
        if y is None:
            y = column_in_place_of_y(X, self.response, type(self).__name__)
        # Only here are all rows seen: a fit on one fold can at most suspect another order.
        rows = Table.without_columns(X)
        if groups is not None:
            groups = read_series(groups, "groups", rows)
        for test in self._test_masks(read_target(y, rows) != 0, groups):
            yield np.flatnonzero(~test), np.flatnonzero(test)

    def _test_masks(self, nonzero: np.ndarray, groups: Any) -> Iterator[np.ndarray]:
        raise NotImplementedError

    def _ignore(self, groups: Any) -> None:
        if groups is not None:
            warn(
                f"{type(self).__name__} ignores groups, and without metadata routing no Pipeline "
                "step receives them. To test within blocks use block='column'; to hold out whole "
                "blocks use ZeroStratifiedGroupKFold.",
                InvalidTestWarning,
            )


class ZeroStratifiedShuffleSplit(_ZeroStratified):
    """Random splits with the same share of zeros, and a non-zero on both sides.

    Parameters
    ----------
    n_splits : int, default=100
        Number of splits.
    test_size : float or int, default=0.1
        Share or number of test rows.
    random_state : int, RandomState, Generator or None, default=None
        Seed.
    response : str, default=None
        The column of X that stands for y if that is not passed, as when a formula names it.

    Examples
    --------
    >>> import numpy as np
    >>> from skzi.model_selection import ZeroStratifiedShuffleSplit
    >>> y = np.r_[np.zeros(97), 0.2, 0.5, 0.3]
    >>> cv = ZeroStratifiedShuffleSplit(n_splits=3, random_state=0)
    >>> [int((y[test] > 0).sum()) for _, test in cv.split(y, y)]
    [1, 1, 1]
    """

    def __init__(
        self,
        n_splits: int = 100,
        test_size: float = 0.1,
        random_state: Any = None,
        *,
        response: Any = None,
    ):
        self.n_splits = n_splits
        self.test_size = test_size
        self.random_state = random_state
        self.response = response

    def _test_masks(self, nonzero: np.ndarray, groups: Any) -> Iterator[np.ndarray]:
        self._ignore(groups)
        check_int("n_splits", self.n_splits, 1)
        n, n_nonzero = len(nonzero), int(nonzero.sum())
        if isinstance(self.test_size, Integral):
            n_test = int(self.test_size)
        else:
            check_real("test_size", self.test_size, 0, 1, "neither")
            n_test = math.ceil(round(self.test_size * n, 9))
        if not 2 <= n_test <= n - 2:
            raise ValueError(
                f"test_size={self.test_size} gives {n_test} of {n} rows; each side needs two."
            )
        if n_nonzero < 2:
            raise ValueError(f"y has {n_nonzero} non-zero value(s); each side needs one.")
        n_zero = n - n_nonzero
        # Zeros go to both sides too, where there are two.
        spare = int(n_zero >= 2)
        low = max(1, n_test - n_zero + spare)
        high = min(n_nonzero - 1, n_test - spare)
        take = min(max(round(n_test * n_nonzero / n), low), high)
        rng = make_rng(self.random_state)
        for _ in range(self.n_splits):
            test = np.zeros(n, dtype=bool)
            test[rng.choice(np.flatnonzero(nonzero), take, replace=False)] = True
            test[rng.choice(np.flatnonzero(~nonzero), n_test - take, replace=False)] = True
            yield test


class _ZeroStratifiedFolds(_ZeroStratified):
    def __init__(
        self,
        n_splits: int = 5,
        *,
        shuffle: bool = False,
        random_state: Any = None,
        response: Any = None,
    ):
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state
        self.response = response

    def _order(self, n: int) -> np.ndarray:
        if self.shuffle:
            return make_rng(self.random_state).permutation(n)
        if self.random_state is not None:
            raise ValueError("random_state has no effect unless shuffle=True.")
        return np.arange(n)

    def _check_enough(self, n: int, what: str) -> None:
        check_int("n_splits", self.n_splits, 2)
        if n < self.n_splits:
            raise ValueError(
                f"y has {n} {what}, too few for each of n_splits={self.n_splits} test sets to "
                "get one. Lower n_splits."
            )


class ZeroStratifiedKFold(_ZeroStratifiedFolds):
    """K folds that share out zeros and non-zeros evenly.

    Parameters
    ----------
    n_splits : int, default=5
        Number of folds; at most the number of non-zeros.
    shuffle : bool, default=False
        Shuffle the rows first.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the shuffle.
    response : str, default=None
        The column of X that stands for y if that is not passed, as when a formula names it.
    """

    def _test_masks(self, nonzero: np.ndarray, groups: Any) -> Iterator[np.ndarray]:
        self._ignore(groups)
        n_nonzero = int(nonzero.sum())
        self._check_enough(n_nonzero, "non-zero value(s)")
        order = self._order(len(nonzero))
        dealt = np.arange(len(nonzero)) % self.n_splits
        fold = np.empty_like(dealt)
        # Sorted, so that without shuffling a fold is a run of neighbouring rows.
        fold[order[nonzero[order]]] = np.sort(dealt[:n_nonzero])
        fold[order[~nonzero[order]]] = np.sort(dealt[n_nonzero:])
        return (fold == k for k in range(self.n_splits))


class ZeroStratifiedGroupKFold(_ZeroStratifiedFolds):
    """K folds of whole groups, such as receivers, with non-zeros in each.

    scikit-learn's `StratifiedGroupKFold` takes no continuous response, and does not promise
    a non-zero in every fold.

    Parameters
    ----------
    n_splits : int, default=5
        Number of folds; at most the number of groups with a non-zero.
    shuffle : bool, default=False
        Shuffle groups that have equally many non-zeros.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the shuffle.
    response : str, default=None
        The column of X that stands for y if that is not passed, as when a formula names it.
    """

    __metadata_request__split = {"groups": True}

    def _test_masks(self, nonzero: np.ndarray, groups: Any) -> Iterator[np.ndarray]:
        if groups is None:
            raise ValueError("ZeroStratifiedGroupKFold needs groups: one label per row.")
        codes, _ = read_labels(groups, "groups", None)
        sizes, hits = np.bincount(codes), np.bincount(codes, weights=nonzero)
        self._check_enough(int(np.count_nonzero(hits)), "group(s) with a non-zero")
        order = self._order(len(sizes))
        fold = np.empty(len(sizes), dtype=np.intp)
        fold_sizes, fold_hits = np.zeros((2, self.n_splits))
        # Richest group first, to the poorest fold; all-zero groups then even out the sizes.
        for group in order[np.argsort(-hits[order], kind="stable")]:
            k = np.lexsort((fold_sizes, fold_hits))[0] if hits[group] else fold_sizes.argmin()
            fold[group] = k
            fold_sizes[k] += sizes[group]
            fold_hits[k] += hits[group]
        return (fold[codes] == k for k in range(self.n_splits))
