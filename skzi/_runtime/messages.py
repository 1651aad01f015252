"""Raising warnings, and lists of names for messages."""

import multiprocessing
import re
import sys
import threading
import warnings
from collections.abc import Iterable
from typing import Any

from ..exceptions import SkziWarning

_LIBRARIES = ("skzi", "sklearn", "joblib")
_VALIDATION = ("sklearn.model_selection", "skzi.model_selection")
# A quoted name, which is kept, or a number that stands alone.
_NAME_OR_NUMBER = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")|(?<![\w.])-?\d[\d,.]*(?:e[-+]?\d+)?""")


def warn(message: str, category: type[Warning] = SkziWarning) -> None:
    """Warn, pointing at the user's line, and by default once for that line.

    That is Python's own rule. But Python forgets what it has shown whenever the filters are
    touched, which scikit-learn does in every fold. Our note lasts while the filters are equal.
    """
    frame, module, in_validation = sys._getframe(), __name__, False
    while frame.f_back is not None and module.partition(".")[0] in _LIBRARIES:
        in_validation |= module.startswith(_VALIDATION)
        frame = frame.f_back
        module = str(frame.f_globals.get("__name__", "<string>"))

    # Figures differ from fold to fold, while the advice stays the same. A worker process goes on
    # to other data, so there they count.
    gist = message
    if in_validation and multiprocessing.parent_process() is None:
        gist = _NAME_OR_NUMBER.sub(lambda match: match[1] or "#", message)
    note = gist, category, id(frame.f_code), frame.f_lineno, _audience(category)
    # A notebook empties Python's registry before each cell.
    shown = frame.f_globals.setdefault("__warningregistry__", {})
    if note in shown:
        return
    fresh: dict[Any, Any] = {}
    warnings.warn_explicit(
        message, category, frame.f_code.co_filename, frame.f_lineno, module, fresh
    )
    # Python makes an entry only if the filters ask for no repeats.
    if (message, category, frame.f_lineno) in fresh:
        shown[note] = frame.f_code  # held, so that its id is not used again


def _audience(category: type[Warning]) -> Any:
    """What decides whether a warning is shown, and where."""
    if getattr(sys.flags, "context_aware_warnings", False):
        return object()  # the filters in force cannot be read
    filters = tuple(entry for entry in warnings.filters if issubclass(category, entry[2]))
    # Each catch_warnings(record=True) puts its own list here.
    recorder = getattr(warnings, "_showwarnmsg_impl", None)
    return filters, warnings.showwarning, recorder, threading.current_thread().name


def joined(items: Iterable[str], most: int = 20) -> str:
    """Phrases as a list for a message, cut short if there are many."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed(names: Iterable[Any], most: int = 20) -> str:
    """Names, quoted, as a list for a message."""
    return joined(map(repr, names), most)
