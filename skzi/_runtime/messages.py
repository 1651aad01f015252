"""Raising warnings, and lists of names for messages."""

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..exceptions import SkziWarning
from .repeats import is_repeat, shown_once

_PACKAGE = str(Path(__file__).parents[1]) + os.sep


def warn(message: str, category: type[Warning] = SkziWarning) -> None:
    """Warn, pointing at the first caller outside the package, and once for a whole validation."""
    level, frame = 1, sys._getframe()
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    module = str(frame.f_globals.get("__name__", "<string>"))
    if not shown_once(message, category, module, frame.f_lineno):
        warnings.warn(message, category, stacklevel=level)
    elif not is_repeat(message, category):
        # This way Python's own memory is not asked, which could hide it from a later cell.
        warnings.warn_explicit(message, category, frame.f_code.co_filename, frame.f_lineno, module)


def joined(items: Iterable[str], most: int = 20) -> str:
    """Phrases as a list for a message, cut short if there are many."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed(names: Iterable[Any], most: int = 20) -> str:
    """Names, quoted, as a list for a message."""
    return joined(map(repr, names), most)
