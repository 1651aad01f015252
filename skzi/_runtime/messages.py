"""Raising warnings, and lists of names for messages."""

import inspect
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..exceptions import SkziWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn(message: str, category: type[Warning] = SkziWarning) -> None:
    """Warn, pointing at the first caller outside the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def joined(items: Iterable[str], most: int = 20) -> str:
    """Phrases as a list for a message, cut short if there are many."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed(names: Iterable[Any], most: int = 20) -> str:
    """Names, quoted, as a list for a message."""
    return joined(map(repr, names), most)
