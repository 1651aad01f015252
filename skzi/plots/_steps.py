"""Find the fitted estimator that a plot is about."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._regression.questions.outcomes import refuse_many_responses


@dataclass(frozen=True)
class Step:
    """An estimator, and the steps that the user's X goes through to reach it."""

    estimator: Any
    before: Sequence[Any]

    def transform(self, X: Any) -> Any:
        for step in self.before:
            X = step.transform(X)
        return X

    def input_names(self) -> list[str] | None:
        """The names of the columns that reach the estimator, if the earlier steps know them."""
        names = None
        for step in self.before:
            try:
                names = step.get_feature_names_out(getattr(step, "feature_names_in_", names))
            except (AttributeError, ValueError):
                return None
        return None if names is None else [str(name) for name in names]


def find_step(fitted: Any, kind: Any, attribute: str, wanted: str) -> Step:
    """`fitted` itself, or its last step of this class in a pipeline or search."""
    steps = _steps(fitted)
    found = [k for k, step in enumerate(steps) if isinstance(step, kind)]
    if not found:
        if hasattr(fitted, "fit") and hasattr(fitted, "cv"):
            check_is_fitted(fitted)  # a search holds no model until then
        raise TypeError(
            f"fitted must be {wanted}, or a fitted Pipeline or search that holds one; "
            f"got {type(fitted).__name__}."
        )
    check_is_fitted(steps[found[-1]], attribute)
    return Step(steps[found[-1]], steps[: found[-1]])


def last_step(fitted: Any) -> Step:
    """The step that predicts."""
    *before, last = _steps(fitted) or [fitted]
    refuse_many_responses(last)
    if not hasattr(last, "predict"):
        raise TypeError(
            "fitted must be a regressor, or a fitted Pipeline or search that ends in one; "
            f"got {type(last).__name__}."
        )
    if hasattr(last, "fit"):
        check_is_fitted(last)
    return Step(last, before)


def _steps(fitted: Any) -> list[Any]:
    if isinstance(fitted, FrozenEstimator):
        return _steps(fitted.estimator)
    if isinstance(fitted, Pipeline):
        steps = [step for _, step in fitted.steps if step not in (None, "passthrough")]
        return [inner for step in steps for inner in _steps(step)]
    return _steps(fitted.best_estimator_) if hasattr(fitted, "best_estimator_") else [fitted]
