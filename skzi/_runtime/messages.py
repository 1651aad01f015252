"""Raising warnings, and lists of names for messages."""

import itertools
import re
import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

from ..exceptions import SkziWarning

_LIBRARIES = ("skzi", "sklearn", "joblib")
_VALIDATION = ("sklearn.model_selection", "skzi.model_selection")
# A quoted name, which is kept, or a number that stands alone.
_NAME_OR_NUMBER = re.compile(r"""(?<!\w)('[^']*'|"[^"]*")|(?<![\w.])-?\d[\d,.]*(?:e[-+]?\d+)?""")

_RECORD: ContextVar[list[tuple[str, str]] | None] = ContextVar("warnings", default=None)
_IS_SILENT = ContextVar("silent", default=False)


@contextmanager
def recording() -> Iterator[list[tuple[str, str]]]:
    """List the category and the message of each `warn` in this thread, whatever the filters."""
    record: list[tuple[str, str]] = []
    token = _RECORD.set(record)
    try:
        yield record
    finally:
        _RECORD.reset(token)


@contextmanager
def holding_back() -> Iterator[list[tuple[str, str]]]:
    """As `recording`, but nothing is shown. Unlike Python's filters, this is safe in threads."""
    token = _IS_SILENT.set(True)
    try:
        with recording() as record:
            yield record
    finally:
        _IS_SILENT.reset(token)


def warn(message: str, category: type[Warning] = SkziWarning) -> None:
    """Warn, pointing at the user's line, and by default once for all folds of a validation.

    Python forgets what it has shown whenever the filters are touched, which scikit-learn does in
    every fold. So a validation keeps notes of its own, among its variables, and they end with it.
    """
    if (record := _RECORD.get()) is not None:
        record.append((category.__name__, message))
    if _IS_SILENT.get():
        return
    frames = [frame for frame, _ in traceback.walk_stack(sys._getframe())]
    outside = (frame for frame in frames if _module(frame).partition(".")[0] not in _LIBRARIES)
    caller, validation = next(outside, frames[-1]), _validation(frames)
    if validation is None:
        warnings.warn(message, category, stacklevel=frames.index(caller) + 1)
        return

    # Figures differ from fold to fold, while the advice stays the same.
    gist = _NAME_OR_NUMBER.sub(lambda match: match[1] or "#", message)
    # The user's code may set filters within a fold, or record the warnings in a list of its own.
    filters = tuple(entry for entry in warnings.filters if issubclass(category, entry[2]))
    note = gist, category, filters, getattr(warnings, "_showwarnmsg_impl", None)
    shown = validation.f_locals.setdefault("_skzi_warnings", set())
    if note not in shown:
        file, line = caller.f_code.co_filename, caller.f_lineno
        registry: dict[Any, Any] = {}
        warnings.warn_explicit(message, category, file, line, _module(caller), registry)
        # Python makes an entry only if the filters ask for no repeats.
        if (message, category, line) in registry:
            shown.add(note)


def _validation(frames: list[FrameType]) -> FrameType | None:
    """The outermost call of a validation. In a worker process, that is a single fold."""
    found = None
    for inner, frame in itertools.pairwise(frames):
        # A thread of joblib's ends with the validation, while its processes go on to others.
        is_thread = _module(frame) == "multiprocessing.pool" and _module(inner).startswith("joblib")
        if _module(frame).startswith(_VALIDATION) or (found and is_thread):
            found = frame
    return found


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__", "<string>"))


def joined(items: Iterable[str], most: int = 20) -> str:
    """Phrases as a list for a message, cut short if there are many."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def listed(names: Iterable[Any], most: int = 20) -> str:
    """Names, quoted, as a list for a message."""
    return joined(map(repr, names), most)
