"""A fitted regression on one screen."""

from typing import Any


def model_report(model: Any, ratios: bool, cov_type: str, coverage: float) -> Any:
    raise NotImplementedError
