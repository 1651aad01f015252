"""Find the fitted estimator that a plot is about."""

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted


def find_step(fitted: Any, kind: Any, attribute: str, wanted: str) -> Any:
    """`fitted` itself, or its last step of this class in a pipeline or search."""
    found = [step for step in _steps(fitted) if isinstance(step, kind)]
    if not found:
        raise TypeError(
            f"fitted must be {wanted}, or a fitted Pipeline or search that holds one; "
            f"got {type(fitted).__name__}."
        )
    check_is_fitted(found[-1], attribute)
    return found[-1]


def _steps(fitted: Any) -> list[Any]:
    if isinstance(fitted, FrozenEstimator):
        return _steps(fitted.estimator)
    if isinstance(fitted, Pipeline):
        return [inner for _, step in fitted.steps for inner in _steps(step)]
    return _steps(fitted.best_estimator_) if hasattr(fitted, "best_estimator_") else [fitted]
