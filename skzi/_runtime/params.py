"""Checks of constructor and function arguments."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


def check_option(name: str, value: Any, options: Collection[Any]) -> None:
    """Raise unless `value` is one of `options`."""
    if not (value is None or isinstance(value, str | Integral)) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")


def check_bool(name: str, value: Any) -> None:
    """Raise unless `value` is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def check_int(name: str, value: Any, low: int = 0) -> None:
    """Raise unless `value` is an integer of at least `low`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < low:
        raise ValueError(f"{name} must be an integer of at least {low}; got {value!r}.")


def check_real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, closed: str = "both"
) -> None:
    """Raise unless `value` is finite and in the interval ("both", "left", "right", "neither")."""
    left = closed in ("both", "left") and math.isfinite(low)
    right = closed in ("both", "right") and math.isfinite(high)
    if isinstance(value, Real) and not isinstance(value, bool):
        x = float(value)
        if low < x < high or (left and x == low) or (right and x == high):
            return
    interval = f"{'[' if left else '('}{low}, {high}{']' if right else ')'}"
    raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")
