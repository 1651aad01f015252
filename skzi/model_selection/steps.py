"""Pipelines taken apart, for the tools that must act between their steps."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from .._input.containers import is_frame, labels_of
from .._runtime.saved import SavedState
from ..selection import BlockPermutationSelector


def steps_of(estimator: Any) -> list[Any]:
    """The steps of nested Pipelines as one list. Those of a frozen Pipeline stay frozen."""
    if isinstance(estimator, FrozenEstimator):
        return [FrozenEstimator(thawed(step)) for step in steps_of(estimator.estimator)]
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in steps_of(step)]
    return [] if estimator is None or estimator == "passthrough" else [estimator]


def thawed(step: Any) -> Any:
    """The estimator inside a FrozenEstimator, or the step itself."""
    return step.estimator if isinstance(step, FrozenEstimator) else step


def is_selector(step: Any) -> bool:
    """Whether the step is a block permutation selector, frozen or not."""
    return isinstance(thawed(step), BlockPermutationSelector)


def check_refittable(final: Any) -> None:
    """Raise if the last step would ignore the data that it is fitted on."""
    if isinstance(final, FrozenEstimator):
        raise TypeError(
            "estimator must be fitted anew many times, which a FrozenEstimator prevents. Pass its "
            ".estimator, or freeze only the steps before the regressor."
        )


def unfitted(step: Any) -> Any:
    """A clone. It keeps the seed of a subclass of ours that has no argument for it."""
    copy = clone(step)
    if _has_our_seed(step):
        copy.random_state = deepcopy(step.random_state)
    return copy


def _has_our_seed(step: Any) -> bool:
    return isinstance(step, SavedState) and hasattr(step, "random_state")


def seeded(step: Any, seed: int) -> Any:
    """A clone in which every unset `random_state`, nested ones too, is `seed`."""
    copy = unfitted(step)
    if _has_our_seed(copy) and copy.random_state is None:
        copy.random_state = seed
    unset = {
        # scikit-learn takes no larger seeds.
        name: seed % 2**32
        for name, value in copy.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    }
    return copy.set_params(**unset) if unset else copy


def fit_transform(step: Any, X: Any, y: np.ndarray) -> Any:
    """Fit a step and transform its training rows, as a Pipeline does."""
    if hasattr(step, "fit_transform"):
        return step.fit_transform(X, y)
    return step.fit(X, y).transform(X)


def column_names(X: Any) -> list[str]:
    """A frame's names, or x0, x1, ... for an array."""
    if (labels := labels_of(X)) is not None:
        return [str(name) for name in labels]
    return [f"x{j}" for j in range(X.shape[1])]


def names_after(step: Any, names: Sequence[str], output: Any) -> list[str]:
    """The names of a fitted step's output, even if it is an array, from those of its input."""
    if is_frame(output):
        return column_names(output)
    if hasattr(step, "get_feature_names_out"):
        given = getattr(step, "feature_names_in_", np.array(names, dtype=object))
        try:
            return [str(name) for name in step.get_feature_names_out(given)]
        except AttributeError:
            pass  # It holds another transformer, which gives no names.
    return list(names) if output.shape[1] == len(names) else column_names(output)
