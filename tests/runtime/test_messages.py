"""A repeated warning is shown once, and no other is lost."""

import subprocess
import sys
import warnings
from types import FunctionType

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.model_selection import KFold, cross_val_score

from skzi._runtime.messages import warn
from skzi.exceptions import SeparationWarning, SkziWarning

X = np.arange(100.0)[:, None]


def noisy_fit(self, X, y=None):
    # As scikit-learn's checks of input do. It makes Python forget what it has shown.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
    for message in self.messages:
        warn(message.format(total=X.sum()), SeparationWarning)
    return self


class Noisy(BaseEstimator):
    def __init__(self, messages=("Odd.",)):
        self.messages = messages

    # As if it stood in the package.
    fit = FunctionType(noisy_fit.__code__, globals() | {"__name__": "skzi.noisy"}, "fit", (None,))

    def score(self, X, y=None):
        return 0.0


def validate(*messages):
    cross_val_score(Noisy(messages or ("Odd.",)), X, cv=KFold(100), error_score="raise")


def shown(action, function, *args):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter(action)
        function(*args)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("action", "count"), [("default", 1), ("module", 1), ("always", 100), ("ignore", 0)]
)
def test_a_validation_follows_the_filters(action, count):
    # Each recording starts afresh.
    assert [len(shown(action, validate)) for _ in range(2)] == [count, count]


def test_errors_and_pytest_see_every_warning():
    shown("default", validate)
    for _ in range(2):
        with pytest.raises(SeparationWarning):
            shown("error", validate)
    with pytest.warns(SkziWarning) as caught:
        validate()
    assert len(caught) == 100


def test_a_filter_for_one_message_is_followed():
    def filtered():
        warnings.filterwarnings("always", "Rare", SkziWarning)
        validate("Odd.", "Rare.")

    messages = shown("default", filtered)
    assert (messages.count("Odd."), messages.count("Rare.")) == (1, 100)


def test_folds_may_differ_in_numbers_but_not_in_names():
    messages = [
        "Column '1' sums to {total}.",
        "Column '2' sums to {total}.",
        "x1 is odd.",
        "x2 is odd.",
    ]
    assert shown("default", validate, *messages) == [m.format(total=4950.0) for m in messages]


def test_each_validation_from_one_line_is_warned():
    def loop():
        for n_rows in 5, 5, 10:
            cross_val_score(Noisy(["The sum is {total}."]), X[:n_rows])

    assert shown("default", loop) == ["The sum is 10.0.", "The sum is 10.0.", "The sum is 44.0."]


class Subclass(Noisy):
    def fit(self, X, y=None):
        return super().fit(X, y)


class Recording(Noisy):
    def fit(self, X, y=None):
        with warnings.catch_warnings(record=True) as self.caught_:
            return super().fit(X, y)

    def score(self, X, y=None):
        return len(self.caught_)


def test_the_users_code_may_stand_within_the_folds():
    assert shown("default", cross_val_score, Subclass(), X) == ["Odd."]
    with warnings.catch_warnings():
        warnings.simplefilter("default")
        assert cross_val_score(Recording(), X).tolist() == [1] * 5


def test_another_line_is_warned_again():
    def program():
        cross_val_score(Noisy(), X)
        cross_val_score(Noisy(), X)

    assert len(shown("default", program)) == 2


@pytest.mark.parametrize("cell", ["cross_val_score(Noisy(), X)", "Noisy().fit(X)"])
def test_a_cell_that_is_run_again_is_warned_again(cell):
    def notebook():
        namespace = dict(globals())
        for _ in range(3):
            exec(compile(cell, "<cell>", "exec"), namespace)

    assert len(shown("default", notebook)) == 3


def test_the_warning_points_at_the_caller():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        Noisy().fit(X)
    assert (caught[0].filename, caught[0].category) == (__file__, SeparationWarning)


PARALLEL = """
import sys, joblib, numpy as np, skzi
from sklearn.model_selection import cross_val_score
X, y = np.arange(60.0)[:, None], np.arange(60) % 4
for backend in "threading", "threading", "loky", "loky":
    with joblib.parallel_config(backend=backend):
        cross_val_score(skzi.OrdinalProbit(), np.c_[X, X], y, cv=8, n_jobs=2)
    print("END", file=sys.stderr, flush=True)
"""


def test_workers_warn_in_every_validation():
    output = subprocess.run([sys.executable, "-c", PARALLEL], capture_output=True, text=True)
    counts = [text.count("Warning: ") for text in output.stderr.split("END")[:-1]]
    assert set(counts[:2]) <= {1, 2} and counts[2:] == [8, 8], output.stderr
